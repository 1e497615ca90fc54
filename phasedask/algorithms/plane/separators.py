"""Finds the triangle at any place in O(log² n) steps, however long and thin the triangles are.

These are the separating chains of Lee and Preparata. The triangles get ranks from 1, so that each
comes after all that lie below it. What is below the hull has the rank 0, and what is above it the
last. For any k, a chain of edges from left to right then parts the ranks below k from the others.

A binary search for a place's rank asks on which side of a chain the place lies, and a second one
finds the chain's edge over or under it. An edge may be in many chains. It is kept only in the first
that a search comes to, since the ranks on its two sides answer for the others.

Of two points with the same x, the lower counts as further left.
"""

from typing import NamedTuple

import numpy as np

from phasedask.algorithms.plane.flips import ranks_of
from phasedask.algorithms.plane.predicates import Point, point, turn
from phasedask.inputs.arrays import offsets
from phasedask.structures.bits import leading_zeros, unsigned
from phasedask.structures.jit import Array, as_input, inline, kernel, outline

_LEFT, _RIGHT, _BELOW, _ABOVE, _TRIANGLE = range(5)  # the cells of an edge


class Separators(NamedTuple):
    """Chain k keeps the edges from `starts[k]` up to `starts[k + 1]`, from left to right."""

    starts: Array
    edges: Array


NO_SEPARATORS = Separators(np.empty(0, np.int64), np.empty((0, 5), np.int32))


def separators_of(xy: Array, simplices: Array, neighbours: Array) -> Separators:
    count, across = len(simplices), ranks_of(np.lexsort(xy.T[::-1])).astype(np.int32)
    starts, ends = simplices[:, [1, 2, 0]], simplices[:, [2, 0, 1]]
    is_floor = as_input(across[starts] < across[ends])  # since corners run counter-clockwise
    ranks, waiting, ready = np.zeros((3, count), np.int32)
    _rank_upwards(neighbours, is_floor, waiting, ready, ranks)
    triangles, sides = np.nonzero(is_floor | (neighbours < 0))
    start, end, beyond, is_floor = (
        cells[triangles, sides] for cells in (starts, ends, neighbours, is_floor)
    )
    edges = np.empty((len(triangles), 5), np.int32)
    edges[:, _LEFT] = np.where(is_floor, start, end)
    edges[:, _RIGHT] = np.where(is_floor, end, start)
    edges[:, _BELOW] = np.where(is_floor, ranks[beyond] * (beyond >= 0), ranks[triangles])
    edges[:, _ABOVE] = np.where(is_floor, ranks[triangles], count + 1)
    edges[:, _TRIANGLE], chains = triangles, np.empty(len(edges), np.int64)
    _find_chains(edges, chains)
    order = np.argsort(chains << 32 | across[edges[:, _LEFT]])
    return Separators(offsets(np.bincount(chains, minlength=count + 2)), edges.take(order, axis=0))


@outline
def triangle_near(separators: Separators, xy: Array, goal: Point, scratch: Array) -> int:
    """One that holds the goal or is next to it, or has an edge of the hull that hides it."""
    starts, edges = separators
    low, high, edge = 0, len(starts) - 2, 0
    while low < high:
        chain = _chain_between(low, high)
        edge, end = min(starts[chain], len(edges) - 1), starts[chain + 1]
        while end - edge > 1:
            middle = (edge + end) // 2
            if point(xy, edges[unsigned(middle), _LEFT]) <= goal:
                edge = middle
            else:
                end = middle
        if turn(point(xy, edges[edge, _LEFT]), point(xy, edges[edge, _RIGHT]), goal, scratch) >= 0:
            low = max(edges[edge, _ABOVE], chain)
        else:
            high = min(edges[edge, _BELOW], chain - 1)
    return edges[edge, _TRIANGLE]


@inline
def _chain_between(low: int, high: int) -> int:
    """The first that a binary search tries: the one that ends in the most zero bits."""
    bit: int = 63 - leading_zeros((low ^ high) | 1)
    return high >> bit << bit


@kernel
def _find_chains(edges: Array, chains: Array) -> None:
    for edge in range(len(edges)):
        chains[edge] = _chain_between(edges[edge, _BELOW], edges[edge, _ABOVE])


@kernel
def _rank_upwards(
    neighbours: Array, is_floor: Array, waiting: Array, ready: Array, ranks: Array
) -> None:
    """A triangle is ready once those under its floors have their ranks."""
    count = rank = 0
    for triangle in range(len(ranks)):
        for side in range(3):
            waiting[triangle] += is_floor[triangle, side] and neighbours[triangle, side] >= 0
        if waiting[triangle] == 0:
            ready[count], count = triangle, count + 1
    while count:
        triangle, count, rank = ready[count - 1], count - 1, rank + 1
        ranks[triangle] = rank
        for side in range(3):
            above = neighbours[triangle, side]
            if above >= 0 and not is_floor[triangle, side]:
                waiting[above] -= 1
                if waiting[above] == 0:
                    ready[count], count = above, count + 1
