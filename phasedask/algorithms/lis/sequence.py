"""What both methods share: the split by position, the result, and the way from ranks to it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from phasedask.arrays import joined, order_keys
from phasedask.engine.plan import Plan
from phasedask.engine.run import Run
from phasedask.engine.trace import Trace
from phasedask.structures.jit import Array, kernel
from phasedask.structures.vectors import LANES, mask_at_most

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Subsequence:
    """The result of `lis`.

    Attributes
    ----------
    indices
        The positions of a longest subsequence, rising.
    ranks
        `ranks[i]` is the length of the longest subsequence that ends at position i.
    trace
        The record of the run.
    """

    indices: Array
    ranks: Array
    trace: Trace

    @property
    def length(self) -> int:
        """The number of elements in the subsequence."""
        return len(self.indices)

    @property
    def weight(self) -> int:
        """The subsequence's total weight, where each element weighs 1."""
        return self.length

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each position, with its `rank` and whether it is `selected`."""
        import pandas as pd

        selected = np.zeros(len(self.ranks), bool)
        selected[self.indices] = True
        return pd.DataFrame({"rank": self.ranks, "selected": selected}).rename_axis("position")

    def __repr__(self) -> str:
        return f"Subsequence(length={self.length} of {len(self.ranks)} values)"


@dataclass(frozen=True)
class Sequence:
    values: Array
    strict: bool
    decreasing: bool

    def keys(self, first: int = 0, end: int | None = None) -> Array:
        return order_keys(self.values[first:end], reverse=self.decreasing)

    def pieces(self, plan: Plan) -> Iterator["Piece"]:
        for shard in range(plan.shards):
            first, end = (len(self.values) * side // plan.shards for side in (shard, shard + 1))
            yield Piece(replace(self, values=self.values[first:end]), first, shard, plan)


class Piece(NamedTuple):
    """One shard's run of positions, from `first`."""

    sequence: Sequence
    first: int
    shard: int
    plan: Plan


class RankedShard(Protocol):
    piece: Piece
    ranks: Array


def read_subsequence(run: Run, length: int) -> Subsequence:
    """Walk back through the shards once every rank is known.

    Of the objects of one rank, each is no larger than the one before. So the last object of rank
    r - 1 before an object of rank r is always a predecessor of it, and no pointers are needed.
    """
    run.trace.phases = length
    parts, wanted = [], length
    for shard in reversed(range(run.plan.shards)):
        parts += run.collect(partial(_read_shard, wanted), only=[shard])
        wanted -= len(parts[-1][0])
    indices, ranks = map(joined, zip(*reversed(parts), strict=True))
    return Subsequence(indices, ranks, run.trace)


def _read_shard(wanted: int, shard: RankedShard) -> tuple[Array, Array]:
    indices = np.empty(min(wanted, len(shard.ranks)), np.int64)
    indices = indices[_walk_back(shard.ranks, wanted, indices) :]
    indices += shard.piece.first
    return indices, shard.ranks


@kernel
def _walk_back(ranks: Array, wanted: int, indices: Array) -> int:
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
