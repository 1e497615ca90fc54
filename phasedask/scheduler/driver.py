"""The loop that cuts blocks, has them run, and learns from each how large the next should be.

There is no barrier. A block is sent as soon as its inputs are finished and a thread could use it.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import dask.order
from dask.task_spec import DataNode, GraphNode, Task, TaskRef

from phasedask.engine.collections.remote import as_it_is
from phasedask.engine.progress import Progress
from phasedask.scheduler.blocks import Block, Report
from phasedask.scheduler.costs import Costs
from phasedask.scheduler.frontier import Frontier
from phasedask.scheduler.tasks import TaskGraph, collector_paused

_SOON_ORDERED = 500  # tasks


class Driver(ABC):
    """A subclass runs the blocks in one kind of place."""

    block_seconds: float  # that a block should take
    latency: float  # from sending an empty block to hearing of it
    slow_seconds: float  # tasks of this mean gain next to nothing from blocks
    workers: int
    threads: int  # of all workers together
    on_trial = 1  # see `Costs`

    def __init__(self, graph: TaskGraph, fuse: bool) -> None:
        self.graph, self.fuse, self.frontier = graph, fuse, Frontier(graph)
        kinds = [kind for task, kind in enumerate(graph.kinds) if task not in graph.futures]
        limits = self.block_seconds, self.slow_seconds, self.threads, self.on_trial
        self.costs = Costs(kinds, len(graph.kind_names), *limits)
        self.running: dict[int, Block] = {}
        self.ended: list[tuple[Block, Report, float]] = []  # with the time of hearing it
        self.block_of: list[int | None] = [None] * len(graph)
        self.notes: list[str] = []
        self.order: Sequence[float] = [0] * (
            len(graph) == 1
        )  # each task's place in Dask's, if known
        self._is_ordered = len(graph.wanted) >= len(graph)  # then no order frees anything

    @abstractmethod
    def submit(self, blocks: list[Block]) -> None: ...

    @abstractmethod
    def next_reports(self) -> list[Report]:
        """Waits a short while at most. Raises what a task has raised."""

    @abstractmethod
    def forget(self, tasks: list[int]) -> None:
        """Drop these tasks' values."""

    @abstractmethod
    def has_room_for(self, weight: float) -> bool:
        """Whether to send one more block, which would begin with a task of this weight."""

    @abstractmethod
    def follow_dask(self) -> None:
        """Called before each cut while the tasks that are left are known to be slow."""

    @abstractmethod
    def wanted_values(self) -> list[Any]: ...

    @abstractmethod
    def close(self) -> None:
        """Cancel what is left, without waiting for it."""

    def run(self, progress: Progress) -> list[Any]:
        """The values of the graph's wanted tasks."""
        try:
            # Large values that the first tasks made out of order would stay for long.
            if self.graph.has_chunks or len(self.graph) <= _SOON_ORDERED:
                self.take_dask_order()
            while left := self.frontier.unfinished:
                if self.fuse and self.costs.seconds_left > left * self.slow_seconds:
                    self.follow_dask()
                self.submit(self.cut_blocks())
                for report in self.next_reports():
                    self.take_in(report)
                if progress.is_due():
                    progress.advance(self.share_done())
                    progress.draw(len(self.ended), "block")
            return self.wanted_values()
        finally:
            progress.close()
            self.close()

    @collector_paused()
    def take_dask_order(self) -> None:
        """It keeps fewer values alive than ours, but finding it outlasts quick tasks."""
        if self._is_ordered:
            return
        self._is_ordered, keys, nodes = True, self.graph.names, dict[Any, GraphNode]()
        for key, (function, _), needs in zip(keys, self.graph.calls, self.graph.needs, strict=True):
            # Dask leaves out shared constants. As tasks they can make the time quadratic.
            if function is as_it_is and not needs:
                nodes[key] = DataNode(key, None)
            else:
                nodes[key] = Task(key, as_it_is, *[TaskRef(keys[need]) for need in needs])
        order = dask.order.order(nodes)
        self.order = [order[key] for key in keys]
        self.frontier.prefer(self.order)

    def cut_blocks(self) -> list[Block]:
        """The frontier is shared among as many threads as its work pays for."""
        ready, weights, kinds = self.frontier.ready, self.costs.weights, self.graph.kinds
        blocks, seconds = [], self.block_seconds * self.fuse
        if ready:
            parts = self.parts_for(len(ready), weights[kinds[ready[-1]]])
            starts = math.ceil(len(ready) / parts)
        while ready and self.has_room_for(weight := weights[kinds[ready[-1]]]):
            has_idle = len(self.running) + math.ceil(len(ready) / starts) < self.threads
            fork_seconds = 2 * self.latency if has_idle and self.is_shared(weight) else math.inf
            tasks = self.frontier.cut(weights, seconds, starts, fork_seconds, self.admission())
            blocks.append(self.new_block(tasks))
        return blocks

    def share_done(self) -> float:
        return self.costs.share_done()

    def admission(self) -> Callable[[int], bool] | None:
        """For the next block. See `Frontier.cut`."""
        return None

    def parts_for(self, tasks: int, weight: float) -> int:
        parts = min(int(tasks * weight / self.latency), self.threads)
        return max(parts, 1) if self.is_shared(weight) else 1

    def is_shared(self, weight: float) -> bool:
        """Whether tasks of this weight gain from a second thread."""
        return True

    def next_number(self) -> int:
        return len(self.ended) + len(self.running)

    def new_block(self, tasks: list[int]) -> Block:
        number = self.next_number()
        needs = self.graph.needs
        block_of = self.block_of
        for task in tasks:
            block_of[task] = number
        sources: Any = {block_of[need] for task in tasks for need in needs[task]} - {number, None}
        self.running[number] = Block(number, tasks, sources, time.time())
        return self.running[number]

    def take_in(self, report: Report) -> None:
        if (block := self.running.get(report.block)) is None:
            return  # it was run again, after a worker was lost
        begun = report.finished + report.is_busy
        self.frontier.give_back(block.tasks[begun:])
        for task in block.tasks[begun:]:
            self.block_of[task] = None
        del block.tasks[begun:]
        finished, block.finished = block.tasks[block.finished : report.finished], report.finished
        if report.is_busy:
            self.frontier.begin(block.tasks[-1])
            self.costs.distrust(self.graph.kinds[block.tasks[-1]])
        else:
            self.costs.note(report)
            self.ended.append((self.running.pop(report.block), report, time.time()))
        self.forget(self.frontier.finish(finished))
