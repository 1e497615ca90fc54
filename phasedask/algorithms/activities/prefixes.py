"""The kernels that find each activity's prefix, and the latest start in one."""

from phasedask.structures.bits import INT64_MAX, unsigned
from phasedask.structures.jit import Array, inline, kernel
from phasedask.structures.search_index import lower_bound

NOTHING, CARRY = -1, -2  # cells: the end of an empty prefix, and the first ghost
_BATCH = 128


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
