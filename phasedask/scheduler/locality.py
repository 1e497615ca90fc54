"""Keeps a quick task on the worker that has its chunks, which is its *home*.

Moving a chunk takes longer than most work on it. So a block has tasks of one home only, beside
those that have none. From other workers it reads little, such as the edges of its neighbours.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from phasedask.scheduler.blocks import Report
from phasedask.scheduler.costs import Costs
from phasedask.scheduler.tasks import TaskGraph

_BULKY_BYTES = 1 << 12  # below which it does not matter where a value is
_BYTES_PER_SECOND = 2.5e7  # of a task's time. Moving fewer adds a quarter to it, at 1 Gbit/s
_SPLIT_BYTES = 1 << 18  # of a bundle, that take as long to move as a task to pick values out
_WINDOW = 2048  # of the tasks that are next, which may change places


class Locality:
    def __init__(self, graph: TaskGraph, block_of: Sequence[int | None], costs: Costs) -> None:
        self._graph, self._block_of, self._costs = graph, block_of, costs
        self._worker_of: list[str | None] = [None] * len(graph)  # that has each value
        self._bytes_of_future: dict[int, int] = {}
        self.home_of_block: dict[int, str | None] = {}
        self._bytes_of_bundle: dict[int | None, int] = {}  # by block
        self._homes: dict[int, str | None] = {}  # of ready tasks
        # The user's own wishes come first.
        self._is_free = all(notes.keys() <= {"span"} for notes in graph.annotations.values())

    def note(self, report: Report, tasks: Iterable[int]) -> None:
        self._bytes_of_bundle[report.block] = report.nbytes
        for task in tasks:
            self._worker_of[task] = report.worker

    def note_future(self, task: int, worker: str, nbytes: int) -> None:
        self._worker_of[task], self._bytes_of_future[task] = worker, nbytes

    def matters(self) -> bool:
        largest = max(self._costs.nbytes, default=0)
        return self._is_free and (largest >= _BULKY_BYTES or bool(self._bytes_of_future))

    def home_of(self, task: int) -> str | None:
        """A value counts for less the more tasks share it. Those of its own block are nowhere."""
        graph, worker_of = self._graph, self._worker_of
        if not any(map(worker_of.__getitem__, graph.needs[task])):
            return None
        held = defaultdict[str | None, float](float)
        for need in graph.needs[task]:
            held[worker_of[need]] += self._bytes_of(need) / len(graph.dependents[need])
        least = max(self._costs.weights[graph.kinds[task]] * _BYTES_PER_SECOND, _BULKY_BYTES)
        return home if held[home := max(held, key=held.__getitem__)] >= least else None

    def choose_home(self, ready: list[int], running: Iterable[int], share: float) -> str | None:
        """For the next block, whose tasks are moved to the top. A worker may run `share` blocks."""
        window, homes = ready[-_WINDOW:], self._homes
        homes |= {task: self.home_of(task) for task in window if task not in homes}
        loads = Counter(map(self.home_of_block.get, running))
        found = dict.fromkeys(homes[task] for task in reversed(window))
        # Tasks with a home go first, since they free values, unless others would be left idle.
        home = min(found, key=lambda own: share - 0.5 if own is None else loads[own])
        window.sort(key=lambda task: 2 if homes[task] == home else homes[task] is None)
        ready[-_WINDOW:] = window
        return home

    def admits(self, home: str | None, first: int, task: int) -> bool:
        return (self._homes[task] if task in self._homes else self.home_of(task)) in (None, home)

    def far_bundle(self, tasks: Sequence[int], home: str | None) -> str | None:
        """The worker of the bundle with these values, if most of it would travel for nothing."""
        whole = self._bytes_of_bundle.get(self._block_of[tasks[0]], 0)
        if whole < _SPLIT_BYTES or 2 * sum(map(self._bytes_of, tasks)) > whole:
            return None
        return None if self._worker_of[tasks[0]] == home else self._worker_of[tasks[0]]

    def _bytes_of(self, task: int) -> int:
        return self._bytes_of_future.get(task) or self._costs.nbytes[self._graph.kinds[task]]


def preferably_on(worker: str) -> dict[str, object]:
    """Annotations. Dask may still move the task to an idle worker, or if that one has left."""
    return {"workers": [worker], "allow_other_workers": True}
