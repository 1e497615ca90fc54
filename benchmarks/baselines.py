"""The best plain loops that we know, compiled for one core. They check nothing."""

from typing import Any

import numba
import numpy as np


@numba.njit(nogil=True)
def ranks_by_binary_search(values: Any) -> Any:
    """Patience sorting with a branch-free search."""
    tops, ranks = np.empty(len(values) + 1, values.dtype), np.empty(len(values), np.int32)
    piles = 0
    for position, value in enumerate(values):
        pile, span = 0, piles
        while span > 1:
            half = span >> 1
            pile += half * (tops[pile + half - 1] < value)
            span -= half
        pile += span == 1 and tops[pile] < value
        tops[pile], ranks[position] = value, pile + 1
        piles = max(piles, pile + 1)
    return ranks


def heaviest_subsequence(values: Any, weights: Any) -> Any:
    return _heaviest_by_fenwick(np.unique(values, return_inverse=True)[1], weights)


@numba.njit(nogil=True)
def _heaviest_by_fenwick(places: Any, weights: Any) -> Any:
    cells = np.zeros(len(places) + 1, weights.dtype)
    for position, place in enumerate(places):
        total, cell = 0, place
        while cell:
            total, cell = max(total, cells[cell]), cell & (cell - 1)
        total, cell = total + weights[position], place + 1
        while cell < len(cells) and cells[cell] < total:
            cells[cell] = total
            cell += cell & -cell
    return cells.max()


def moles_on_a_line(times: Any, places: Any) -> Any:
    """For keys that never tie in t + x, which spares it a sort by two keys."""
    return ranks_by_binary_search((times - places)[np.argsort(times + places)]).max()


def heaviest_schedule(start: Any, end: Any, weights: Any) -> Any:
    """For activities that all take some time."""
    by_start, by_end = np.argsort(start), np.argsort(end)
    return _sweep_events(start[by_start], by_start, end[by_end], by_end, weights.copy())


@numba.njit(nogil=True)
def _sweep_events(starts: Any, by_start: Any, ends: Any, by_end: Any, totals: Any) -> Any:
    best, ended = 0, 0
    for event, start in enumerate(starts):
        while ends[ended] <= start:
            best, ended = max(best, totals[by_end[ended]]), ended + 1
        totals[by_start[event]] += best
    return totals.max()


def longest_schedule(start: Any, end: Any) -> Any:
    by_end = np.argsort(end)
    return _earliest_end(start[by_end], end[by_end])


@numba.njit(nogil=True)
def _earliest_end(starts: Any, ends: Any) -> Any:
    count, free = 0, starts.min()
    for activity, start in enumerate(starts):
        if start >= free:
            count, free = count + 1, ends[activity]
    return count


def huffman_lengths(frequencies: Any) -> Any:
    order, lengths = np.argsort(frequencies), np.empty(len(frequencies), np.uint8)
    lengths[order] = _depths_by_two_queues(frequencies[order])
    return lengths


@numba.njit(nogil=True)
def _depths_by_two_queues(leaves: Any) -> Any:
    count, leaf, node = len(leaves), 0, 0
    nodes, parents = np.zeros(count - 1, leaves.dtype), np.empty(2 * count - 1, np.int32)
    for made in range(count - 1):
        for _ in range(2):
            if leaf < count and (node == made or leaves[leaf] <= nodes[node]):
                nodes[made] += leaves[leaf]
                parents[leaf], leaf = count + made, leaf + 1
            else:
                nodes[made] += nodes[node]
                parents[count + node], node = count + made, node + 1
    depths = np.zeros(2 * count - 1, np.uint8)
    for child in range(2 * count - 3, -1, -1):
        depths[child] = depths[parents[child]] + 1
    return depths[:count]


@numba.njit(nogil=True)
def knapsack_value(weights: Any, values: Any, capacity: int) -> Any:
    """The whole table for one item after another, in strides that the compiler vectorises."""
    best = np.zeros(capacity + 1, values.dtype)
    for item, weight in enumerate(weights):
        value = values[item]
        for first in range(weight, capacity + 1, weight):
            row, before = best[first : first + weight], best[first - weight : first]
            for state in range(len(row)):
                row[state] = max(row[state], before[state] + value)
    return best[capacity]
