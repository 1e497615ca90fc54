"""The points of a chain problem, and their split among shards by position."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from phasedask.algorithms.chains.chunks import Chunks
from phasedask.algorithms.inputs import Column
from phasedask.algorithms.weights import is_real
from phasedask.arrays import order_keys
from phasedask.engine.plan import Plan
from phasedask.engine.program import Slice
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

    def as_keys(self) -> "Points":
        """The same points, whose `keys` then cost nothing."""
        values: Any = self.values
        convert = partial(order_keys, reverse=self.decreasing)
        keys: Any = values.map(convert) if isinstance(values, Chunks) else convert(values)
        return replace(self, values=keys, decreasing=False)

    def words(self, where: slice | Array = slice(None)) -> Array:
        """The weights as `structures.totals` takes them."""
        if self.weights is None:
            return frozen(np.ones(self.values[..., where].shape[-1], np.int64))
        return frozen(self.weights[where].view(np.int64))


class Piece(NamedTuple):
    """One shard's run of positions, from `first`."""

    points: Points
    first: int
    shard: int
    plan: Plan

    def positions(self, own: Array) -> Array:
        """Of some of its points, in the user's input."""
        return self.first + own if self.points.origins is None else self.points.origins[own]


class HasPiece(Protocol):
    piece: Piece


class Given(NamedTuple):
    """A user's points, which may not be in this process."""

    values: Column
    weights: Column | None
    strict: bool
    decreasing: bool


def begin(run: Run, setup: Callable[[Piece], Any], given: Given | None) -> None:
    """Make a method's shards from these points, or from those that the shards hold already."""
    if given is None:
        run.rebuild(partial(_from_own_piece, setup))
    else:
        run.load(partial(_from_slice, setup, *given[2:]), run.split(*given[:2]))


def _from_slice(setup: Callable[[Piece], Any], strict: bool, decreasing: bool, own: Slice) -> Any:
    values, weights = own.columns
    return setup(Piece(Points(values, weights, strict, decreasing), own.first, own.shard, own.plan))


def _from_own_piece(setup: Callable[[Piece], Any], shard: HasPiece) -> Any:
    return setup(shard.piece)
