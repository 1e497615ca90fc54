"""The simple undirected graph that some arcs mean.

Each edge is an arc both ways, rows rise, and there are no loops. Of parallel edges, in either
direction, the heaviest is kept.
"""

import secrets

import numpy as np

from phasedask.graph.edges import Edges
from phasedask.structures.bits import as_bits, scramble, unsigned
from phasedask.structures.csr import Arcs, make_arcs, row, weight_of
from phasedask.structures.jit import Array, inline, kernel


def simple_arcs(edges: Edges, *, weighted: bool) -> Arcs:
    """They are found once for a `Graph`, and share its arrays if it is simple already."""
    weighted = weighted and edges.arcs.weight_step == 1
    if weighted not in edges.simple:
        known = edges.simple.get(True)  # with weights, which can be dropped
        arcs = edges.arcs if known is None else known
        arcs = arcs if weighted else make_arcs(arcs.offsets, arcs.targets, None)
        edges.simple[weighted] = _simplified(arcs, edges.directed) if known is None else arcs
    return edges.simple[weighted]


def _simplified(arcs: Arcs, directed: bool) -> Arcs:
    if _rows_are_plain(arcs) and (not directed or _is_symmetric(arcs, secrets.randbits(63))):
        return arcs
    # Reversing a symmetric graph sorts its rows, and brings repeats together.
    return _reversed(_reversed(arcs, both_ways=True) if directed else arcs)


def _reversed(arcs: Arcs, both_ways: bool = False) -> Arcs:
    """The reverse of each arc but the loops: beside the arc itself, or else without repeats."""
    count = len(arcs.offsets) - 1
    cursors = np.zeros(count + 2, np.int64)
    _count_reversed(arcs, both_ways, np.full(count, -1, np.int32), cursors[2:])
    np.cumsum(cursors, out=cursors)
    targets, weights = np.empty(cursors[-1], np.int32), np.empty(cursors[-1] * arcs.weight_step)
    _fill_reversed(arcs, both_ways, np.full(count, -1, np.int32), cursors[1:], targets, weights)
    return make_arcs(cursors[:-1], targets, weights if arcs.weight_step else None)


@kernel
def _rows_are_plain(arcs: Arcs) -> bool:
    """Whether all rise, and hold no loop."""
    for vertex in range(len(arcs.offsets) - 1):
        previous, is_plain = -1, True
        for target in row(arcs, vertex):
            previous, is_plain = target, is_plain & (target > previous) & (target != vertex)
        if not is_plain:
            return False
    return True


@kernel
def _is_symmetric(arcs: Arcs, secret: int) -> bool:
    """For plain rows. The hashes of an edge's two arcs cancel, and a lone one's does not.

    Looking each reverse up would take ten times as long. This errs with a chance of about 2⁻⁶³.
    """
    rest = 0
    for vertex in range(len(arcs.offsets) - 1):
        for arc in range(arcs.offsets[vertex], arcs.offsets[vertex + 1]):
            target = arcs.targets[unsigned(arc)]
            key = scramble(secret, as_bits(weight_of(arcs, arc)))
            rest ^= scramble(key, min(vertex, target) << 32 | max(vertex, target))
    return rest == 0


@kernel
def _count_reversed(arcs: Arcs, both_ways: bool, latest: Array, counts: Array) -> None:
    for vertex in range(len(latest)):
        for target in row(arcs, vertex):
            if target != vertex and (both_ways or latest[unsigned(target)] != vertex):
                counts[unsigned(target)] += 1
                counts[vertex] += both_ways
                if not both_ways:
                    latest[unsigned(target)] = vertex


@kernel
def _fill_reversed(
    arcs: Arcs, both_ways: bool, latest: Array, cursors: Array, targets: Array, weights: Array
) -> None:
    for vertex in range(len(latest)):
        for arc in range(arcs.offsets[vertex], arcs.offsets[vertex + 1]):
            target, weight = arcs.targets[arc], weight_of(arcs, arc)
            if target == vertex:
                continue
            if both_ways:
                _append(cursors, targets, weights, vertex, target, weight)
            if both_ways or latest[target] != vertex:
                _append(cursors, targets, weights, target, vertex, weight)
                if not both_ways:
                    latest[target] = vertex
            elif len(weights):
                weights[cursors[target] - 1] = max(weights[cursors[target] - 1], weight)


@inline
def _append(
    cursors: Array, targets: Array, weights: Array, source: int, target: int, weight: float
) -> None:
    targets[unsigned(cursors[source])] = target
    if len(weights):
        weights[unsigned(cursors[source])] = weight
    cursors[source] += 1
