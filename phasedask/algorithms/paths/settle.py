"""The rounds that lower distances until nothing changes.

By default a shard runs Dijkstra's algorithm on what it knows, for a band of work, and then tells
the owners of its ghosts. What they answer may lower vertices that were done, which are then done
again. The result is still Dijkstra's to the bit: float addition is monotone, so every order of
relaxations ends at the same distances.

With windows the shards keep in step instead: none goes past the earliest window of another.

A graph whose paths cross shards at every step makes rounds thin either way. Then what is unsettled
moves to shard 0, and the distances come back at the end.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.paths.search import UNREACHED, Rules, Search
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.engine.watch import Glimpse, Watched
from phasedask.graph.sharding import GraphPiece, GraphShard
from phasedask.structures.csr import Arcs, concatenated, some_arcs
from phasedask.structures.jit import Array
from phasedask.structures.radix_queue import EMPTY

SECONDS_PER_ARC = 1.5e-8
_BANDS = 12  # for one pass over a large shard: more waste less work, and cost more rounds


class PathsShard(Watched):
    search: Search
    own_search: Search  # set aside while shard 0 works on everything that was gathered
    distances: Array  # kept here once `search` goes on to the tree of paths
    whole: bool
    tight: Array
    tight_counts: Array
    parents: Array

    def __init__(self, sources: Array, lanes: int, piece: GraphPiece) -> None:
        self.graph, self.lanes = GraphShard(piece), lanes
        own = sources - self.graph.first
        # Our own sources, and their numbers among all sources.
        self.source_numbers = np.flatnonzero((own >= 0) & (own < self.graph.owned))
        self.sources = own[self.source_numbers]

    def begin(self, arcs: Arcs, rules: Rules, starts: Array) -> "State":
        """Start a search from the sources, at these distances."""
        self.search = Search(arcs, self.graph.size, rules, self.lanes)
        self.search.offer(self.sources, starts.astype(np.float64).view(np.int64))
        return state_of(self.search)

    def glimpse(self) -> Glimpse | None:
        if not hasattr(self, "search") or hasattr(self, "distances"):
            return None
        search = self.search
        is_done = ~search.unsettled(search.front) & (search.distances[: search.owned] != UNREACHED)
        return Glimpse(self.graph.first + np.flatnonzero(is_done))


class State(NamedTuple):
    front: int
    wasteful: bool
    size: int
    done: float  # the part of `size` that is behind it
    unsettled_bytes: int


def settle(run: Run, states: list[State], rules: Rules, lanes: int, counter: str) -> None:
    """Run rounds until no shard has a vertex that is due."""
    plan, gathered = run.plan, False
    while (front := min(state.front for state in states)) != EMPTY:
        alone = len(states) == 1
        horizons = _horizons([state.front for state in states], rules, plan.fuse)
        partitions = {
            shard: 0 if state.front > min(horizon, EMPTY - 1) else 1 if state.wasteful else lanes
            for shard, (state, horizon) in enumerate(zip(states, horizons, strict=True))
        }
        band = math.inf if alone or rules.width else plan.band_seconds / SECONDS_PER_ARC
        watched = front if plan.may_gather and not alone else None
        states = run.round(Relax(horizons, band, watched, counter), partitions)
        run.advance(sum(state.done for state in states), sum(state.size for state in states))
        front = min(state.front for state in states)
        unsettled_bytes = sum(state.unsettled_bytes for state in states)
        if not alone and front != EMPTY and run.should_gather(unsettled_bytes):
            states, gathered = run.round(Gather(front))[:1], True
    if gathered:
        run.round(HandBack(), {shard: int(shard == 0) for shard in range(plan.shards)})


def _horizons(fronts: list[int], rules: Rules, fuse: bool) -> tuple[int, ...]:
    """The last window that each shard may open."""
    first, second = sorted([*fronts, EMPTY])[:2]
    if not rules.width:
        return (EMPTY,) * len(fronts)
    return tuple(second if fuse and front == first else first for front in fronts)


def state_of(search: Search, front: int | None = None) -> State:
    """With the least `front` of all shards, this also measures what is settled for good."""
    if front is None:
        return State(search.front, search.wasteful, search.size, search.passes * search.size, 0)
    share = np.count_nonzero(search.unsettled(front)) / search.owned
    nbytes = int(share * 12 * len(search.arcs.targets)) + 16 * search.owned
    return State(search.front, search.wasteful, search.size, (1 - share) * search.size, nbytes)


@dataclass(frozen=True)
class Begin(Step[PathsShard, State]):
    rules: Rules

    def reconcile(self, shard: PathsShard, inbox: Mapping[int, None]) -> State:
        return shard.begin(shard.graph.arcs, self.rules, np.zeros(len(shard.sources)))


@dataclass(frozen=True)
class Relax(Step[PathsShard, State]):
    horizons: tuple[int, ...]
    band: float  # the least effort between two exchanges
    front: int | None
    counter: str

    def prepare(self, shard: PathsShard) -> None:
        shard.search.begin_round(self.horizons[shard.graph.shard])

    def process(self, shard: PathsShard, task: Task) -> int:
        effort = max(self.band, shard.search.size / _BANDS / task.partitions)
        vertices, relaxed = shard.search.relax(task, effort)
        task.counters[self.counter] += relaxed
        return vertices

    def send(self, shard: PathsShard) -> Mapping[int, tuple[Array, Array]]:
        return shard.graph.to_owners(*shard.search.lowered_ghosts())

    def reconcile(self, shard: PathsShard, inbox: Mapping[int, tuple[Array, Array]]) -> State:
        # Even with no messages, an offer makes room for what spilled and finds the front.
        for vertices, distances in inbox.values() or [(np.empty(0), np.empty(0))]:
            shard.search.offer(vertices, distances)
        return state_of(shard.search, self.front)


class Unsettled(NamedTuple):
    arcs: Arcs  # of the unsettled vertices only, to positions in the whole graph
    distances: Array
    due: Array


@dataclass(frozen=True)
class Gather(Step[PathsShard, State]):
    front: int

    def send(self, shard: PathsShard) -> Mapping[int, Unsettled]:
        search = shard.search
        unsettled, degrees = search.unsettled(self.front), np.diff(search.arcs.offsets)
        offsets = np.r_[0, np.cumsum(degrees * unsettled)]
        arcs = some_arcs(search.arcs, offsets, np.repeat(unsettled, degrees))
        arcs = arcs._replace(targets=shard.graph.positions()[arcs.targets])
        distances = search.distances[: search.owned]
        return {0: Unsettled(arcs, distances, unsettled & (distances != UNREACHED))}

    def reconcile(self, shard: PathsShard, inbox: Mapping[int, Unsettled]) -> State:
        if inbox:
            arcs, distances, due = zip(*inbox.values(), strict=True)
            known, vertices = np.concatenate(distances), np.flatnonzero(np.concatenate(due))
            whole = Search(concatenated(arcs), len(known), shard.search.rules, shard.lanes)
            whole.distances[:] = known
            whole.requeue(vertices)
            shard.own_search, shard.search = shard.search, whole
        return state_of(shard.search)


class HandBack(Step[PathsShard, None]):
    def send(self, shard: PathsShard) -> Mapping[int, Array]:
        distances, shard.search = shard.search.distances, shard.own_search
        return dict(enumerate(np.split(distances, shard.graph.bounds[1:-1])))

    def reconcile(self, shard: PathsShard, inbox: Mapping[int, Array]) -> None:
        shard.search.distances[: shard.graph.owned] = inbox[0]
