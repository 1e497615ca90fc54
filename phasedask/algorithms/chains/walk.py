"""Reads a best chain off the ranks or totals, walking back through the shards.

No pointers are kept. Of several best chains, this finds the one whose points come last.
"""

from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from phasedask.algorithms.chains.points import HasPiece, Piece
from phasedask.arrays import joined
from phasedask.engine.run import Run
from phasedask.structures.jit import Array, kernel
from phasedask.structures.totals import plus
from phasedask.structures.vectors import LANES, mask_at_most

_BLOCK = 1 << 16


class Ranked(HasPiece, Protocol):
    @property
    def ranks(self) -> Array: ...


class Totalled(HasPiece, Protocol):
    @property
    def totals(self) -> Array: ...


def longest_chain(run: Run, length: int) -> Array:
    """The chain's positions in the input. For one key only.

    Of the points of one rank, each is no higher than the one before. So the last point of rank
    r - 1 before a point of rank r always precedes it.
    """
    parts, wanted = [], length
    for shard in reversed(range(run.plan.shards)):
        parts += run.collect(partial(_read_ranked, wanted), only=[shard])
        wanted -= len(parts[-1])
    return joined(parts[::-1])


def _read_ranked(wanted: int, shard: Ranked) -> Array:
    ranks = shard.ranks
    indices = np.empty(min(wanted, len(ranks)), np.int64)
    return _in_input(shard.piece, indices[_walk_ranks(ranks, wanted, indices) :])


def _in_input(piece: Piece, indices: Array) -> Array:
    if piece.points.origins is not None:
        return piece.points.origins[indices].astype(np.int64)
    indices += piece.first
    return indices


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


def heaviest_chain(run: Run, total: int, keys: int) -> Array:
    """The positions in the input of a chain with this total, the largest."""
    parts, successor = [np.empty(0, np.int64)], Successor(total, 0, np.zeros(keys, np.int64))
    for shard in reversed(range(run.plan.shards)):
        if successor.total != successor.weight:
            ((indices, successor),) = run.collect(partial(_read_totalled, successor), only=[shard])
            parts.append(indices)
    return np.concatenate(parts[::-1])


def _read_totalled(successor: Successor, shard: Totalled) -> tuple[Array, Successor]:
    points, totals = shard.piece.points, shard.totals
    total, weight, above = successor.total, successor.weight, successor.keys.copy()
    chosen = np.zeros(len(points), bool)
    for first in reversed(range(0, len(points), _BLOCK)):
        block = slice(first, first + _BLOCK)
        columns = np.atleast_2d(points.keys(block)), points.words(block), totals[block]
        total, weight = _walk_totals(
            Successor(total, weight, above), *columns, points.strict, points.real, chosen[block]
        )
    return _in_input(shard.piece, np.flatnonzero(chosen)), Successor(total, weight, above)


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
