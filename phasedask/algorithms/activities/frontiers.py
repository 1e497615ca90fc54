"""Activity selection as a Type 1 algorithm, which is Algorithm 2 of the paper.

    while some activities are unfinished:
        the frontier is all that start before the earliest unfinished end
        each of those gets its total, in parallel

The paper splits that range off the order by start. The default spares that order: it takes the run
of activities that follow in order of their ends, until one is not ready. A run may leave a ready
activity for later, yet there are as many runs as phases, since each begins a new rank.

Each group has a frontier of its own, and in thin phases threads divide the groups among them.
"""

import sys
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.activities.recurrence import (
    SECONDS_PER_ACTIVITY,
    Cells,
    Recurrence,
    evaluate,
    maxima_before,
    settle,
)
from phasedask.engine.step import Task
from phasedask.framework.phases import PhaseLoop
from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, inline, kernel, outline
from phasedask.structures.totals import extended

_SETTLED, _HEAD, _TAIL = range(3)  # the columns of `Frontiers.cursors`
_THIN, _STRIDE = 16, 512  # after so thin a run, so many activities are taken one by one
_SLICE = 1 << 20  # activities between two looks at the clock


class Frontiers(NamedTuple):
    cells: Cells
    by_start: Array  # empty if the frontiers are runs
    cursors: Array  # by group. Its frontier lies from the head to the tail of the order


class ByRuns(PhaseLoop[Recurrence]):
    seconds_per_object = SECONDS_PER_ACTIVITY
    block = sys.maxsize  # since a block visits every group

    def __init__(self, host: Recurrence) -> None:
        super().__init__(host)
        cursors = np.repeat(host.cells.group_bounds[:-1].astype(np.int32), 3).reshape(-1, 3)
        self.frontiers = Frontiers(host.cells, self.order_by_start(), cursors)
        _advance_all(self.frontiers, 0)

    def order_by_start(self) -> Array:
        return np.empty(0, np.int32)

    def frontier_size(self) -> int:
        return int(self._sizes().sum())

    def process(self, block: slice, task: Task) -> int:
        return _process_share(self.frontiers, self.host.first_open, task.partition, task.partitions)

    def advance(self) -> None:
        _advance_all(self.frontiers, self.host.first_open)

    def is_thick(self) -> bool:
        return bool(self._sizes().max() >= self.thick)

    def thin_partitions(self) -> int:
        return int(np.count_nonzero(self._sizes()))

    def thin_phases(self, task: Task) -> Iterator[int]:
        share = task.share(self.count)
        group, end = self.host.cells.group_bounds.searchsorted([share.start, share.stop]).tolist()
        group = max(group, self.host.first_open)
        while group < end:
            group, count = _run_phases(self.frontiers, group, end, self.thick, _SLICE)
            yield count

    def messages(self) -> Mapping[int, Any]:
        return self.host.messages()

    def receive(self, inbox: Mapping[int, Any]) -> None:
        self.host.receive(inbox)

    def progress(self) -> float:
        return int((self.frontiers.cursors[:, _HEAD] - self.host.cells.group_bounds[:-1]).sum())

    def _sizes(self) -> Array:
        cursors = self.frontiers.cursors[self.host.first_open :]
        return cursors[:, _TAIL] - cursors[:, _HEAD]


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


@inline
def _process(frontiers: Frontiers, head: int, tail: int) -> int:
    cells, by_start, _ = frontiers
    for slot in range(head, tail):
        evaluate(cells, unsigned(by_start[unsigned(slot)] if len(by_start) else slot))
    return tail - head


@outline
def _advance(frontiers: Frontiers, group: int) -> None:
    cursors = frontiers.cursors
    cursors[group, _SETTLED] = settle(frontiers.cells, group, cursors[group, _SETTLED])
    cursors[group, _HEAD] = cursors[group, _TAIL]
    cursors[group, _TAIL] = _frontier_end(frontiers, group)


@inline
def _frontier_end(frontiers: Frontiers, group: int) -> int:
    """An activity is ready if its prefix is settled."""
    cells, by_start, cursors = frontiers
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


@kernel
def _process_share(frontiers: Frontiers, first: int, part: int, parts: int) -> int:
    """One thread's part of the frontier of each group from `first`. Returns how many that was."""
    count = 0
    for group in range(first, len(frontiers.cursors)):
        head, size = frontiers.cursors[group, _HEAD], _size(frontiers, group)
        count += _process(frontiers, head + size * part // parts, head + size * (part + 1) // parts)
    return count


@kernel
def _advance_all(frontiers: Frontiers, first: int) -> None:
    for group in range(first, len(frontiers.cursors)):
        _advance(frontiers, group)


@kernel
def _run_phases(
    frontiers: Frontiers, group: int, end: int, thick: int, budget: int
) -> tuple[int, int]:
    """Take groups through their phases until one is `thick`, or the budget of activities is spent.

    Returns the group to go on with, and how many activities finished.
    """
    cursors, count = frontiers.cursors, 0
    while group < end and count < budget:
        if len(frontiers.by_start) == 0 and 0 < _size(frontiers, group) < min(thick, _THIN):
            count += _stride(frontiers, group)
        elif 0 < _size(frontiers, group) < thick:
            count += _process(frontiers, cursors[group, _HEAD], cursors[group, _TAIL])
            _advance(frontiers, group)
        else:
            group += 1
    return group, count


@outline
def _stride(frontiers: Frontiers, group: int) -> int:
    """Many thin runs at once. Finding where each ends would cost more than its activities."""
    cells, _, cursors = frontiers
    head = cursors[group, _HEAD]
    tail = min(head + _STRIDE, cells.group_bounds[group + 1])
    best, most = maxima_before(cells, group, head)
    for i in range(head, tail):
        own, last = unsigned(i), cells.last_fits[unsigned(i)]
        # A chain would wait at each step for what it has just stored.
        cells.ranks[own] = rank = (most if last == i - 1 >= 0 else cells.most[last]) + 1
        if len(cells.best):
            best = max(best, extended(cells.best[last], cells.best[own], cells.real))
            cells.best[own] = best
        cells.most[own] = most = max(most, rank)
    cursors[group, _SETTLED] = cursors[group, _HEAD] = tail
    cursors[group, _TAIL] = _frontier_end(frontiers, group)
    return tail - head
