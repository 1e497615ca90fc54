"""Gives blocks to a Dask cluster as ordinary tasks, which Dask places, steals, spills and recovers.

Each block sends a small report as an event, so values stay on the workers. Slow tasks gain nothing
from blocks, and would lose by coming one report at a time. Once they are all that is left, Dask
gets them together, and orders and queues them as it always does.
"""

import contextlib
import queue
import time
import uuid
from collections.abc import Mapping
from functools import partial
from typing import Any

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from distributed import Client, Future

from phasedask.engine.distributed_internals import pickled
from phasedask.engine.progress import Progress
from phasedask.engine.roster import Roster, timeout
from phasedask.errors import ClusterError
from phasedask.scheduler.blocks import Block, Report
from phasedask.scheduler.costs import LARGE_BYTES
from phasedask.scheduler.driver import Driver
from phasedask.scheduler.tasks import TaskGraph
from phasedask.scheduler.worker import Bundle, Order, run_block

_DASK_SECONDS = 0.001  # that Dask's scheduler spends on a task
_SLOW_SECONDS = 0.025  # beside which its wait from one task to the next matters little
_FEW_TASKS = 50  # Dask runs so many in less time than measuring them would take
_BEARABLE_SECONDS = 1  # of Dask's overhead, that a wrong guess may cost
_POLL_SECONDS = 0.25
_SILENT_SECONDS = 2  # without a report, after which the tasks count as slow

_inboxes: dict[str, "queue.SimpleQueue[Any]"] = {}  # by run


class Cluster(Driver):
    latency = 0.01

    def __init__(self, graph: TaskGraph, fuse: bool, client: Client, wait: float | None) -> None:
        self._client, self._roster, self._id = client, Roster(client), uuid.uuid4().hex
        self._wait = timeout("connect") if wait is None else wait
        self._count_threads()
        # Many threads would swamp the scheduler, unless their tasks are longer.
        self.slow_seconds = max(_SLOW_SECONDS, _DASK_SECONDS * self.threads)
        self.block_seconds = 4 * self.slow_seconds
        super().__init__(graph, fuse)
        self._given = graph.futures
        self._keys: dict[int, Any] = {}  # by block
        self._futures: dict[int, Future[Any]] = {}  # of the blocks whose values are needed
        self._live: dict[int, int] = {}  # how many of those each has
        self._large = self._large_futures()
        self._is_handed_over, self._heard = False, time.monotonic()
        self._reason = ""  # for handing the rest over, once there is one
        self._has_noted_ends = False  # whether blocks leave something on the scheduler
        self._inbox, self._topic = queue.SimpleQueue[Any](), f"phasedask-{client.id}"

    def run(self, progress: Progress) -> list[Any]:
        _inboxes[self._id] = self._inbox
        self._client.subscribe_topic(self._topic, _receive)
        return super().run(progress)

    def cut_blocks(self) -> list[Block]:
        if self.fuse and len(self.graph) - len(self._given) <= _FEW_TASKS:
            self._reason = "the graph is small"
        if self._reason and not self._is_handed_over:
            self._hand_over()
        self.can_join = self._can_join if self._large or self.graph.annotations else None
        if self.graph.annotations:
            self.frontier.ready.sort(key=lambda task: self._annotations(task).get("priority", 0))
        return [] if self._is_handed_over else super().cut_blocks()

    def has_room_for(self, weight: float) -> bool:
        """Twice the threads hide the latency. An adaptive cluster has to see more to grow."""
        ahead = min(self.costs.seconds_left / self.block_seconds / 8, 100 * self.threads)
        return len(self.running) < max(2 * self.threads, ahead * (weight < self.block_seconds))

    def submit(self, blocks: list[Block]) -> None:
        self._submit(blocks, held=blocks)

    def next_reports(self) -> list[Report]:
        try:
            found = [self._inbox.get(timeout=_POLL_SECONDS)]
        except queue.Empty:
            self._count_threads()
            silence = time.monotonic() - self._heard
            if (
                self.fuse
                and self.frontier.ready
                and silence > max(_SILENT_SECONDS, self._dask_overhead())
            ):
                self._reason = "no task had finished for a while"
            return []
        while not self._inbox.empty():
            found.append(self._inbox.get())
        for block in (own for own in found if not isinstance(own, Report)):
            if block in self._futures:  # or else we have let go of it
                _raise_error_of(self._futures[block])
        self._heard = time.monotonic()
        if self._heard - self._counted > 1:
            self._count_threads()
        return [own for own in found if isinstance(own, Report)]

    def take_in(self, report: Report) -> None:
        if report.block in self.running:
            self._live[report.block] = report.finished
            self._large.update(report.large)
        super().take_in(report)

    def forget(self, tasks: list[int]) -> None:
        for task in tasks:
            if (block := self.block_of[task]) is not None:
                self._live[block] -= 1
                if not self._live[block] and block in self._futures:
                    self._futures.pop(block).release()

    def follow_dask(self) -> None:
        # A few slow tasks are too little evidence to give up the gain on a million.
        if self._dask_overhead() < max(4 * self.costs.seconds_run, _BEARABLE_SECONDS):
            self._reason = "the tasks were slow"

    def wanted_values(self) -> list[Any]:
        blocks = {task: self.block_of[task] for task in self.graph.wanted}
        futures = {
            task: self._given[task] if block is None else self._futures[block]
            for task, block in blocks.items()
        }
        distinct = {future.key: future for future in futures.values()}
        values = dict(zip(distinct, self._client.gather(list(distinct.values())), strict=True))
        found = ((task, values[futures[task].key]) for task in self.graph.wanted)
        return [own.values[task] if isinstance(own, Bundle) else own for task, own in found]

    def close(self) -> None:
        del _inboxes[self._id]
        while self._futures:
            self._futures.popitem()[1].release()
        if self._has_noted_ends:
            with contextlib.suppress(ClusterError):
                self._roster.ask("set_metadata", keys=["phasedask", self._id], value=None)

    def _count_threads(self) -> None:
        workers = self._roster.workers() or self._roster.await_first(self._wait)
        self.workers, self.threads = len(workers), sum(own["nthreads"] for own in workers.values())
        self._counted = time.monotonic()

    def _dask_overhead(self) -> float:
        return self.frontier.unfinished * _DASK_SECONDS

    def _large_futures(self) -> set[int]:
        """One that is unfinished may yet turn out to be."""
        keys = [future.key for future in self._given.values() if future.status == "finished"]
        sizes = self._client.nbytes(keys, summary=False) if keys else {}
        given = self._given.items()
        return {task for task, own in given if sizes.get(own.key, LARGE_BYTES) >= LARGE_BYTES}

    def _annotations(self, task: int) -> Mapping[str, Any]:
        return self.graph.annotations.get(task, {})

    def _can_join(self, first: int, task: int) -> bool:
        """A block draws its inputs to one worker, has one set of annotations, and fails whole."""
        annotations, needs = self._annotations(first), self.graph.needs
        if annotations != self._annotations(task) or annotations.get("retries"):
            return False
        return all(need in needs[first] for need in self._large.intersection(needs[task]))

    def _hand_over(self) -> None:
        """Not while a block may yet stop early, since tasks could not name their inputs."""
        self.fuse = False  # so that no more such blocks are cut
        if any(len(own.tasks) > 1 for own in self.running.values()):
            return
        rest = self._unsent_in_order()
        blocks, wanted = [self.new_block([task]) for task in rest], set(self.graph.wanted)
        self._submit(blocks, held=[own for own in blocks if own.tasks[0] in wanted])
        for block in set(self._futures) - {self.block_of[task] for task in wanted}:
            self._futures.pop(block).release()
        self._is_handed_over = True
        if rest:
            self.notes.append(
                f"{self._reason}, so Dask got the last {len(rest):,} together, each alone"
            )

    def _unsent_in_order(self) -> list[int]:
        tasks = (task for phase in self.graph.phases() for task in phase)
        return [task for task in tasks if self.block_of[task] is None and task not in self._given]

    def _submit(self, blocks: list[Block], held: list[Block]) -> None:
        if not blocks:
            return
        layers: dict[str, tuple[dict[Any, Task], Mapping[str, Any]]] = {}
        for block in blocks:
            task, annotations = self._task_for(block), self._annotations(block.tasks[0])
            layers.setdefault(repr(annotations), ({}, annotations))[0][task.key] = task
        graph: Any = next(iter(layers.values()))[0]
        if self.graph.annotations:
            made = {
                name: MaterializedLayer(own, dict(notes)) for name, (own, notes) in layers.items()
            }
            graph = HighLevelGraph(made, {name: set() for name in made})
        futures = self._client.get(graph, [self._keys[own.number] for own in held], sync=False)
        for block, future in zip(held, futures, strict=True):
            self._futures[block.number] = future
            future.add_done_callback(partial(_watch, self._inbox, block.number))

    def _task_for(self, block: Block) -> Task:
        graph, entries = self.graph, self.entries_of(block.tasks)
        inputs: dict[Any, int] = {}
        for need in {need: None for task in block.tasks for need in graph.needs[task]}:
            if (source := self.block_of[need]) != block.number:
                inputs[self._given[need].key if source is None else self._keys[source]] = need
        tasks: Any = entries[0]
        if len(entries) > 1:
            self._has_noted_ends = True
            tasks = pickled((entries, {task: self.frontier.users[task] for task in block.tasks}))
        seconds = 3 * self.block_seconds
        order = Order(
            self._topic, self._id, block.number, graph.noun, seconds, [*inputs.values()], tasks
        )
        key = self._keys[block.number] = self._key_for(block)
        return Task(key, run_block, order, *map(TaskRef, inputs))

    def _key_for(self, block: Block) -> Any:
        """Like the user's key, since Dask queues tasks and estimates their time by their names."""
        name, kind = self.graph.names[block.tasks[0]], self.graph.kinds[block.tasks[0]]
        if len(block.tasks) > 1:
            return f"{self.graph.kind_names[kind]}-block-0{self._id}", block.number
        if self.graph.noun == "task" and type(name) is tuple and name and type(name[0]) is str:
            return f"{name[0]}-0{self._id}", block.number
        return f"{self.graph.kind_names[kind]}-0{self._id}", block.number


def _watch(inbox: "queue.SimpleQueue[Any]", block: int, future: "Future[Any]") -> None:
    if future.status in ("error", "cancelled"):
        inbox.put(block)


def _receive(event: tuple[float, Any]) -> None:
    run, *report = event[1]
    if (inbox := _inboxes.get(run)) is not None:
        inbox.put(Report(*report))


def _raise_error_of(future: "Future[Any]") -> None:
    if future.status == "error":  # `result` would raise it inside a coroutine
        raise future.exception().with_traceback(future.traceback())
    future.result()
