"""A graph's arcs, wherever they lie, for a program: a size, and a piece for each shard."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from phasedask.engine.program import Size
from phasedask.engine.run import Run
from phasedask.graph import sharding
from phasedask.structures.csr import Arcs
from phasedask.structures.jit import Array

_BYTES_PER_GHOST = 48


class Form(NamedTuple):
    """The arcs as they were given, or those of the simple graph that they mean."""

    simple: bool = False
    weighted: bool = True


class Cut(NamedTuple):
    bounds: Array
    pieces: Sequence[Any]  # each is a `GraphPiece` by the time that it is loaded


class ArcSource(ABC):
    vertices: int
    count: int
    shards: int | None = None  # in which they are kept
    ghosts: int = 0  # of those shards together
    here: Arcs | None = None  # if this process has them

    @abstractmethod
    def cut(self, run: Run) -> Cut: ...

    @abstractmethod
    def whole(self) -> Any:
        """For a piece: all `Arcs`, by the time that it is loaded."""

    def size(self, seconds_each: float, *, bytes_per_arc: int, bytes_per_vertex: int) -> Size:
        seconds = max(self.vertices + self.count, 1) * seconds_each
        nbytes = bytes_per_arc * self.count + bytes_per_vertex * self.vertices
        crossing = _BYTES_PER_GHOST * self.ghosts
        return Size(self.vertices, seconds, nbytes, crossing_bytes=crossing, shards=self.shards)


class LocalArcs(ArcSource):
    def __init__(self, arcs: Arcs) -> None:
        self.here = self._arcs = arcs
        self.vertices, self.count = len(arcs.offsets) - 1, len(arcs.targets)

    def whole(self) -> Arcs:
        return self._arcs

    def cut(self, run: Run) -> Cut:
        pieces = list(sharding.split(self._arcs, run.plan.shards))
        return Cut(pieces[0].bounds, pieces)
