"""What a greedy rule for vertices has to say, and the shard that holds its state."""

import bisect
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from phasedask.algorithms.greedy.orders import Order, inverse
from phasedask.algorithms.stages import Staged
from phasedask.engine.program import Task
from phasedask.engine.watch import Glimpse, Watched
from phasedask.graph.sharding import GraphPiece, GraphShard
from phasedask.structures.csr import Arcs
from phasedask.structures.jit import Array
from phasedask.structures.turns import DECIDED, Listeners, Sweep
from phasedask.structures.worklist import Hand, Worklist


class Band(NamedTuple):
    """The turns from `first` up to `end`. All earlier vertices are decided, and no later ones."""

    first: int
    end: int


class Residue(NamedTuple):
    """What is left to decide of some of a band's vertices, as part of a small graph.

    Its nodes are the band's vertices, numbered by turn from 0. Node `~c` is a stand-in, decided
    with the value c. If the rule has `hubs`, a source is instead one of so many nodes that are
    never decided, and each arc goes both ways.
    """

    sources: Array
    targets: Array
    decided: Array  # the vertices that needed no others of the band
    cells: Array  # theirs
    hubs: int = 0

    @classmethod
    def of(cls, pairs: Array, vertices: Array, cells: Array) -> "Residue":
        """From a row for each arc, and the cells of some vertices, decided or not."""
        sources, targets = pairs.T.copy()
        return cls(sources, targets, vertices[cells < 0], cells[cells < 0])


class Rule(ABC):
    """A rule, on a graph and its vertices' cells (see `structures.turns`)."""

    name: ClassVar[str]
    seconds_per_arc: ClassVar[float]  # of a sweep
    distance: ClassVar[int] = 1  # at which vertices block each other

    def __init__(self, arcs: Arcs, cells: Array) -> None:
        self.arcs, self.cells = arcs, cells

    @abstractmethod
    def scratch(self) -> Array:
        """For one thread."""

    def before_sweep(self, order: Array) -> None:  # noqa: B027
        """Make what only a sweep needs."""

    @abstractmethod
    def sweep(self, sweep: Sweep, scratch: Array, budget: int) -> int:
        """Decide batches until about `budget` arcs are done. Returns how many vertices that was."""

    @classmethod
    @abstractmethod
    def residue(cls, shard: "Vertices", band: Band, task: Task) -> Residue:
        """One thread's part of what the shard has to say about a band."""

    def blocking(self, by_turn: Array) -> Arcs:
        """Arcs from each vertex to those that it blocks, if they come later."""
        return self.arcs

    @abstractmethod
    def wake(
        self, listeners: Listeners, work: Worklist, hand: Hand, scratch: Array, stop_at: int
    ) -> int:
        """Process listed vertices until the hand's effort is `stop_at`, and count them."""

    def take_in(self, ghosts: Array, cells: Array, turns: Array) -> Array:
        """Note that these ghosts are decided, and return those that have to be processed."""
        self.cells[ghosts] = cells
        return ghosts

    @classmethod
    def finish(cls, shard: "Vertices", own: slice) -> None:
        """Turn some decided cells into the values that the user gets."""
        shard.cells[own] -= DECIDED


class Vertices(Staged, Watched):
    """A shard. Its arrays have an element for each of its own vertices and then for each ghost."""

    def __init__(self, rule: type[Rule], piece: tuple[GraphPiece, Order]) -> None:
        super().__init__(piece[0].shard)
        self.rule, self.graph, self.given = rule, GraphShard(piece[0]), piece[1]
        self.turns = self.cells = np.empty(0, np.int32)
        self.by_turn = np.empty(0, np.int32)  # all local vertices

    @property
    def is_whole(self) -> bool:
        return self.graph.owned == self.given.vertices

    def put_in_order(self) -> None:
        if self.is_whole and self.given.is_natural:
            self.by_turn = self.turns
        elif self.is_whole:
            self.by_turn = inverse(self.turns) if self.given.listed is None else self.given.listed
        else:
            words = self.turns.astype(np.int64) << 32 | np.arange(len(self.turns))
            self.by_turn = np.sort(words).astype(np.int32)  # the low half of each word
        self.cells = self.turns.copy()

    def glimpse(self) -> Glimpse:
        return Glimpse(self.graph.first + np.flatnonzero(self.cells[: self.graph.owned] < 0))

    def luggage(self) -> Array:
        return self.turns[: self.graph.owned]

    def adopt(self, graph: GraphShard, luggage: list[Array]) -> None:
        self.graph, self.turns = graph, np.concatenate(luggage)
        self.put_in_order()

    def in_band(self, band: Band) -> Array:
        """The local vertices whose turns lie in a band, in order."""
        first, end = (bisect.bisect_left(self.by_turn, turn, key=self.turns.item) for turn in band)
        return self.by_turn[first:end]

    def own_part(self, band: Band, task: Task) -> Array:
        """One thread's part of the shard's own vertices in a band."""
        vertices = self.in_band(band)[task.partition :: task.partitions]
        return vertices[vertices < self.graph.owned]

    def rows_to_reduce(self, band: Band, task: Task) -> tuple[Array, int]:
        """That part in the order of its rows, and how many arcs they have."""
        vertices, offsets = np.sort(self.own_part(band, task)), self.graph.arcs.offsets
        return vertices, int((offsets[vertices + 1] - offsets[vertices]).sum())
