"""The best plain loops that we know, compiled for one core. They check nothing."""

from typing import Any

import numba
import numpy as np


@numba.njit(nogil=True, cache=True)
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


def ranks_by_fenwick(values: Any) -> Any:
    """The dynamic programme with a tree of maxima, like the paper's sequential baseline."""
    return _ranks_by_fenwick(np.unique(values, return_inverse=True)[1])


@numba.njit(nogil=True, cache=True)
def _ranks_by_fenwick(places: Any) -> Any:
    cells, ranks = np.zeros(len(places) + 1, np.int32), np.empty(len(places), np.int32)
    for position, place in enumerate(places):
        rank, cell = 0, place
        while cell:
            rank, cell = max(rank, cells[cell]), cell & (cell - 1)
        ranks[position], cell = rank + 1, place + 1
        while cell < len(cells) and cells[cell] <= rank:
            cells[cell] = rank + 1
            cell += cell & -cell
    return ranks


def heaviest_subsequence(values: Any, weights: Any) -> Any:
    return _heaviest_by_fenwick(np.unique(values, return_inverse=True)[1], weights)


@numba.njit(nogil=True, cache=True)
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


@numba.njit(nogil=True, cache=True)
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


@numba.njit(nogil=True, cache=True)
def _earliest_end(starts: Any, ends: Any) -> Any:
    count, free = 0, starts.min()
    for activity, start in enumerate(starts):
        if start >= free:
            count, free = count + 1, ends[activity]
    return count


def huffman_lengths(frequencies: Any) -> Any:
    order, lengths = np.argsort(frequencies), np.empty(len(frequencies), np.uint8)
    lengths[order] = depths_by_two_queues(frequencies[order])
    return lengths


@numba.njit(nogil=True, cache=True)
def depths_by_two_queues(leaves: Any) -> Any:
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


@numba.njit(nogil=True, cache=True)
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


@numba.njit(nogil=True, cache=True)
def independent_set(starts: Any, targets: Any, order: Any) -> Any:
    selected, removed = np.zeros(len(order), np.bool_), np.zeros(len(order), np.bool_)
    for vertex in order:
        if not removed[vertex]:
            selected[vertex] = True
            for arc in range(starts[vertex], starts[vertex + 1]):
                removed[targets[arc]] = True
    return selected


@numba.njit(nogil=True, cache=True)
def largest_first(starts: Any) -> Any:
    """The vertices by falling degree, by a counting sort."""
    degrees = starts[1:] - starts[:-1]
    most, order = degrees.max(), np.empty(len(degrees), np.int32)
    places = np.zeros(most + 2, np.int32)
    for degree in degrees:
        places[most - degree + 1] += 1
    places = places.cumsum()
    for vertex, degree in enumerate(degrees):
        order[places[most - degree]] = vertex
        places[most - degree] += 1
    return order


@numba.njit(nogil=True, cache=True)
def first_fit(starts: Any, targets: Any, order: Any) -> Any:
    colors, seen_by = np.full(len(order), -1, np.int32), np.full(len(order) + 2, -1, np.int32)
    for vertex in order:
        for arc in range(starts[vertex], starts[vertex + 1]):
            seen_by[colors[targets[arc]] + 1] = vertex
        color = 0
        while seen_by[color + 1] == vertex:
            color += 1
        colors[vertex] = color
    return colors


@numba.njit(nogil=True, cache=True)
def first_fit_at_two(starts: Any, targets: Any, order: Any) -> Any:
    colors, seen_by = np.full(len(order), -1, np.int32), np.full(len(order) + 2, -1, np.int32)
    for vertex in order:
        for near in targets[starts[vertex] : starts[vertex + 1]]:
            seen_by[colors[near] + 1] = vertex
            for arc in range(starts[near], starts[near + 1]):
                seen_by[colors[targets[arc]] + 1] = vertex
        color = 0
        while seen_by[color + 1] == vertex:
            color += 1
        colors[vertex] = color
    return colors


def heaviest_matching(upper: Any) -> Any:
    order = np.argsort(-upper.data, kind="stable")
    return take_edges(upper.row[order], upper.col[order], upper.shape[0])


@numba.njit(nogil=True, cache=True)
def take_edges(lower: Any, higher: Any, vertices: int) -> Any:
    mate = np.full(vertices, -1, np.int32)
    for edge, u in enumerate(lower):
        v = higher[edge]
        if mate[u] < 0 and mate[v] < 0:
            mate[u], mate[v] = v, u
    return mate


@numba.njit(nogil=True, cache=True)
def shuffle(swaps: Any) -> Any:
    """With the swaps drawn already."""
    items = np.arange(len(swaps), dtype=np.int32)
    for i in range(len(swaps) - 1, 0, -1):
        items[i], items[swaps[i]] = items[swaps[i]], items[i]
    return items


@numba.njit(nogil=True, cache=True)
def list_ranks(successors: Any) -> Any:
    """For a single list, whose head is the one position that is no successor."""
    count = len(successors)
    element, ranks = count * (count - 1) // 2 - 1 - successors.sum(), np.empty(count, np.int32)
    for rank in range(count - 1, -1, -1):
        ranks[element], element = rank, successors[element]
    return ranks


def depths_and_sums(parents: Any, values: Any = None) -> Any:
    """Floats are rounded at each step, where our sums are exact."""
    sums = np.ones(len(parents) + 1, np.int64) if values is None else np.append(values, 0)
    return _peel_leaves(parents, sums)


@numba.njit(nogil=True, cache=True)
def _peel_leaves(parents: Any, sums: Any) -> Any:
    """And go back through them for the depths."""
    children, order = np.zeros(len(parents) + 1, np.int32), np.empty(len(parents), np.int32)
    depths = np.full(len(parents) + 1, -1, np.int32)
    for parent in parents:
        children[parent] += 1
    end = 0
    for node in range(len(parents)):
        if children[node] == 0:
            order[end], end = node, end + 1
    for node in order:
        parent = parents[node]
        sums[parent], children[parent] = sums[parent] + sums[node], children[parent] - 1
        if children[parent] == 0 and parent >= 0:
            order[end], end = parent, end + 1
    for node in order[::-1]:
        depths[node] = depths[parents[node]] + 1
    return depths[:-1], sums[:-1]


@numba.njit(nogil=True, cache=True)
def dijkstra(starts: Any, targets: Any, weights: Any, source: int) -> Any:
    """On a binary heap, whose stale entries are skipped."""
    distances = np.full(len(starts) - 1, np.inf)
    keys, vertices = np.empty(len(targets) + 2), np.empty(len(targets) + 2, np.int32)
    distances[source], keys[1], vertices[1], size = 0, 0, source, 1
    while size:
        distance, vertex = keys[1], vertices[1]
        key, last, hole = keys[size], vertices[size], 1
        size -= 1
        while 2 * hole <= size:  # the cell past the end still holds `key`, so it never wins
            child = 2 * hole + (keys[2 * hole + 1] < keys[2 * hole])
            if key <= keys[child]:
                break
            keys[hole], vertices[hole], hole = keys[child], vertices[child], child
        keys[hole], vertices[hole] = key, last
        if distance > distances[vertex]:
            continue
        for arc in range(starts[vertex], starts[vertex + 1]):
            target, key = targets[arc], distance + weights[arc]
            if key < distances[target]:
                distances[target], size = key, size + 1
                hole = size
                while hole > 1 and key < keys[hole >> 1]:
                    keys[hole], vertices[hole] = keys[hole >> 1], vertices[hole >> 1]
                    hole >>= 1
                keys[hole], vertices[hole] = key, target
    return distances


@numba.njit(nogil=True, cache=True)
def depth(node: Any, inputs: Any) -> float:
    """The function that every DAG is run with."""
    deepest = 0.0
    for value in inputs:
        if value > deepest:
            deepest = value
    return deepest + 1.0


@numba.njit(nogil=True, cache=True)
def dag_values(starts: Any, targets: Any) -> Any:
    """Kahn's order. Inputs are passed as they arrive, where ours come in the order of the nodes."""
    count = len(starts) - 1
    ends, order = np.zeros(count + 1, np.int32), np.empty(count, np.int32)
    for target in targets:
        ends[target + 1] += 1
    ready = 0
    for node in range(count):
        if ends[node + 1] == 0:
            order[ready], ready = node, ready + 1
        ends[node + 1] += ends[node]
    filled, inputs, values = ends.copy(), np.empty(len(targets)), np.empty(count)
    for node in order:
        values[node] = value = depth(node, inputs[ends[node] : ends[node + 1]])
        for arc in range(starts[node], starts[node + 1]):
            target = targets[arc]
            inputs[filled[target]] = value
            filled[target] += 1
            if filled[target] == ends[target + 1]:
                order[ready], ready = target, ready + 1
    return values
