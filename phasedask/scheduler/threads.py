"""Runs blocks on threads of this process, which all share one table of values."""

import queue
import time
from array import array
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

from phasedask.engine.place import abandon_thread_pool, thread_pool
from phasedask.scheduler.blocks import Block, Report, kind_totals, run_tasks
from phasedask.scheduler.driver import Driver
from phasedask.scheduler.tasks import Entry, TaskGraph

_QUICK_SECONDS = 3e-5  # threads would only fight for the interpreter over tasks this quick
_OVERDUE_SECONDS = 0.025
_POLL_SECONDS = 0.1  # on Windows, Ctrl-C does not end a wait


class Threads(Driver):
    block_seconds, latency, slow_seconds, workers = 0.005, 2e-4, 1e-3, 1

    def __init__(
        self, graph: TaskGraph, fuse: bool, threads: int, pool: Executor | None = None
    ) -> None:
        # New threads would lack the thread-local state, and the warm memory, of earlier calls.
        self.threads, self._pool = threads, pool or thread_pool(threads)
        super().__init__(graph, fuse)
        self._values: dict[int, Any] = {}
        self._reports = queue.SimpleQueue[Report | BaseException]()
        self._unbegun: dict[int, Iterator[Entry]] = {}  # of the running blocks of several tasks

    def is_shared(self, weight: float) -> bool:
        return weight >= _QUICK_SECONDS

    def has_room_for(self, weight: float) -> bool:
        return self.busy_threads() < self.threads and (self.is_shared(weight) or not self._unbegun)

    def busy_threads(self) -> int:
        return len(self.running)

    def new_block(self, tasks: list[int]) -> Block:
        block, entries = super().new_block(tasks), self.graph.entries_of(tasks)
        unbegun = iter(entries)
        if len(tasks) > 1:
            self._unbegun[block.number] = unbegun
        self._pool.submit(self._run, block.number, entries, unbegun)
        return block

    def submit(self, blocks: list[Block]) -> None:
        """Each was started as it was cut."""

    def next_reports(self) -> list[Report]:
        try:
            found = self._reports.get(timeout=_OVERDUE_SECONDS if self._unbegun else _POLL_SECONDS)
        except queue.Empty:
            return self._recall_overdue()
        if isinstance(found, BaseException):
            raise found
        self._unbegun.pop(found.block, None)
        return [found, *self._recall_overdue()]

    def forget(self, tasks: list[int]) -> None:
        for task in tasks:
            self._values.pop(task, None)

    def follow_dask(self) -> None:
        self.take_dask_order()

    def wanted_values(self) -> list[Any]:
        return [self._values[task] for task in self.graph.wanted]

    def close(self) -> None:
        for entries in self._unbegun.values():
            list(entries)
        self.leave_pool()
        self._values = {}  # a traceback would keep them alive

    def leave_pool(self) -> None:
        if self.running:
            abandon_thread_pool(self.threads)

    def _run(self, block: int, entries: list[Entry], unbegun: Iterator[Entry]) -> None:
        start, began, seconds = time.time(), time.perf_counter(), 3 * self.block_seconds
        users, times = self.frontier.users, array("f")
        try:
            run_tasks(unbegun, self._values, users, seconds, self.graph.noun, times)
        except BaseException as error:
            self._reports.put(error)
            return
        kinds = [(kind, *total, 0) for kind, total in kind_totals(entries, times).items()]
        finished, seconds = len(times), time.perf_counter() - began
        self._reports.put(Report(block, finished, "local", start, seconds, kinds, times.tobytes()))

    def _recall_overdue(self) -> list[Report]:
        """Take back what waits behind a slow task, and let out what has finished before it."""
        reports, now = [], time.time()
        for number in list(self._unbegun):
            if now - (block := self.running[number]).submitted > _OVERDUE_SECONDS:
                begun = len(block.tasks) - len(list(self._unbegun.pop(number)))
                if begun:  # or else its own report will give all back
                    reports.append(Report(number, begun - 1, "local", 0, 0, (), is_busy=True))
        return reports
