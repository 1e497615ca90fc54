"""One shard's tentative distances, and the queues of those that are due."""

import math
import struct
import time
from typing import Any, NamedTuple, Self

import numpy as np

from phasedask.algorithms.paths import kernels
from phasedask.algorithms.paths.kernels import (
    CUTOFF,
    HAS_NEWS,
    HORIZON,
    LIMIT,
    OVERFLOW,
    ROUNDED,
    Frontier,
)
from phasedask.engine.plan import Plan
from phasedask.engine.step import Task
from phasedask.engine.threads import shares, thread_map
from phasedask.engine.trace.snapshots import Snapshot
from phasedask.framework.gather import Gatherable
from phasedask.framework.phases import work_in_order
from phasedask.graph.sharding import GraphShard
from phasedask.inputs import arrays
from phasedask.structures import radix_queue
from phasedask.structures.csr import Arcs, some_arcs
from phasedask.structures.jit import Array, as_input
from phasedask.structures.phase_loop import BUDGET, Hand, close, new_claims
from phasedask.structures.radix_queue import EMPTY

UNREACHED = int(np.float64(np.inf).view(np.int64))
_REFILL = 1 << 18  # vertices at a time, which keeps the temporary arrays small
_FIRST_EFFORT = 1 << 18
_FIRST_LOOK = 1 << 11  # effort between two looks at the targets, at first


class Rules(NamedTuple):
    width: float = 0.0  # of a window; 0 for none
    cutoff: float = math.inf
    whole: bool = False
    targets: Array | None = None  # rising positions. The farthest of them is a cutoff too


class Stint(NamedTuple):
    """How long a thread works between two exchanges.

    Equal efforts take unequal times, and the shards would wait for the slowest. So within a factor
    of two of its `effort`, a thread goes by the clock.
    """

    effort: float
    seconds: float
    is_alone: bool  # no other shard has work, so it need not stop before it has something to send

    def is_over(self, effort: float, seconds: float) -> bool:
        return effort >= (self.effort / 2 if seconds >= self.seconds else 2 * self.effort)


class Standing(NamedTuple):
    """What the program knows of a shard after a round."""

    front: int
    wasteful: bool
    size: int
    done: float  # the part of `size` that is behind it
    unsettled_bytes: int
    farthest: float  # of its own targets so far, or infinity if the search has none
    may_be_rounded: bool


def bits_of(distance: float) -> int:
    return int.from_bytes(struct.pack("<d", distance + 0.0), "little", signed=True)


class Search(Gatherable):
    """Along `arcs`, which lead to the graph's own vertices and its ghosts."""

    counter = "relaxations"  # of the trace, for the arcs that are tried

    def __init__(
        self, plan: Plan, graph: GraphShard, arcs: Arcs, rules: Rules, threads: int
    ) -> None:
        super().__init__(plan, graph)
        self.arcs, self.rules, self.distances = arcs, rules, np.full(graph.size, UNREACHED)
        self._sent = self.distances[self.count :].copy()
        # Room that is never written takes no memory, and making more would cost a round.
        queues = radix_queue.new_queues(threads, 2 * self.count // threads)
        control, spilled = np.zeros(kernels.CONTROL_CELLS, np.int64), np.zeros(self.count, bool)
        self._frontier = Frontier(
            self.distances, queues, control, spilled, rules.width, rules.whole
        )
        control[CUTOFF], self._targets = bits_of(rules.cutoff), rules.targets
        self._has_all_targets = False
        if rules.targets is not None:
            self._targets = rules.targets[self._is_ours(rules.targets)] - self.first
            self._has_all_targets = len(self._targets) == len(rules.targets)
        self._efforts, self._claims = [0] * threads, new_claims(0, 0)
        self.size = len(arcs.targets) + self.count + 1
        self.front = EMPTY  # the least key that is due

    @property
    def wasteful(self) -> bool:
        """Whether the default has done so much again that it should go by exact order.

        Batches can be made to redo a hub after every step of a path. This bounds that work by a
        few passes over the graph.
        """
        return self.rules.width == 0 and self.passes > 4

    @property
    def passes(self) -> float:
        """The effort so far, in passes over the shard."""
        return sum(self._efforts) / self.size

    def offer_sources(self, sources: Array, starts: Array) -> None:
        """Those of all the rising sources that are ours, at these float distances."""
        ours = slice(*sources.searchsorted((self.first, self.first + self.count)).tolist())
        self.offer(sources[ours] - self.first, starts[ours].view(np.int64))

    def standing(self, front: int | None = None) -> Standing:
        """With the least `front` of all shards, this also measures what is settled for good."""
        done, nbytes = self.passes * self.size, 0
        if front is not None:
            share = np.count_nonzero(self.unsettled(front)) / self.count
            nbytes = int(share * 12 * len(self.arcs.targets)) + 16 * self.count
            done = (1 - share) * self.size
        is_large = bool(self._frontier.control[ROUNDED])
        return Standing(
            self.front, self.wasteful, self.size, done, nbytes, self._farthest(), is_large
        )

    def found(self) -> Array:
        """The distances of our own vertices."""
        return self.distances[: self.count].view(np.float64)

    def of_targets(self) -> Array:
        """The distances of our own targets, or without any of all our vertices."""
        return self.found() if self._targets is None else self.found()[self._targets]

    def cut_off(self, cutoff: float) -> Self:
        """Forget what was reached beyond the targets before their distances were known."""
        np.putmask(self.distances, self.distances > bits_of(cutoff), UNREACHED)
        return self

    def offer(self, vertices: Array, distances: Array) -> None:
        """Lower some of our own vertices. No `relax` may be running."""
        self._offer(vertices, distances)
        while self._frontier.control[OVERFLOW]:
            self._frontier.control[OVERFLOW] = 0
            queues, spilled = self._frontier.queues, self._frontier.spilled
            queues = radix_queue.enlarged(queues, int(np.count_nonzero(spilled)) // len(queues))
            self._frontier = self._frontier._replace(queues=queues)
            for first in range(0, self.count, _REFILL):
                vertices = first + np.flatnonzero(spilled[first : first + _REFILL])
                spilled[vertices] = False
                self._offer(vertices, self._forget(vertices))

    def begin_round(self, horizon: int, cutoff: float) -> None:
        control = self._frontier.control
        control[HORIZON], control[CUTOFF], control[HAS_NEWS] = horizon, bits_of(cutoff), 0
        control[LIMIT] = EMPTY
        self._claims = new_claims(0, len(self._efforts), is_open=True)

    def relax(self, task: Task, stint: Stint) -> int:
        """One thread's part of a round. Returns how many vertices it did."""
        batch = np.empty(kernels.BATCH_CELLS, np.int64)
        lowered = np.empty(kernels.LOWERED_CELLS, np.int64)
        wasteful, effort, began = self.wasteful, 0, time.monotonic()
        most = 1 if wasteful else kernels.MOST_BATCH

        def relax_some(hand: Hand) -> int:
            nonlocal effort, began
            limits = 1 + stint.effort / 16, 2 * self.size, self._watch_targets()
            hand.tally[BUDGET] = budget = int(min(hand.tally[BUDGET], *limits))
            vertices, arcs = kernels.relax(self.arcs, self._frontier, most, batch, lowered, hand)
            spent = budget - int(hand.tally[BUDGET])
            task.counters[self.counter] += arcs
            self._efforts[task.partition] += spent
            effort += spent
            if stint.is_alone and not self._frontier.control[HAS_NEWS]:
                effort, began = 0, time.monotonic()
            is_over = stint.is_over(effort, time.monotonic() - began)
            if is_over or task.should_return() or self.wasteful != wasteful:
                close(hand.claims)
            return vertices

        return work_in_order(self._claims, task, relax_some, effort=_FIRST_EFFORT)

    def lowered_ghosts(self) -> tuple[Array, Array]:
        """The ghosts that have fallen since the last call, and their distances."""
        now = self.distances[self.count :]

        def lowered(cut: slice) -> tuple[Array, Array]:
            ghosts, distances = np.empty((2, cut.stop - cut.start), np.int64)
            count = kernels.list_lowered(now[cut], self._sent[cut], cut.start, ghosts, distances)
            return ghosts[:count], distances[:count].copy()

        ghosts, distances = zip(*thread_map(lowered, shares(len(now))), strict=True)
        return arrays.joined(ghosts), arrays.joined(distances)

    def unsettled(self, front: int, which: slice | Array = slice(None)) -> Array:
        """A mask of our own vertices that may yet fall, when no shard has a key below `front`."""
        keys = self.distances[: self.count][which]
        if self.rules.width:
            with np.errstate(over="ignore"):
                keys = np.floor(keys.view(np.float64) / self.rules.width).view(np.int64)
        return keys >= front

    def pack(self, front: int) -> tuple[Arcs, tuple[Array, Array]]:
        """For a gather: the arcs of the unsettled vertices, all distances, and which are due."""
        unsettled, degrees = self.unsettled(front), np.diff(self.arcs.offsets)
        arcs = some_arcs(
            self.arcs, arrays.offsets(degrees * unsettled), np.repeat(unsettled, degrees)
        )
        arcs = arcs._replace(targets=self.graph.positions()[arcs.targets])
        distances = self.distances[: self.count]
        return arcs, (distances, unsettled & (distances != UNREACHED))

    def joined(self, graph: GraphShard, payloads: list[Any]) -> Self:
        whole = type(self)(self.plan, graph, graph.arcs, self.rules, len(self._efforts))
        whole.distances[:], is_due = map(np.concatenate, zip(*payloads, strict=True))
        due = np.flatnonzero(is_due)
        whole.offer(due, whole._forget(due))
        return whole

    def outcome(self) -> list[Array]:
        return [self.distances[: self.count]]

    def snapshot(self) -> Snapshot | None:
        return Snapshot(self.positions(self._is_done(slice(None)).nonzero()[0]))

    def ranks_of(self, objects: Array) -> Array | None:
        """Distances stand in for them, since only windows need the least weight."""
        bits, cutoff = self.distances[objects], self._frontier.control[CUTOFF]
        is_done = (
            self._is_done(objects)
            if cutoff == UNREACHED
            else self._is_done(objects) & (bits <= cutoff)
        )
        return (np.maximum(bits, 1) * is_done).view(np.float64)  # a source has to be above 0

    def _is_done(self, which: slice | Array) -> Array:
        is_reached: Array = self.distances[: self.count][which] != UNREACHED
        return (
            is_reached if self.front == EMPTY else is_reached & ~self.unsettled(self.front, which)
        )

    def _is_ours(self, positions: Array) -> Array:
        return (positions >= self.first) & (positions < self.first + self.count)

    def _farthest(self) -> float:
        if self._targets is None:
            return math.inf
        return float(self.of_targets().max(initial=0))

    def _watch_targets(self) -> float:
        """Lower the cutoff if all targets are ours. Returns the effort until the next look."""
        if self._targets is None or not self._has_all_targets:
            return math.inf
        control = self._frontier.control
        control[CUTOFF] = min(control[CUTOFF], bits_of(self._farthest()))
        return max(_FIRST_LOOK + 4 * len(self._targets), sum(self._efforts) // 8)

    def _forget(self, vertices: Array) -> Array:
        known: Array = self.distances[vertices]
        self.distances[vertices] = UNREACHED
        return known

    def _offer(self, vertices: Array, distances: Array) -> None:
        vertices, distances = as_input(vertices, np.int32), as_input(distances, np.int64)

        def offer(cut: slice) -> int:
            scratch = np.empty(kernels.LOWERED_CELLS, np.int64)
            return kernels.offer(self._frontier, vertices[cut], distances[cut], scratch)

        fronts = thread_map(offer, shares(len(vertices)))
        self.front = fronts[0] if len(fronts) == 1 and not self.rules.width else offer(slice(0))
