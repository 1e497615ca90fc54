"""The recurrence on one shard. Each group has a frontier of its own, and needs no other group.

Every query of the paper's tree T_DP is for a prefix that has finished, so running maxima do its
job. They reach as far as the earliest activity that has not finished. The methods differ in how
they find the next frontier:

    RUN     the activities that follow in order of their ends, until one is not ready
    RANGE   all that start before the earliest unfinished end, split off the order by start
    PIVOT   those that the multi-map holds for the last frontier

A run may leave a ready activity for later, yet there are as many runs as phases: each begins with
the first activity of a new rank.
"""

from typing import NamedTuple

from phasedask.structures import multimap
from phasedask.structures.bits import INT64_MAX, unsigned
from phasedask.structures.jit import Array, inline, kernel, outline
from phasedask.structures.multimap import MultiMap
from phasedask.structures.search_index import lower_bound
from phasedask.structures.totals import extended

NOTHING, CARRY = -1, -2  # cells: the end of an empty prefix, and the first ghost
RUN, RANGE, PIVOT = range(3)
SETTLED, HEAD, TAIL = range(3)  # the columns of `Recurrence.cursors`
_BATCH = 128
_THIN, _STRIDE = 16, 512  # after so thin a run, so many activities are taken one by one


class Recurrence(NamedTuple):
    group_bounds: Array
    last_fits: Array
    best: Array  # an activity's weight, then its total, and then the largest total up to it
    # Without weights `best` is empty, since totals are ranks.
    most: Array  # the largest rank up to each activity
    ranks: Array  # 0 until an activity has finished
    order: Array  # a group's frontier lies here from HEAD to TAIL; a RUN needs no such list
    waiting: MultiMap
    cursors: Array  # by group; the running maxima reach up to SETTLED
    method: int
    real: bool


@kernel
def find_last_fits(
    ends: Array, starts: Array, group_bounds: Array, first: int, end: int, found: Array
) -> None:
    """For each of these activities, the last in its group that fits before it, or NOTHING."""
    group, low = lower_bound(group_bounds, 0, len(group_bounds), first + 1) - 1, first
    while first < end:
        group += first == group_bounds[group + 1]
        stop = min(first + _BATCH, end, group_bounds[group + 1])
        floor, batch, counts = group_bounds[group], starts[first:stop], found[first:stop]
        earliest, latest, falls = batch[0], batch[0], 0
        for i in range(1, len(batch)):
            earliest, latest = min(earliest, batch[i]), max(latest, batch[i])
            falls += batch[i] < batch[i - 1]
        low = _ended_by(ends, floor, stop, earliest, max(low, floor))
        high = _ended_by(ends, low, stop, latest, low)
        if falls == 0 and high - low <= 2 * _BATCH:
            _count_by_merging(ends, low, high, batch, counts)
        else:
            _count_by_halving(ends, low, high, batch, counts)
        for i in range(len(counts)):
            # An activity that takes no time does not fit before itself, or before its equals.
            fitting = min(counts[i], first + i)
            counts[i] = fitting - 1 if fitting > floor else NOTHING
        first = stop


@inline
def _ended_by(ends: Array, low: int, high: int, moment: int, guess: int) -> int:
    """Steps from the guess double, so a good one spares most of the search."""
    step = 1
    while guess + step <= high and ends[unsigned(guess + step - 1)] <= moment:
        low, step = guess + step, step * 2
    high, step = min(high, guess + step - 1), 1
    while guess - step >= low and ends[unsigned(guess - step)] > moment:
        high, step = guess - step, step * 2
    low = max(low, guess - step + 1)
    return high if moment == INT64_MAX else lower_bound(ends, low, high, moment + 1)


@inline
def _count_by_merging(ends: Array, low: int, high: int, starts: Array, counts: Array) -> None:
    for i in range(len(starts)):
        while low < high and ends[unsigned(low)] <= starts[i]:
            low += 1
        counts[i] = low


@inline
def _count_by_halving(ends: Array, low: int, high: int, starts: Array, counts: Array) -> None:
    """All ranges are halved in step, so that no search waits for its own last load."""
    counts[:], span = low, high - low + 1
    while span > 1:
        half = span >> 1
        for i in range(len(starts)):
            counts[i] += half * (ends[unsigned(counts[i] + half - 1)] <= starts[i])
        span -= half


@kernel
def find_latest_starts(starts: Array, group_bounds: Array, latest: Array) -> None:
    """Up to each activity, the one of its group that starts last. That is the paper's pivot."""
    for group in range(len(group_bounds) - 1):
        leader = group_bounds[group]
        for i in range(group_bounds[group], group_bounds[group + 1]):
            leader = i if starts[i] >= starts[leader] else leader
            latest[i] = leader


@kernel
def file_pivots(state: Recurrence, latest: Array) -> None:
    """Each activity waits for its pivot. Those with none on this shard are the first frontier."""
    for group in range(len(state.cursors)):
        tail = state.group_bounds[group]
        for i in range(tail, state.group_bounds[group + 1]):
            if state.last_fits[i] < 0:
                state.order[tail] = i
                tail += 1
            else:
                multimap.insert(state.waiting, latest[state.last_fits[i]], i)
        state.cursors[group, TAIL] = tail


@kernel
def process_share(state: Recurrence, first: int, part: int, parts: int) -> int:
    """One thread's part of the frontier of each group from `first`. Returns how many that was."""
    count = 0
    for group in range(first, len(state.cursors)):
        head, size = state.cursors[group, HEAD], _frontier_size(state, group)
        count += _process(state, head + size * part // parts, head + size * (part + 1) // parts)
    return count


@kernel
def advance_all(state: Recurrence, first: int) -> None:
    for group in range(first, len(state.cursors)):
        _advance(state, group)


@kernel
def run_phases(state: Recurrence, group: int, end: int, thick: int, budget: int) -> tuple[int, int]:
    """Take groups through their phases until one is `thick`, or the budget of activities is spent.

    Returns the group to go on with, and how many activities finished.
    """
    count = 0
    while group < end and count < budget:
        if state.method == RUN and 0 < _frontier_size(state, group) < min(thick, _THIN):
            count += _stride(state, group)
        elif 0 < _frontier_size(state, group) < thick:
            count += _process(state, state.cursors[group, HEAD], state.cursors[group, TAIL])
            _advance(state, group)
        else:
            group += 1
    return group, count


@kernel
def open_groups(state: Recurrence, zeros: Array) -> None:
    """Find each group's first frontier, where that is not a matter of pivots."""
    for group in range(len(state.cursors)):
        first, end = state.group_bounds[group], state.group_bounds[group + 1]
        if state.method == RANGE:
            _order_by_start(state, first, end, zeros)
        state.cursors[group, TAIL] = _frontier_end(state, group, first)


@inline
def _order_by_start(state: Recurrence, first: int, end: int, slots: Array) -> None:
    """A prefix grows with its activity's start, so this is a counting sort by where it ends."""
    for i in range(first, end):
        slots[max(state.last_fits[i] + 1, first)] += 1
    free = first
    for prefix in range(first, end):
        slots[prefix], free = free, free + slots[prefix]
    for i in range(first, end):
        prefix = max(state.last_fits[i] + 1, first)
        state.order[slots[prefix]] = i
        slots[prefix] += 1


@inline
def _frontier_size(state: Recurrence, group: int) -> int:
    return state.cursors[group, TAIL] - state.cursors[group, HEAD]


@inline
def _process(state: Recurrence, head: int, tail: int) -> int:
    for slot in range(head, tail):
        i = unsigned(slot if state.method == RUN else state.order[unsigned(slot)])
        last = state.last_fits[i]
        if len(state.best):
            state.best[i] = extended(state.best[last], state.best[i], state.real)
        state.ranks[i] = state.most[last] + 1
    return tail - head


@outline
def _stride(state: Recurrence, group: int) -> int:
    """Many thin runs at once. Finding where each ends would cost more than its activities."""
    head = state.cursors[group, HEAD]
    tail = min(head + _STRIDE, state.group_bounds[group + 1])
    best, most = _maxima_before(state, group, head)
    for i in range(head, tail):
        own, last = unsigned(i), state.last_fits[unsigned(i)]
        # A chain would wait at each step for what it has just stored.
        state.ranks[own] = rank = (most if last == i - 1 >= 0 else state.most[last]) + 1
        if len(state.best):
            best = max(best, extended(state.best[last], state.best[own], state.real))
            state.best[own] = best
        state.most[own] = most = max(most, rank)
    state.cursors[group, SETTLED] = state.cursors[group, HEAD] = tail
    state.cursors[group, TAIL] = _frontier_end(state, group, tail)
    return tail - head


@outline
def _advance(state: Recurrence, group: int) -> None:
    """Take the running maxima past the frontier that has finished, and find the next."""
    settled, end = state.cursors[group, SETTLED], state.group_bounds[group + 1]
    best, most = _maxima_before(state, group, settled)
    while settled < end and state.ranks[unsigned(settled)]:
        i = unsigned(settled)
        if len(state.best):
            state.best[i] = best = max(best, state.best[i])
        state.most[i] = most = max(most, state.ranks[i])
        settled += 1
    head, tail = state.cursors[group, HEAD], state.cursors[group, TAIL]
    state.cursors[group, SETTLED], state.cursors[group, HEAD] = settled, tail
    if state.method == PIVOT:
        woken = tail
        for slot in range(head, tail):
            woken = multimap.drain(state.waiting, state.order[slot], state.order, woken)
        state.cursors[group, TAIL] = woken
    else:
        state.cursors[group, TAIL] = _frontier_end(state, group, tail)


@inline
def _frontier_end(state: Recurrence, group: int, head: int) -> int:
    settled, end = state.cursors[group, SETTLED], state.group_bounds[group + 1]
    tail = head
    if state.method == RUN:
        while tail < end and state.last_fits[unsigned(tail)] < settled:
            tail += 1
        return tail
    # Doubling and then halving splits the order in time logarithmic in the frontier.
    step, growing = 1, True
    while step:
        is_ready = tail + step <= end and state.last_fits[state.order[tail + step - 1]] < settled
        tail += step * is_ready
        growing = growing and is_ready
        step = step * 2 if growing else step >> 1
    return tail


@inline
def _maxima_before(state: Recurrence, group: int, i: int) -> tuple[int, int]:
    before = _cell_before(state, group, i)
    return state.best[before] if len(state.best) else 0, state.most[before]


@inline
def _cell_before(state: Recurrence, group: int, i: int) -> int:
    if i > state.group_bounds[group]:
        return i - 1
    return CARRY if group == 0 else NOTHING


@kernel
def walk_back(state: Recurrence, entry: int, chosen: Array) -> None:
    """Mark the best choice of each group. The last group's lies in the prefix up to `entry`."""
    groups = len(state.cursors)
    for group in range(groups):
        i = entry if group == groups - 1 else state.group_bounds[group + 1] - 1
        while i >= state.group_bounds[group]:
            if state.best[i] > state.best[_cell_before(state, group, i)]:
                chosen[i] = True
                i = state.last_fits[i]
            else:
                i -= 1


@kernel
def choose_greedily(ranks: Array, group_bounds: Array, carry: int, chosen: Array) -> None:
    """Mark the first activity of each rank, which is the choice of the earliest-end rule."""
    for group in range(len(group_bounds) - 1):
        most = carry if group == 0 else 0
        for i in range(unsigned(group_bounds[group]), unsigned(group_bounds[group + 1])):
            chosen[i] = ranks[i] > most
            most = max(most, ranks[i])
