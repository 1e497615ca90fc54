"""The simple undirected graph that some arcs mean.

Each edge is an arc both ways, rows rise, and there are no loops. Of parallel edges, in either
direction, the heaviest is kept.
"""

import secrets
from itertools import pairwise

import numpy as np

from phasedask.engine.threads import shares, thread_map
from phasedask.graph.edges import Edges
from phasedask.graph.grouping import group_arcs, pairs_of, reversed_arcs
from phasedask.structures.bits import as_bits, scramble, unsigned
from phasedask.structures.csr import Arcs, make_arcs, row, weight_of
from phasedask.structures.jit import Array, kernel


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
    runs = runs_of(arcs)
    if all(thread_map(lambda run: _rows_are_plain(arcs, *run), runs)) and (
        not directed or imbalance(arcs, secrets.randbits(63)) == 0
    ):
        return arcs
    if directed:
        blocks = [given := pairs_of(arcs), given.reversed(is_mirror=True)]
        arcs = group_arcs(blocks, len(arcs.offsets) - 1, bool(arcs.weight_step)).arcs
        del given
    # Reversing a symmetric graph sorts its rows, and brings repeats together.
    arcs = reversed_arcs(arcs)
    runs, starts = runs_of(arcs), np.zeros(len(arcs.offsets), np.int64)
    thread_map(lambda run: _count_distinct(arcs, *run, starts[1:]), runs)
    np.cumsum(starts, out=starts)
    targets, weights = np.empty(starts[-1], np.int32), np.empty(starts[-1] * arcs.weight_step)
    thread_map(lambda run: _keep_distinct(arcs, *run, starts, targets, weights), runs)
    return make_arcs(starts, targets, weights if arcs.weight_step else None)


def imbalance(arcs: Arcs, secret: int, first: int = 0) -> int:
    """For rows from the vertex `first`. Over all rows it sums to 0 if each arc has a reverse.

    The hashes of an edge's two arcs cancel, and a lone one's does not, but for a chance of about
    2⁻⁶³. Looking each reverse up would take ten times as long.
    """
    return sum(thread_map(lambda run: _imbalance(arcs, *run, secret, first), runs_of(arcs))) % 2**64


def runs_of(arcs: Arcs) -> list[tuple[int, int]]:
    """Of vertices, one for each thread."""
    cuts = arcs.offsets.searchsorted([share.start for share in shares(len(arcs.targets))])
    return list(pairwise([*cuts.tolist(), len(arcs.offsets) - 1]))


@kernel
def _rows_are_plain(arcs: Arcs, first: int, end: int) -> bool:
    """Whether all rise, and hold no loop."""
    for vertex in range(first, end):
        previous, is_plain = -1, True
        for target in row(arcs, vertex):
            previous, is_plain = target, is_plain & (target > previous) & (target != vertex)
        if not is_plain:
            return False
    return True


@kernel
def _imbalance(arcs: Arcs, first: int, end: int, secret: int, shift: int) -> int:
    rest = 0
    for vertex in range(first, end):
        for arc in range(arcs.offsets[vertex], arcs.offsets[vertex + 1]):
            source, target = shift + vertex, arcs.targets[unsigned(arc)]
            key = scramble(secret, as_bits(weight_of(arcs, arc) + 0.0))  # -0.0 equals 0.0
            mixed = scramble(key, min(source, target) << 32 | max(source, target))
            rest += mixed * (int(source < target) - int(source > target))
    return rest


@kernel
def _count_distinct(arcs: Arcs, first: int, end: int, counts: Array) -> None:
    for vertex in range(first, end):
        previous, count = -1, 0
        for target in row(arcs, vertex):
            previous, count = target, count + ((target != previous) & (target != vertex))
        counts[vertex] = count


@kernel
def _keep_distinct(
    arcs: Arcs, first: int, end: int, starts: Array, targets: Array, weights: Array
) -> None:
    for vertex in range(first, end):
        previous, slot = -1, starts[vertex] - 1
        for arc in range(arcs.offsets[vertex], arcs.offsets[vertex + 1]):
            target, weight = arcs.targets[unsigned(arc)], weight_of(arcs, arc)
            if target != vertex:
                is_new = target != previous
                previous, slot = target, slot + is_new
                targets[unsigned(slot)] = target
                if len(weights) and (is_new or weight > weights[unsigned(slot)]):
                    weights[unsigned(slot)] = weight
