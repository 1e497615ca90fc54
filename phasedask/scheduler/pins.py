"""Sends a task to the worker that has an input which cannot travel."""

from collections.abc import Container, Iterable, Mapping
from typing import Any

from phasedask.scheduler.tasks import TaskGraph

NEEDED_ELSEWHERE = "a value that cannot be pickled was needed on another worker"


class Stranded(Exception):
    """Blocks have left such an input where its task cannot get at it. The message says how."""


class Pins:
    def __init__(self, graph: TaskGraph) -> None:
        self._graph = graph
        self._worker_of: dict[int, str] = {}  # by task
        self.workers: set[str] = set()

    def keep(self, tasks: Iterable[int], worker: str) -> None:
        """The values of these tasks have to stay on this worker."""
        for task in tasks:
            self.workers.add(worker)
            for user in self._graph.dependents[task]:
                may_go = self._allowed(user) in (None, self._allowed(task), worker, [worker])
                if not may_go or self._worker_of.setdefault(user, worker) != worker:
                    raise Stranded(NEEDED_ELSEWHERE)

    def check(self, alive: Container[str]) -> None:
        """Dask waits for ever on a task that is pinned to a worker that has left."""
        if not all(worker in alive for worker in self.workers):
            raise Stranded("a value that cannot be pickled was lost with its worker")

    def may_follow(self, first: int, task: int) -> bool:
        """Whether a task could run wherever a block with this first one does."""
        return self._worker_of.get(task) in (None, self._worker_of.get(first))

    def annotations_of(self, task: int) -> Mapping[str, Any]:
        annotations = self._graph.annotations.get(task, {})
        if task not in self._worker_of:
            return annotations
        return {**annotations, **self.annotations_for(self._worker_of[task])}

    @staticmethod
    def annotations_for(worker: str) -> dict[str, Any]:
        return {"workers": [worker], "allow_other_workers": False}

    def _allowed(self, task: int) -> Any:
        return self._graph.annotations.get(task, {}).get("workers")
