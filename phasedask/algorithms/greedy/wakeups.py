"""The rounds of the paper's method, for vertices and for edges alike.

Within a shard, threads wake one another's objects through a worklist, until nothing is ready. What
changed for another shard's ghosts is sent at the end of the round, and wakes objects there. So
rounds follow how often the dependences cross between shards, not their depth.

A dense core crosses at every step. If rounds stay thin and the graph fits, it moves to shard 0,
which starts again alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.graph.ghosts import GhostFeed
from phasedask.graph.sharding import GraphPiece, GraphShard
from phasedask.structures import worklist
from phasedask.structures.csr import Arcs, concatenated
from phasedask.structures.jit import Array
from phasedask.structures.worklist import EFFORT, TESTS, Hand

SECONDS_PER_ARC = 2e-8
_SLICE = 1 << 19  # arcs between two looks at the clock


class State(NamedTuple):
    ready: int
    effort: int  # so far, in arcs


class Waker(ABC):
    """A shard's stage."""

    def __init__(self, graph: GraphShard, ready: Array, fuse: bool) -> None:
        self.work, self.efforts = worklist.new_worklist(graph.size, fuse), [0]
        self.feed = GhostFeed(graph, self.values())
        worklist.add_between_rounds(self.work, ready)

    @abstractmethod
    def values(self) -> Array:
        """What other shards have to know of each vertex."""

    @abstractmethod
    def worker(self, hand: Hand) -> Callable[[int], int]:
        """For one thread: processes listed vertices up to a given effort, and counts them."""

    @abstractmethod
    def take_in(self, ghosts: Array, values: Array) -> Array:
        """Note these ghosts' new values, and return the vertices to be listed."""

    def state(self) -> State:
        return State(worklist.size_of(self.work), sum(self.efforts))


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
    plan, counters = run.plan, run.trace.counters
    counters["test_and_sets"], rounds = 0, 0
    partitions = plan.spread(effort * SECONDS_PER_ARC)
    states = plant(partitions)
    while any(state.ready for state in states):
        busy = {shard: count * bool(states[shard].ready) for shard, count in partitions.items()}
        states, rounds = run.round(WakeUp(), busy), rounds + 1
        run.advance(sum(state.effort for state in states), effort)
        if len(states) > 1 and any(state.ready for state in states) and run.should_gather(nbytes):
            run.round(Gather())
            partitions = {0: plan.partitions(effort * SECONDS_PER_ARC)}
            states = plant(partitions)
    if not plan.fuse and plan.shards == 1:
        run.trace.phases = rounds
    return list(partitions)


class WakeUp(Step[Waking, State]):
    def process(self, shard: Waking, task: Task) -> int:
        hand, processed = worklist.new_hand(), 0
        work = shard.stage.worker(hand)
        while count := work(int(hand.counts[EFFORT]) + _SLICE):
            processed += count
            if task.cancelled.is_set() or (shard.stage.work.fused and task.should_return()):
                break
        task.counters["test_and_sets"] += int(hand.counts[TESTS])
        shard.stage.efforts.append(int(hand.counts[EFFORT]))
        return processed

    def send(self, shard: Waking) -> Mapping[int, tuple[Array, Array]]:
        return shard.stage.feed.changes(shard.stage.values())

    def reconcile(self, shard: Waking, inbox: Mapping[int, tuple[Array, Array]]) -> State:
        waker: Waker = shard.stage
        woken = [waker.take_in(*news) for news in waker.feed.received(inbox)]
        worklist.add_between_rounds(waker.work, np.concatenate([np.empty(0, np.int32), *woken]))
        waker.efforts = [sum(waker.efforts)]
        return waker.state()


@dataclass(frozen=True)
class Gather(Step[Waking, None]):
    def send(self, shard: Waking) -> Mapping[int, tuple[Arcs, Any]]:
        shard.stage = None
        return {0: (shard.graph.rows(np.arange(shard.graph.owned)), shard.luggage())}

    def reconcile(self, shard: Waking, inbox: Mapping[int, tuple[Arcs, Any]]) -> None:
        if inbox:
            rows, luggage = zip(*inbox.values(), strict=True)
            whole = GraphPiece(concatenated(rows), 0, shard.graph.bounds[[0, -1]])
            shard.adopt(GraphShard(whole), list(luggage))
