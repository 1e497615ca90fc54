"""The points of a chain problem, and their split among shards by position."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from phasedask.algorithms.weights import is_real
from phasedask.arrays import order_keys
from phasedask.engine.plan import Plan
from phasedask.engine.run import Run
from phasedask.structures.jit import Array, frozen


@dataclass(frozen=True)
class Points:
    values: Array  # a key of each point; or by key and then by point, if there are several
    weights: Array | None = None
    strict: bool = True
    decreasing: bool = False
    origins: Array | None = None  # their positions in the user's input, if they were sorted

    def __len__(self) -> int:
        return self.values.shape[-1]

    @property
    def real(self) -> bool:
        return is_real(self.weights)

    def keys(self, where: slice | Array = slice(None)) -> Array:
        return order_keys(self.values[..., where], reverse=self.decreasing)

    def words(self, where: slice | Array = slice(None)) -> Array:
        """The weights as `structures.totals` takes them."""
        if self.weights is None:
            return frozen(np.ones(self.values[..., where].shape[-1], np.int64))
        return frozen(self.weights[where].view(np.int64))

    def pieces(self, plan: Plan) -> Iterator["Piece"]:
        for shard, (first, end) in enumerate(pairwise(plan.bounds(len(self)))):
            weights = None if self.weights is None else self.weights[first:end]
            part = replace(self, values=self.values[first:end], weights=weights)
            yield Piece(part, first, shard, plan)


class Piece(NamedTuple):
    """One shard's run of positions, from `first`."""

    points: Points
    first: int
    shard: int
    plan: Plan


class HasPiece(Protocol):
    piece: Piece


def begin(run: Run, setup: Callable[[Piece], Any], pieces: Iterable[Piece] | None) -> None:
    """Make a method's shards from these pieces, or from those that the shards hold already."""
    if pieces is None:
        run.rebuild(partial(_from_own_piece, setup))
    else:
        run.load(setup, pieces)


def _from_own_piece(setup: Callable[[Piece], Any], shard: HasPiece) -> Any:
    return setup(shard.piece)
