"""A graph of Python calls, with its tasks numbered from 0."""

import gc
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

# A task is `function(*arguments, *inputs)`, where the inputs are the values of the tasks it needs.
Call: TypeAlias = tuple[Callable[..., Any], tuple[Any, ...]]

# A task's number, its call, the tasks that it needs, its kind and its name.
Entry: TypeAlias = tuple[int, Call, Sequence[int], int, Any]

_SHOWN = 10  # tasks of a cycle


class Cycle(RuntimeError):
    """Of this type, as in Dask. Each of the `tasks` is needed by the next."""

    def __init__(self, tasks: Sequence[int], names: Sequence[Any]) -> None:
        first = tasks.index(min(tasks))
        shown = [repr(names[task]) for task in [*tasks[first:], *tasks[:first]][:_SHOWN]]
        more = [f"({len(tasks) - _SHOWN:,} more)"] * (len(tasks) > _SHOWN)
        self.path = " -> ".join([*shown, *more, shown[0]])
        super().__init__(f"Cycle detected in the graph: {self.path}")

    def __reduce__(self) -> Any:
        return RuntimeError, self.args


@dataclass
class TaskGraph:
    names: Sequence[Any]  # the user's keys or labels
    calls: Sequence[Call]
    needs: Sequence[Sequence[int]]
    kinds: Sequence[int]  # tasks of one kind are expected to cost about the same
    kind_names: Sequence[str]
    roots: Sequence[int]  # the tasks that need nothing, in the order in which they should start
    wanted: Sequence[int]
    noun: str = "task"
    unnamed: int = 0  # 1 if the last task is our own, and needed by all. No picture shows it
    has_chunks: bool = False  # of an array, a bag or a dataframe, which may be large
    copies_calls: bool = False  # on a cluster, as Dask does, so that no two share an argument
    futures: Mapping[int, Any] = field(default_factory=dict)  # roots that a cluster has already
    annotations: dict[int, Mapping[str, Any]] = field(default_factory=dict)
    barriers: Mapping[int, Any] = field(default_factory=dict)  # of peer-to-peer shuffles

    def __post_init__(self) -> None:
        # Lower numbers come last, since the last to be pushed on a stack is the first to be run.
        self.dependents: list[list[int]] = [[] for _ in self.needs]
        for task in reversed(range(len(self.needs))):
            for need in self.needs[task]:
                self.dependents[need].append(task)

    def __len__(self) -> int:
        return len(self.needs)

    def entries_of(self, tasks: Sequence[int]) -> list[Entry]:
        calls, needs, kinds, names = self.calls, self.needs, self.kinds, self.names
        return [(task, calls[task], needs[task], kinds[task], names[task]) for task in tasks]

    def phases(self) -> Iterator[Sequence[int]]:
        """The tasks of each rank. It ends by raising `Cycle` if there is one."""
        waiting, phase = list(map(len, self.needs)), self.roots
        while phase:
            yield phase
            following = []
            for task in phase:
                for dependent in self.dependents[task]:
                    waiting[dependent] -= 1
                    if not waiting[dependent]:
                        following.append(dependent)
            phase = following
        if any(waiting):
            raise Cycle(self._cycle(waiting), self.names)

    def ranks(self, phases: Sequence[Sequence[int]]) -> np.ndarray:
        """Of the users' tasks, from 1."""
        ranks, order = np.zeros(len(self), np.int32), np.fromiter(chain(*phases), np.int64)
        ranks[order] = np.repeat(np.arange(len(phases)), list(map(len, phases))) + 1 - self.unnamed
        return ranks[: len(self) - self.unnamed]

    def _cycle(self, waiting: list[int]) -> list[int]:
        """Each task that still waits needs another that does, so going back has to come round."""
        task, path = next(task for task, count in enumerate(waiting) if count), dict[int, int]()
        while task not in path:
            path[task] = len(path)
            task = next(need for need in self.needs[task] if waiting[need])
        return list(path)[path[task] :][::-1]


@contextmanager
def collector_paused() -> Iterator[None]:
    """The garbage collector would scan a large graph again and again while it is being made."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
