"""The paper's method on a graph, for vertices and for edges alike, on `stages.wakeups`.

What a shard tells others is the changes in the values of their ghosts. A dense core crosses between
shards at every step. If rounds stay thin and the graph fits, it moves to shard 0, which starts
again alone.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from phasedask.algorithms.stages.wakeups import NOTHING, State, Waker, wake_rounds
from phasedask.engine.run import Run
from phasedask.graph.ghosts import GhostFeed
from phasedask.graph.sharding import GraphPiece, GraphShard
from phasedask.structures.csr import Arcs, concatenated
from phasedask.structures.jit import Array

SECONDS_PER_ARC = 2e-8


class GraphWaker(Waker):
    def __init__(self, graph: GraphShard, ready: Array, fuse: bool) -> None:
        super().__init__(graph.size, ready, fuse)
        self.feed = GhostFeed(graph, self.values())

    @abstractmethod
    def values(self) -> Array:
        """What other shards have to know of each vertex."""

    @abstractmethod
    def note_ghosts(self, ghosts: Array, values: Array) -> Array:
        """Note these ghosts' new values, and return the vertices to be listed."""

    def news(self) -> Mapping[int, tuple[Array, Array]]:
        return self.feed.changes(self.values())

    def take_in(self, inbox: Mapping[int, tuple[Array, Array]]) -> Array:
        woken = [self.note_ghosts(*news) for news in self.feed.received(inbox)]
        return np.concatenate([NOTHING, *woken])


class Waking(Protocol):
    graph: GraphShard
    stage: Any

    def luggage(self) -> Any:
        """What has to move with the shard's arcs."""

    def adopt(self, graph: GraphShard, luggage: list[Any]) -> None: ...


def wake_all(
    run: Run, plant: Callable[[dict[int, int]], list[State]], effort: int, nbytes: int
) -> list[int]:
    """Returns the shards that hold the answer.

    `plant(partitions)` gives each of those shards a `Waker`. `effort` is about what all will take.
    """
    plan, run.trace.counters["test_and_sets"] = run.plan, 0
    partitions = plan.spread(effort * SECONDS_PER_ARC)
    states, before = plant(partitions), len(run.trace.rounds)
    if wake_rounds(run, states, partitions, effort, gather_bytes=nbytes):
        run.exchange(_gather, _adopt)
        partitions = {0: plan.partitions(effort * SECONDS_PER_ARC)}
        wake_rounds(run, plant(partitions), partitions, effort)
    if not plan.fuse and plan.shards == 1:
        run.trace.phases = len(run.trace.rounds) - before
    return list(partitions)


def _gather(shard: Waking) -> Mapping[int, tuple[Arcs, Any]]:
    shard.stage = None
    return {0: (shard.graph.rows(np.arange(shard.graph.owned)), shard.luggage())}


def _adopt(shard: Waking, inbox: Mapping[int, tuple[Arcs, Any]]) -> None:
    if inbox:
        rows, luggage = zip(*inbox.values(), strict=True)
        whole = GraphPiece(concatenated(rows), 0, shard.graph.bounds[[0, -1]])
        shard.adopt(GraphShard(whole), list(luggage))
