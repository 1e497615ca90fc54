"""A block: tasks that one thread runs one after another, as a single task of Dask's."""

import time
from array import array
from collections.abc import Iterable, Mapping, MutableMapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from phasedask.scheduler.tasks import Call

# A task's number, its call, the tasks that it needs, its kind and its name.
Entry: TypeAlias = tuple[int, Call, Sequence[int], int, Any]


@dataclass
class Block:
    """What the driver knows of one."""

    number: int
    tasks: list[int]  # each comes after those that it needs
    sources: set[int]  # the blocks that made its inputs
    submitted: float
    finished: int = 0  # of its tasks, as far as the driver has heard


class Report(NamedTuple):
    """What a block has done. The tasks that it has not begun are cut anew."""

    block: int
    finished: int
    worker: str
    start: float
    seconds: float
    kinds: Sequence[Sequence[Any]]  # each with its tasks, their seconds, and the bytes of a value
    task_seconds: bytes = b""  # a float32 for each finished task
    large: Sequence[int] = ()  # the tasks whose values are
    is_busy: bool = False  # with one more task, which is slow. Another report will follow


def run_tasks(
    entries: Iterable[Entry],
    values: MutableMapping[int, Any],
    users: Mapping[int, float] | Sequence[float],
    seconds: float,
    noun: str,
    times: "array[float]",
) -> dict[int, list[Any]]:
    """Put each task's value in `values`, and drop one once all its `users` have run here.

    It stops after the task during which the `seconds` run out. Returns the number of tasks and
    their seconds, by kind, and adds the seconds of each to `times`.
    """
    left: dict[int, float] = {}
    kinds: dict[int, list[Any]] = {}
    read, clock = values.__getitem__, time.perf_counter
    deadline = (before := clock()) + seconds
    for task, (function, arguments), needs, kind, name in entries:
        try:
            values[task] = function(*arguments, *map(read, needs))
        except BaseException as error:
            error.add_note(f"This was raised for the {noun} {name!r}.")
            raise
        for need in needs:
            left[need] = remaining = (left.get(need) or users[need]) - 1
            if not remaining:
                del values[need]
        total, now = kinds.get(kind) or kinds.setdefault(kind, [0, 0.0]), clock()
        total[0] += 1
        total[1] += (took := now - before)
        times.append(took)
        if (before := now) > deadline:
            break
    return kinds
