"""Runs blocks on threads, for a call that is made inside a task on a cluster's worker.

Dask would run that call's tasks on the cluster, where they may secede and wait for others. So the
threads pass for the worker's. Once one of them secedes, the caller gives up its own thread too,
which may be the only one that could run what they wait for.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

from phasedask.engine.cluster.internals import TaskPool, each_in_the_pool, thread_given_up
from phasedask.engine.progress import Progress
from phasedask.scheduler.blocks import Report
from phasedask.scheduler.tasks import Entry, TaskGraph
from phasedask.scheduler.threads import Threads


class ThreadsInTask(Threads):
    _pool: TaskPool

    def __init__(self, graph: TaskGraph, fuse: bool, threads: int) -> None:
        super().__init__(graph, fuse, threads, TaskPool(threads))
        self._until_the_end = contextlib.ExitStack()

    def run(self, progress: Progress) -> list[Any]:
        with self._until_the_end:
            return super().run(progress)

    def busy_threads(self) -> int:
        return len(self.running) - self._pool.count_seceded()

    def next_reports(self) -> list[Report]:
        if self._pool.count_seceded():
            self._until_the_end.enter_context(thread_given_up())
        return super().next_reports()

    def leave_pool(self) -> None:
        self._pool.abandon()

    def _run(self, block: int, entries: list[Entry], unbegun: Iterator[Entry]) -> None:
        super()._run(block, entries, each_in_the_pool(unbegun))
