"""Serial loops that are right on ties, zero lengths and zeros, and find the solution as well.

Those in `baselines` find only its value, on the inputs that they are given. None checks its input.
`kind` is NumPy's kind of sort, since the stable one is far faster on ordered keys.
"""

from typing import Any

import numpy as np
from baselines import compiled
from baselines.greedy import take_edges
from baselines.huffman import leaves_by_depth


@compiled
def longest_chain(values: Any, strict: bool) -> Any:
    """Ranks and indices, by patience sorting that looks at the last pile first."""
    tops, ranks = np.empty(len(values) + 1, values.dtype), np.empty(len(values), np.int32)
    piles = 0
    for position, value in enumerate(values):
        above, pile = value + (not strict), piles
        if piles and tops[piles - 1] >= above:
            pile, span = 0, piles
            while span > 1:
                half = span >> 1
                pile += half * (tops[pile + half - 1] < above)
                span -= half
        tops[pile], ranks[position] = value, pile + 1
        piles = max(piles, pile + 1)
    indices, position = np.empty(piles, np.int64), len(values)
    while piles:
        position -= 1
        if ranks[position] == piles:
            piles -= 1
            indices[piles] = position
    return ranks, indices


def heaviest_chain(values: Any, weights: Any, strict: bool, kind: Any) -> Any:
    """Ranks and indices."""
    indices = _by_fenwick(values, np.argsort(values, kind=kind), weights, strict)
    return longest_chain(values, strict)[0], indices


@compiled
def _by_fenwick(values: Any, order: Any, weights: Any, strict: bool) -> Any:
    places, top = np.empty(len(values), np.int32), 0
    for step, position in enumerate(order):
        top += step == 0 or values[position] != values[order[step - 1]]
        places[position] = top
    cells, before = np.zeros(top + 1, weights.dtype), np.empty_like(weights)
    for position, place in enumerate(places):
        total, cell = cells[0], place - strict
        while cell:
            total, cell = max(total, cells[cell]), cell & (cell - 1)
        before[position], total, cell = total, total + weights[position], place
        while cell <= top and cells[cell] < total:
            cells[cell] = total
            cell += cell & -cell
    indices, found, wanted = np.empty(len(values), np.int64), 0, cells.max()
    for position in range(len(values) - 1, -1, -1):
        weight = weights[position]
        if weight > 0 and before[position] + weight == wanted and places[position] <= top:
            indices[found], found = position, found + 1
            wanted, top = before[position], places[position] - strict
    return indices[:found][::-1]


def moles_on_a_line(times: Any, places: Any, weights: Any, kind: Any) -> Any:
    """Indices. The ranks are left in sorted order."""
    rising, falling = times + places, times - places
    order = np.argsort(rising, kind=kind)
    _break_ties(order, rising, falling)
    if weights is None:
        return order[longest_chain(falling[order], False)[1]]
    return order[heaviest_chain(falling[order], weights[order], False, kind)[1]]


@compiled
def _break_ties(order: Any, keys: Any, second_keys: Any) -> None:
    first = 0
    while first < len(order):
        last, is_sorted = first + 1, True
        while last < len(order) and keys[order[last]] == keys[order[first]]:
            is_sorted &= second_keys[order[last - 1]] <= second_keys[order[last]]
            last += 1
        if not is_sorted:
            run = order[first:last]
            run[:] = run[np.argsort(second_keys[run], kind="mergesort")]
        first = last


def moles_on_a_grid(times: Any, places: Any) -> Any:
    """Only the number of hits. It tries every pair, as anything better is no plain loop."""
    order = np.argsort(times)
    return _by_pairs(times[order], places[order, 0], places[order, 1])


@compiled
def _by_pairs(times: Any, x: Any, y: Any) -> Any:
    ranks = np.empty(len(times), np.int64)
    for mole, time in enumerate(times):
        best = 0
        for other in range(mole):
            way = abs(x[mole] - x[other]) + abs(y[mole] - y[other])
            best = max(best, ranks[other] * (way <= time - times[other]))
        ranks[mole] = best + 1
    return ranks.max()


def heaviest_schedule(start: Any, end: Any, weights: Any, kind: Any) -> Any:
    """Ranks and indices."""
    return _sweep(start, end, weights, np.argsort(start, kind=kind), np.argsort(end, kind=kind))


@compiled
def _sweep(start: Any, end: Any, weights: Any, by_start: Any, by_end: Any) -> Any:
    count = len(start)
    totals, ranks, previous = weights.copy(), np.empty(count, np.int32), np.empty(count, np.int32)
    best, holder, rank, ended, first = 0 * weights[0], -1, 0, 0, 0
    while first < count:
        now, last = start[by_start[first]], first
        while ended < count and end[by_end[ended]] <= now:
            activity, ended = by_end[ended], ended + 1
            if (
                start[activity] == now
            ):  # it takes no time, so it must follow all others that end now
                continue
            rank = max(rank, ranks[activity])
            if totals[activity] > best:
                best, holder = totals[activity], activity
        while last < count and start[by_start[last]] == now:
            activity, last = by_start[last], last + 1
            if end[activity] == now:
                totals[activity], previous[activity], ranks[activity] = (
                    best + weights[activity],
                    holder,
                    rank + 1,
                )
                rank += 1
                if totals[activity] > best:
                    best, holder = totals[activity], activity
        for step in range(first, last):
            activity = by_start[step]
            if end[activity] != now:
                totals[activity], previous[activity], ranks[activity] = (
                    best + weights[activity],
                    holder,
                    rank + 1,
                )
        first = last
    indices, activity = np.empty(count, np.int64), totals.argmax()
    while activity >= 0 and totals[activity] > 0:
        count -= 1
        indices[count], activity = activity, previous[activity]
    return ranks, indices[count:]


def longest_schedule(start: Any, end: Any, kind: Any) -> Any:
    """Indices, by the earliest-end rule, which finds no ranks."""
    return _earliest_end(start, end, np.argsort(end, kind=kind))


@compiled
def _earliest_end(start: Any, end: Any, by_end: Any) -> Any:
    indices, found, free, earlier = np.empty_like(by_end), 0, start.min(), start.min()
    moment, instants = free, 0
    for activity in by_end:
        if end[activity] != moment:
            moment, instants, earlier = end[activity], 0, free
        if start[activity] == moment:
            indices[found], found, instants, free = activity, found + 1, instants + 1, moment
        elif start[activity] >= earlier:  # it goes before those of no length at its end
            indices[found] = indices[found - instants]
            indices[found - instants], found, free, earlier = activity, found + 1, moment, moment
    return indices[:found]


def huffman_lengths(frequencies: Any, kind: Any) -> Any:
    order, lengths = np.argsort(frequencies, kind=kind), np.zeros(len(frequencies), np.uint8)
    leaves = frequencies[order]
    unused = leaves.searchsorted(0, "right")
    if unused < len(leaves):
        counts = leaves_by_depth(leaves[unused:])
        depths = np.arange(len(counts), dtype=np.uint8).clip(1)
        lengths[order[unused:]] = depths[::-1].repeat(counts[::-1])
    return lengths


@compiled
def knapsack_counts(weights: Any, values: Any, capacity: int) -> Any:
    """The whole table, with no item left out. Strides pay only where they can be vectorised."""
    best, counts = np.zeros(capacity + 1, values.dtype), np.zeros(len(weights), np.int64)
    for item, weight in enumerate(weights):
        value, stride = values[item], weight if weight >= 16 else capacity
        for first in range(weight, capacity + 1, stride):
            row, before = best[first : first + stride], best[first - weight :]
            for state in range(len(row)):
                row[state] = max(row[state], before[state] + value)
    item = 0
    while best[capacity] > 0:
        weight = weights[item]
        if weight <= capacity and best[capacity - weight] + values[item] >= best[capacity]:
            counts[item], capacity = counts[item] + 1, capacity - weight
        else:
            item = (item + 1) % len(weights)
    return counts


@compiled
def clusters(starts: Any, targets: Any, order: Any) -> Any:
    """The greedy independent set, and the vertex that removed each other one."""
    selected, pivots = np.zeros(len(order), np.bool_), np.full(len(order), -1, np.int32)
    for vertex in order:
        if pivots[vertex] < 0:
            selected[vertex], pivots[vertex] = True, vertex
            for arc in range(starts[vertex], starts[vertex + 1]):
                if pivots[targets[arc]] < 0:
                    pivots[targets[arc]] = vertex
    return selected, pivots


def heaviest_matching(upper: Any) -> Any:
    order = np.argsort(-upper.data, kind="stable")
    return take_edges(upper.row[order], upper.col[order], upper.shape[0])


@compiled
def natural_matching(starts: Any, targets: Any) -> Any:
    mate = np.full(len(starts) - 1, -1, np.int32)
    for u in range(len(mate)):
        arc = starts[u]
        while mate[u] < 0 and arc < starts[u + 1]:
            v, arc = targets[arc], arc + 1
            if mate[v] < 0:
                mate[u], mate[v] = v, u
    return mate


@compiled
def forest_ranks(successors: Any) -> Any:
    """For any number of lists, which may share tails. Each stretch is walked twice."""
    ranks = np.full(len(successors), -1, np.int32)
    for first in range(len(successors)):
        steps, element = 0, first
        while element >= 0 and ranks[element] < 0:
            steps, element = steps + 1, successors[element]
        known, element = ranks[element] if element >= 0 else -1, first
        for rank in range(known + steps, known, -1):
            ranks[element], element = rank, successors[element]
    return ranks
