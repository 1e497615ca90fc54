"""Reads a best chain off the ranks or totals, walking back through the shards.

No pointers are kept. Of several best chains, this finds the one whose points come last.
"""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.chains.points import Points
from phasedask.engine.run import Run
from phasedask.framework.passes import fold
from phasedask.inputs import arrays
from phasedask.structures.jit import Array, kernel
from phasedask.structures.totals import plus
from phasedask.structures.vectors import LANES, mask_at_most

_BLOCK = 1 << 16


def longest_chain(run: Run, length: int) -> Array:
    """The chain's positions in the input. For one key only.

    Of the points of one rank, each is no higher than the one before. So the last point of rank
    r - 1 before a point of rank r always precedes it.
    """
    fold(run, _read_ranked, length, backwards=True)
    return arrays.joined(run.collect(attrgetter("chain")))


def _read_ranked(points: Points, wanted: int) -> int:
    indices = np.empty(min(wanted, points.count), np.int64)
    points.chain = points.positions(indices[_walk_ranks(points.ranks, wanted, indices) :])
    return wanted - len(points.chain)


@kernel
def _walk_ranks(ranks: Array, wanted: int, indices: Array) -> int:
    """Fill `indices` from its end with falling ranks from `wanted`; return where that stopped."""
    free, end = len(indices), len(ranks)
    while end > 0 and wanted > 0:
        start = max(end - LANES, 0)
        if end < LANES or (
            mask_at_most(ranks, start, wanted) != mask_at_most(ranks, start, wanted - 1)
        ):
            for position in range(end - 1, start - 1, -1):
                if ranks[position] == wanted:
                    free, wanted = free - 1, wanted - 1
                    indices[free] = position
        end = start
    return free


class Successor(NamedTuple):
    """The point whose predecessor is looked for. At first there is none, and its weight is 0."""

    total: int
    weight: int
    keys: Array


def heaviest_chain(run: Run, keys: int) -> Array:
    """The positions in the input of a chain with the largest total."""
    last = Successor(max(run.collect(_largest_total)), 0, np.zeros(keys, np.int64))
    fold(run, _read_totalled, last, backwards=True)
    return arrays.joined(run.collect(attrgetter("chain")))


def _largest_total(points: Points) -> int:
    return int(points.totals.max(initial=0))


def _read_totalled(points: Points, successor: Successor) -> Successor:
    total, weight, above = successor.total, successor.weight, successor.keys.copy()
    chosen = np.zeros(points.count, bool)
    for first in reversed(range(0, points.count, _BLOCK)):
        block = slice(first, first + _BLOCK)
        columns = np.atleast_2d(points.keys(block)), points.words(block), points.totals[block]
        total, weight = _walk_totals(
            Successor(total, weight, above), *columns, points.strict, points.real, chosen[block]
        )
    points.chain = points.positions(np.flatnonzero(chosen))
    return Successor(total, weight, above)


@kernel
def _walk_totals(
    successor: Successor,
    keys: Array,
    weights: Array,
    totals: Array,
    strict: bool,
    real: bool,
    chosen: Array,
) -> tuple[int, int]:
    total, weight, above = successor
    for i in range(len(totals) - 1, -1, -1):
        # A float sum cannot be undone by subtracting, so it is made again.
        if total == weight or plus(totals[i], weight, real) != total:
            continue
        precedes = True
        for key in range(len(above) if weight else 0):
            precedes &= keys[key, i] < above[key] if strict else keys[key, i] <= above[key]
        if precedes:
            chosen[i], total, weight = True, totals[i], weights[i]
            for key in range(len(above)):
                above[key] = keys[key, i]
    return total, weight
