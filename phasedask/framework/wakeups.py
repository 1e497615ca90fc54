"""Asynchronous wake-ups: the last of an object's blockers to finish puts it on a worklist.

Within a shard, threads wake one another's objects until nothing is ready. What concerns another
shard is sent at the end of the round, and wakes objects there. So rounds follow how often the
dependences cross between shards, not their depth.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from phasedask.engine.run import Run, become
from phasedask.engine.step import Task
from phasedask.framework.gather import Part, gathered
from phasedask.framework.loops import Loop, Status, budgets, run_loop
from phasedask.framework.shard import Host, Stage
from phasedask.graph.ghosts import GhostFeed
from phasedask.structures import worklist
from phasedask.structures.csr import Arcs
from phasedask.structures.jit import Array
from phasedask.structures.worklist import EFFORT, STOP_AT, TAKEN, TESTS, Buffer

NOTHING = np.empty(0, np.int32)


class Waker(Loop[Host]):
    """An algorithm writes `worker`, `woken_by` and `send`, and enlists what is ready at first."""

    def __init__(self, host: Host, objects: int) -> None:
        super().__init__(host)
        self.worklist = worklist.new_worklist(objects, self.plan.fuse)
        self.efforts: list[int] = []

    @abstractmethod
    def worker(self, task: Task) -> Callable[[Buffer], None]:
        """For one thread: a kernel that processes each `next_batch`."""

    @abstractmethod
    def woken_by(self, inbox: Mapping[int, Any]) -> Array:
        """Take in the other shards' messages, and return the objects to be listed."""

    def enlist(self, objects: Array) -> None:
        worklist.add_between_rounds(self.worklist, objects)

    def partitions(self) -> int:
        return self.plan.threads if worklist.size_of(self.worklist) else 0

    def work(self, task: Task) -> int:
        buffer, kernel = worklist.new_buffer(self.worklist), self.worker(task)
        for budget in budgets(task, self.first_effort):
            buffer.counts[STOP_AT], taken = buffer.counts[EFFORT] + budget, buffer.counts[TAKEN]
            kernel(buffer)
            if buffer.counts[TAKEN] == taken or (self.plan.fuse and task.should_return()):
                break
        self.count_work(buffer, task)
        return int(buffer.counts[TAKEN])

    def count_work(self, buffer: Buffer, task: Task) -> None:
        if buffer.counts[TESTS]:
            task.counters["test_and_sets"] += int(buffer.counts[TESTS])
        self.efforts.append(int(buffer.counts[EFFORT]))

    def receive(self, inbox: Mapping[int, Any]) -> None:
        self.enlist(self.woken_by(inbox))

    def progress(self) -> float:
        self.efforts = [sum(self.efforts)]
        return self.efforts[0]


class GraphWaker(Waker[Part]):
    """One for a graph's vertices, which tells the other shards of changes in `read(vertices)`."""

    def __init__(self, host: Part, read: Callable[[Array], Array]) -> None:
        super().__init__(host, host.graph.size)
        self.feed = GhostFeed(host.graph, read)

    @abstractmethod
    def note_ghosts(self, ghosts: Array, values: Array, *beside: Array) -> Array:
        """Note these ghosts' new values, and return the vertices to be listed."""

    def send(self) -> Mapping[int, tuple[Array, ...]]:
        return self.feed.changes()

    def woken_by(self, inbox: Mapping[int, tuple[Array, ...]]) -> Array:
        woken = [self.note_ghosts(*changes) for changes in self.feed.received(inbox)]
        return np.concatenate([NOTHING, *woken])


def wake_graph(
    run: Run,
    begin: Callable[[dict[int, int]], None],
    pack: Callable[[Part], tuple[Arcs, Any]],
    *,
    effort: int,
    seconds: float,
    nbytes: int,
    timed: bool = False,
    until: Callable[[list[Status]], bool] | None = None,
) -> int:
    """Wake a graph's vertices until none is ready or `until` says so. Returns the rounds taken.

    `begin(partitions)` makes a `Waker` of each of those shards. If rounds stay thin, the whole
    graph of about `nbytes` moves to shard 0, which begins again with what `pack` has sent along.
    """
    plan = run.plan

    def wake(partitions: dict[int, int]) -> bool:
        """Returns whether the graph should move."""
        should_move = False

        def is_over(statuses: list[Status]) -> bool:
            nonlocal should_move
            if (until and until(statuses)) or not any(status.partitions for status in statuses):
                return True
            should_move = len(statuses) > 1 and run.should_gather(nbytes)
            return should_move

        run_loop(run, "WakeUp", partitions, effort, until=is_over, timed=timed)
        become(run, Stage.leave, only=partitions)
        return should_move

    begin(plan.spread(seconds))
    before = len(run.trace.rounds)
    if wake(plan.spread(seconds)):
        with gathered(run, "the whole graph", pack):
            begin({0: plan.partitions(seconds)})
            wake({0: plan.partitions(seconds)})
    return sum(round_.objects > 0 for round_ in run.trace.rounds[before:])
