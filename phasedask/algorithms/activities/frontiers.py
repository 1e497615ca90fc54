"""Activity selection as a Type 1 algorithm, which is Algorithm 2 of the paper.

    while some activities are unfinished:
        the frontier is all that start before the earliest unfinished end
        each of those gets its total, in parallel

The paper splits that range off the order by start. The default spares that order: it takes the run
of activities that follow in order of their ends, until one is not ready. A run may leave a ready
activity for later, yet there are as many runs as phases, since each begins a new rank.

Each group has a frontier of its own. Threads share one that is thick. A group with a thin one goes
to one thread, which takes it through many phases, and that counts as one piece of the loop's phase.
"""

from typing import NamedTuple

import numpy as np

from phasedask.algorithms.activities.recurrence import (
    Cells,
    Recurrence,
    RecurrencePhases,
    evaluate,
    maxima_before,
    settle,
)
from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, inline, kernel, outline
from phasedask.structures.phase_loop import Hand, run_phases
from phasedask.structures.search_index import lower_bound
from phasedask.structures.totals import extended

_SETTLED, _HEAD, _TAIL, _IS_SHARED = range(4)  # the columns of `Frontiers.cursors`
_STRIDE = 1 << 13  # after a thin run, so many activities are taken one by one
_THICK = 1 << 14
_STINT = 1 << 18  # activities of one group, in thin phases


class Frontiers(NamedTuple):
    cells: Cells
    by_start: Array  # empty if the frontiers are runs
    cursors: Array  # by group. Its frontier lies from the head to the tail of the order
    thick: int
    groups: Array  # those that are at work. The last cell has their number
    firsts: Array  # where each of those begins in the loop's phase


class ByRuns(RecurrencePhases):
    def __init__(self, host: Recurrence) -> None:
        super().__init__(host)
        bounds, thick = host.cells.group_bounds, _THICK * self.plan.fuse
        cursors = np.repeat(bounds[:-1].astype(np.int32), 4).reshape(-1, 4)
        groups, firsts = np.zeros((2, len(bounds)), np.int64)
        self.frontiers = Frontiers(
            host.cells, self.order_by_start(), cursors, thick, groups, firsts
        )
        _open_groups(self.frontiers, host.first_open, len(cursors))

    def order_by_start(self) -> Array:
        return np.empty(0, np.int32)

    def open_first_group(self) -> None:
        _open_groups(self.frontiers, 0, 1)

    def frontier_size(self) -> int:
        return int(self.frontiers.firsts[self.frontiers.groups[-1]])

    def run_kernel(self, hand: Hand) -> int:
        return _run_phases(self.frontiers, hand)

    def progress(self) -> float:
        return int((self.frontiers.cursors[:, _HEAD] - self.host.cells.group_bounds[:-1]).sum())


class ByRanges(ByRuns):
    def order_by_start(self) -> Array:
        order = np.empty(self.count, np.int32)
        _order_by_start(self.host.cells, np.zeros(self.count, np.int32), order)
        return order


@kernel
def _order_by_start(cells: Cells, slots: Array, order: Array) -> None:
    """A prefix grows with its activity's start, so this is a counting sort by where it ends."""
    for group in range(len(cells.group_bounds) - 1):
        first, end = cells.group_bounds[group], cells.group_bounds[group + 1]
        for i in range(first, end):
            slots[max(cells.last_fits[i] + 1, first)] += 1
        free = first
        for prefix in range(first, end):
            slots[prefix], free = free, free + slots[prefix]
        for i in range(first, end):
            prefix = max(cells.last_fits[i] + 1, first)
            order[slots[prefix]] = i
            slots[prefix] += 1


@inline
def _size(frontiers: Frontiers, group: int) -> int:
    return frontiers.cursors[group, _TAIL] - frontiers.cursors[group, _HEAD]


@kernel
def _run_phases(frontiers: Frontiers, hand: Hand) -> int:
    return run_phases(_process, _advance, frontiers, hand)


@outline
def _process(frontiers: Frontiers, first: int, end: int) -> int:
    cursors, firsts, count = frontiers.cursors, frontiers.firsts, 0
    place = lower_bound(firsts, 0, frontiers.groups[-1], first + 1) - 1
    while firsts[place] < end:
        group = frontiers.groups[place]
        if cursors[group, _IS_SHARED]:
            shift = cursors[group, _HEAD] - firsts[place]
            stop = min(end, firsts[place + 1])
            count += _evaluate(frontiers, max(first, firsts[place]) + shift, stop + shift)
        elif firsts[place] >= first:
            count += _run_thin(frontiers, group)
        place += 1
    return count


@outline
def _advance(frontiers: Frontiers) -> int:
    for group in frontiers.groups[: frontiers.groups[-1]]:
        if frontiers.cursors[group, _IS_SHARED]:
            _next_frontier(frontiers, group)
    return _lay_out(frontiers)


@kernel
def _open_groups(frontiers: Frontiers, first: int, end: int) -> None:
    for group in range(first, end):
        _next_frontier(frontiers, group)
        frontiers.groups[frontiers.groups[-1]] = group
        frontiers.groups[-1] += 1
    _lay_out(frontiers)


@outline
def _lay_out(frontiers: Frontiers) -> int:
    """Drop the groups that are finished, and give each other its place in the next phase."""
    cells, _, cursors, thick, groups, firsts = frontiers
    count = 0
    for group in groups[: groups[-1]]:
        size = _size(frontiers, group)
        if size:
            cursors[group, _IS_SHARED] = size >= thick
            stint = min(cells.group_bounds[group + 1] - cursors[group, _HEAD], _STINT)
            firsts[count + 1] = firsts[count] + (size if size >= thick else stint)
            groups[count], count = group, count + 1
    groups[-1] = count
    return firsts[count]


@inline
def _run_thin(frontiers: Frontiers, group: int) -> int:
    cursors, count = frontiers.cursors, 0
    while 0 < _size(frontiers, group) < frontiers.thick and count < _STINT:
        if len(frontiers.by_start) == 0:
            count += _stride(frontiers, group)
        else:
            count += _evaluate(frontiers, cursors[group, _HEAD], cursors[group, _TAIL])
            _next_frontier(frontiers, group)
    return count


@inline
def _evaluate(frontiers: Frontiers, head: int, tail: int) -> int:
    cells, by_start = frontiers.cells, frontiers.by_start
    for slot in range(head, tail):
        evaluate(cells, unsigned(by_start[unsigned(slot)] if len(by_start) else slot))
    return tail - head


@outline
def _next_frontier(frontiers: Frontiers, group: int) -> None:
    cursors = frontiers.cursors
    cursors[group, _SETTLED] = settle(frontiers.cells, group, cursors[group, _SETTLED])
    cursors[group, _HEAD] = cursors[group, _TAIL]
    cursors[group, _TAIL] = _frontier_end(frontiers, group)


@inline
def _frontier_end(frontiers: Frontiers, group: int) -> int:
    """An activity is ready if its prefix is settled."""
    cells, by_start, cursors = frontiers[:3]
    settled, tail = cursors[group, _SETTLED], cursors[group, _HEAD]
    end = cells.group_bounds[group + 1]
    if len(by_start) == 0:
        while tail < end and cells.last_fits[unsigned(tail)] < settled:
            tail += 1
        return tail
    # Doubling and then halving splits the order in time logarithmic in the frontier.
    step, growing = 1, True
    while step:
        is_ready = tail + step <= end and cells.last_fits[by_start[tail + step - 1]] < settled
        tail += step * is_ready
        growing = growing and is_ready
        step = step * 2 if growing else step >> 1
    return tail


@outline
def _stride(frontiers: Frontiers, group: int) -> int:
    """Many thin runs at once. Finding where each ends would cost more than its activities."""
    cells, _, cursors = frontiers[:3]
    head = cursors[group, _HEAD]
    tail = min(head + _STRIDE, cells.group_bounds[group + 1])
    best, most = maxima_before(cells, group, head)
    for i in range(head, tail):
        cell, last = unsigned(i), cells.last_fits[unsigned(i)]
        # A chain would wait at each step for what it has just stored.
        cells.ranks[cell] = rank = (most if last == i - 1 >= 0 else cells.most[last]) + 1
        if len(cells.best):
            best = max(best, extended(cells.best[last], cells.best[cell], cells.real))
            cells.best[cell] = best
        cells.most[cell] = most = max(most, rank)
    cursors[group, _SETTLED] = cursors[group, _HEAD] = tail
    cursors[group, _TAIL] = _frontier_end(frontiers, group)
    return tail - head
