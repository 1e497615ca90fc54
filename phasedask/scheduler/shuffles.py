"""Sends the tasks of a peer-to-peer shuffle to Dask together, between the blocks before and after.

Dask's scheduler steers a shuffle through its barrier: the tasks that this needs send the rows, and
those that need it receive them. So each of these runs alone, and the scheduler has to know them
all before the first one runs. They wait here until all their inputs are made.
"""

import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from phasedask.engine import dask_internals
from phasedask.scheduler.flattening import ALIAS
from phasedask.scheduler.tasks import TaskGraph


@dataclass(eq=False)
class Shuffle:
    """Or several that share tasks, as the two of a merge do."""

    tasks: list[int]  # each comes after those that it needs
    unmade: int = 0  # of its inputs
    nbytes: int = 0  # of the others


class Shuffles:
    def __init__(self, graph: TaskGraph) -> None:
        joined: list[set[int]] = []
        for barrier in graph.barriers:
            tasks = {*_tasks_of(graph, barrier)}
            tasks.update(*(others for others in joined if not others.isdisjoint(tasks)))
            joined = [others for others in joined if others.isdisjoint(tasks)] + [tasks]
        ranks = graph.ranks(list(graph.phases())).tolist() if joined else []
        self.unsent = [Shuffle(sorted(tasks, key=ranks.__getitem__)) for tasks in joined]
        self._readers: dict[int, list[Shuffle]] = {}  # by input
        for shuffle, tasks in zip(self.unsent, joined, strict=True):
            inputs = {need for task in tasks for need in graph.needs[task]} - tasks
            for need in inputs - graph.futures.keys():
                self._readers.setdefault(need, []).append(shuffle)
                shuffle.unmade += 1
        self.running: set[int] = set()  # tasks

    def finish(self, tasks: Iterable[int], nbytes: Iterable[int]) -> None:
        for task, size in zip(tasks, nbytes, strict=True):
            self.running.discard(task)
            for shuffle in self._readers.get(task, ()):
                shuffle.unmade -= 1
                shuffle.nbytes += size

    def take_ready(self) -> list[int]:
        tasks = [task for shuffle in self.unsent if not shuffle.unmade for task in shuffle.tasks]
        self.unsent = [shuffle for shuffle in self.unsent if shuffle.unmade]
        self.running.update(tasks)
        return tasks


def renamed(graph: TaskGraph) -> bool:
    """Give each shuffle an id of its own, or else Dask would mix it up with an equal one.

    Returns whether the id was found in each of its tasks.
    """
    calls, barriers = list(graph.calls), {}
    for barrier, node in graph.barriers.items():
        old, new = dask_internals.shuffle_id(node), uuid.uuid4().hex
        barriers[barrier] = dask_internals.with_shuffle_id(node, new)
        for task in _tasks_of(graph, barrier):
            call = _replaced(calls[task], {old: new})
            if task in graph.futures or (call is calls[task] and call is not ALIAS):
                return False
            calls[task] = call
    graph.calls, graph.barriers = calls, barriers
    return True


def _tasks_of(graph: TaskGraph, barrier: int) -> Iterator[int]:
    """Dask's optimiser may have put an alias between a task that sends rows and the barrier."""
    yield barrier
    yield from graph.dependents[barrier]
    for task in graph.needs[barrier]:
        yield task
        while graph.calls[task] is ALIAS:
            yield (task := graph.needs[task][0])


def _replaced(part: Any, texts: Mapping[str, str]) -> Any:
    """The very same object if it has none of the texts."""
    if type(part) is not tuple:
        return texts.get(part, part) if type(part) is str else part
    parts = tuple(_replaced(inner, texts) for inner in part)
    return part if all(new is old for new, old in zip(parts, part, strict=True)) else parts
