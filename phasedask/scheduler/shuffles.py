"""Sends the tasks of a peer-to-peer shuffle to Dask together, between the blocks before and after.

Dask's scheduler steers a shuffle through its barrier: the tasks that this needs send the rows, and
those that need it receive them. So each of these runs alone, and the scheduler has to know them
all before the first one runs. They wait here until all their inputs are made.
"""

import operator
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from phasedask.engine import dask_internals
from phasedask.scheduler.costs import LARGE_BYTES, Costs
from phasedask.scheduler.flattening import ALIAS
from phasedask.scheduler.tasks import TaskGraph

_MOST_WAITING = 0.05  # of the workers' memory


@dataclass(eq=False)
class _Shuffle:
    """Or several that share tasks, as the two of a merge do."""

    tasks: list[int]  # each comes after those that it needs
    unmade: int = 0  # of its inputs
    nbytes: int = 0  # of the others


class Shuffles:
    def __init__(self, graph: TaskGraph, costs: Costs) -> None:
        self._graph, self._costs = graph, costs
        self._readers = defaultdict[int, list[_Shuffle]](list)  # by input
        self._ready: list[_Shuffle] = []
        self.unsent: set[int] = set()
        self.running: set[int] = set()
        # The scheduler has to be free to let go of the others, in order to begin a shuffle again.
        self.outputs: set[int] = set()
        self._waiting_bytes, self._has_large_input = 0, False
        if graph.barriers:
            ranks = graph.ranks(list(graph.phases())).tolist()
            for tasks in _joined(graph):
                self._add(_Shuffle(sorted(tasks, key=ranks.__getitem__)), tasks)
            self.outputs |= self.unsent.intersection(graph.wanted)

    def _add(self, shuffle: _Shuffle, tasks: set[int]) -> None:
        graph = self._graph
        self.unsent |= tasks
        self.outputs |= {task for task in tasks if not tasks.issuperset(graph.dependents[task])}
        for need in {need for task in tasks for need in graph.needs[task]} - tasks:
            if need not in graph.futures:
                self._readers[need].append(shuffle)
                shuffle.unmade += 1
        if not shuffle.unmade:
            self._ready.append(shuffle)

    def finish(self, tasks: Iterable[int]) -> None:
        for task in tasks if self._graph.barriers else ():
            self.running.discard(task)
            for shuffle in self._readers.pop(task, ()):
                nbytes = self._costs.nbytes[self._graph.kinds[task]]
                self._has_large_input |= nbytes >= LARGE_BYTES
                self._waiting_bytes += nbytes
                shuffle.nbytes += nbytes
                shuffle.unmade -= 1
                if not shuffle.unmade:
                    self._ready.append(shuffle)

    def take_ready(self) -> list[int]:
        tasks = [task for shuffle in self._ready for task in shuffle.tasks]
        self._waiting_bytes -= sum(shuffle.nbytes for shuffle in self._ready)
        self._ready = []
        self.unsent.difference_update(tasks)
        self.running.update(tasks)
        return tasks

    def hold_too_much(self, memory: int) -> bool:
        """Dask by itself would send each input on as soon as it is made."""
        return self._has_large_input or self._waiting_bytes > _MOST_WAITING * memory


def _joined(graph: TaskGraph) -> Iterable[set[int]]:
    """The tasks of each `_Shuffle`."""
    import networkx as nx

    pairs = ((barrier, task) for barrier in graph.barriers for task in _tasks_of(graph, barrier))
    return list(nx.connected_components(nx.Graph(pairs)))


def renamed(graph: TaskGraph) -> bool:
    """Give each shuffle an id of its own, or else Dask would mix it up with an equal one.

    Returns whether the id was found in each of its tasks.
    """
    calls, barriers = list(graph.calls), {}
    for barrier, node in graph.barriers.items():
        old, new = dask_internals.shuffle_id(node), uuid.uuid4().hex
        barriers[barrier] = dask_internals.with_shuffle_id(node, new)
        if any(calls[task] is ALIAS for task in graph.dependents[barrier]):
            return False
        for task in _tasks_of(graph, barrier):
            call = _replaced(calls[task], old, new)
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


def _replaced(part: Any, old: str, new: str) -> Any:
    """The very same object if it does not hold the text."""
    if type(part) is not tuple:
        return new if type(part) is str and part == old else part
    parts = tuple(_replaced(inner, old, new) for inner in part)
    return part if all(map(operator.is_, parts, part)) else parts
