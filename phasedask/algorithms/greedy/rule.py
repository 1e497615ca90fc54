"""What a greedy rule for vertices has to say, and the shard that holds its state."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from phasedask.algorithms.greedy.orders import inverse
from phasedask.engine.plan import Plan
from phasedask.engine.step import Task
from phasedask.engine.threads import shares, thread_map
from phasedask.engine.trace.snapshots import Snapshot
from phasedask.framework.gather import Gatherable
from phasedask.framework.stages.routing import by_owner
from phasedask.graph.sharding import GraphShard
from phasedask.structures.csr import Arcs
from phasedask.structures.jit import Array, frozen
from phasedask.structures.phase_loop import Hand
from phasedask.structures.turns import DECIDED, Listeners, Sweep, decide_isolated
from phasedask.structures.worklist import Buffer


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
    batch: ClassVar[int]  # vertices in a piece of it
    keeps_turn: ClassVar[bool] = False  # as the value of a vertex with no neighbours
    distance: ClassVar[int] = 1  # at which vertices block each other

    def __init__(self, arcs: Arcs, cells: Array) -> None:
        self.arcs, self.cells = arcs, cells

    def sweep_of(self, order: Array) -> Sweep:
        """Runs once, before the threads begin."""
        cells, has_arcs = self.cells, np.empty(len(self.cells), np.bool_)

        def decide(cut: slice) -> None:
            offsets = self.arcs.offsets[cut.start :]
            decide_isolated(offsets, cells[cut], self.keeps_turn, has_arcs[cut])

        thread_map(decide, shares(len(cells)))
        return Sweep(self.arcs, cells, frozen(order), np.packbits(has_arcs, bitorder="little"))

    @abstractmethod
    def sweeper(self, sweep: Sweep) -> Callable[[Array, Hand], None]:
        """For one thread: a kernel that calls `decide_in_turn`."""

    @classmethod
    @abstractmethod
    def residue(cls, shard: "Vertices", band: Band, task: Task) -> Residue:
        """One thread's part of what the shard has to say about a band."""

    def blocking(self, by_turn: Array) -> Arcs:
        """Arcs from each vertex to those that it blocks, if they come later."""
        return self.arcs

    @abstractmethod
    def waker(self, listeners: Listeners) -> Callable[[Buffer], None]:
        """For one thread: a kernel that processes the vertices that are woken."""

    def take_in(self, ghosts: Array, cells: Array, turns: Array) -> Array:
        """Note that these ghosts are decided, and return those that have to be processed."""
        self.cells[ghosts] = cells
        return ghosts

    @classmethod
    def finish(cls, shard: "Vertices", block: slice) -> None:
        """Turn some decided cells into the values that the user gets."""
        shard.cells[block] -= DECIDED


class Vertices(Gatherable):
    """A shard. Its arrays have an element for each of its own vertices and then for each ghost.

    `listed` is the vertices by turn, if that is known already.
    """

    def __init__(
        self, plan: Plan, graph: GraphShard, rule: type[Rule], turns: Array, listed: Array | None
    ) -> None:
        super().__init__(plan, graph)
        self.rule, self.turns, self.cells = rule, turns, turns.copy()
        self.is_whole = graph.owned == graph.bounds[-1]
        self._listed, self._bands = listed, dict[int, Array]()  # by their first turns

    @cached_property
    def by_turn(self) -> Array:
        if self.is_whole:
            return inverse(self.turns) if self._listed is None else self._listed
        words = np.left_shift(self.turns, 32, dtype=np.int64)
        words |= np.arange(len(words), dtype=np.int32)
        words.sort()
        return words.astype(np.int32)  # the low half of each word

    def snapshot(self) -> Snapshot:
        return Snapshot(self.positions(np.flatnonzero(self.own_cells() < 0)))

    def ranks_of(self, objects: Array) -> Array:
        """No method finds them, so this only tells which are decided."""
        return self.cells[objects] < 0

    def own_cells(self) -> Array:
        return self.cells[: self.count]

    def finish(self, block: slice) -> None:
        self._bands = {}  # they would count toward the peak of memory
        self.rule.finish(self, block)

    def pack(self) -> tuple[Arcs, Array]:
        """For a gather, after which the whole graph is decided anew."""
        return self.graph.rows(np.arange(self.count)), self.turns[: self.count]

    def joined(self, graph: GraphShard, payloads: list[Any]) -> Self:
        return type(self)(self.plan, graph, self.rule, np.concatenate(payloads), None)

    def outcome(self) -> list[Array]:
        return [self.own_cells()]

    def cut_into_bands(self, firsts: Array) -> Self:
        self._bands = dict.fromkeys(firsts.tolist(), np.empty(0, np.int32))
        for band, vertices in by_owner(firsts, self.turns):
            self._bands[int(firsts[band])] = vertices.astype(np.int32)
        return self

    def in_band(self, band: Band) -> Array:
        """The local vertices whose turns lie in a band, rising."""
        return self._bands[band.first].astype(np.intp)  # which indexes far faster

    def own_part(self, band: Band, task: Task) -> Array:
        """One thread's part of the shard's own vertices in a band."""
        vertices = self.in_band(band)
        return vertices[task.partition : vertices.searchsorted(self.count) : task.partitions]

    def rows_to_reduce(self, band: Band, task: Task) -> tuple[Array, int]:
        """That part, and how many arcs it has."""
        vertices, offsets = self.own_part(band, task), self.graph.arcs.offsets
        return vertices.astype(np.int32), int((offsets[vertices + 1] - offsets[vertices]).sum())
