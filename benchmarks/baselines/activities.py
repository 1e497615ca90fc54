"""Loops for activity selection."""

from typing import Any

import numpy as np

from baselines import compiled, unsigned
from baselines.sorting import packed_order


def heaviest_schedule(start: Any, end: Any, weights: Any) -> Any:
    return sweep(*prefixes(start, end, weights))


def prefixes(start: Any, end: Any, weights: Any) -> Any:
    """In order of ends: how many activities fit before each, and its weight. All take some time."""
    by_end = packed_order(end)
    return _count_ended(end[by_end], start[by_end]), weights[by_end]


@compiled
def _count_ended(ends: Any, starts: Any) -> Any:
    """`searchsorted` for ends that are spread evenly. A table says where to begin looking."""
    least, shift = ends[0], 0
    while (ends[-1] - least) >> shift >= len(ends):
        shift += 1
    firsts, counts = np.zeros(len(ends) + 1, np.int32), np.empty(len(starts), np.int32)
    for end in ends:
        firsts[unsigned(((end - least) >> shift) + 1)] += 1
    for cell in range(len(ends)):
        firsts[cell + 1] += firsts[cell]
    for activity, start in enumerate(starts):  # a loop of its own, so that cache misses overlap
        counts[activity] = firsts[unsigned(max(start - least, 0) >> shift)]
    for activity, start in enumerate(starts):
        count = counts[activity]
        while ends[unsigned(count)] <= start:
            count += 1
        counts[activity] = count
    return counts


def sweep(fitting: Any, weights: Any) -> Any:
    return _sweep(fitting, weights, np.zeros(len(weights) + 1, weights.dtype))


@compiled
def _sweep(fitting: Any, weights: Any, totals: Any) -> Any:
    best = 0
    for activity in range(len(weights)):
        best = max(best, totals[unsigned(fitting[activity])] + weights[activity])
        totals[activity + 1] = best
    return best


def longest_schedule(start: Any, end: Any) -> Any:
    by_end = packed_order(end)
    return _earliest_end(start[by_end], end[by_end])


@compiled
def _earliest_end(starts: Any, ends: Any) -> Any:
    count, free = 0, starts.min()
    for activity, start in enumerate(starts):
        if start >= free:
            count, free = count + 1, ends[activity]
    return count
