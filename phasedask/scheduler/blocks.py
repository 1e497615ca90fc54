"""A block: tasks that one thread runs one after another, as a single task of Dask's."""

import contextvars
import time
from array import array
from collections.abc import Iterable, Mapping, MutableMapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from phasedask.errors import note_origin
from phasedask.scheduler.tasks import Entry


@dataclass
class Block:
    """What the driver knows of one."""

    number: int
    tasks: list[int]  # each comes after those that it needs
    sources: set[int]  # the blocks that made its inputs
    submitted: float
    finished: int = 0  # of its tasks, as far as the driver has heard
    reports: bool = True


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
    immovable: Sequence[int] = ()  # the tasks whose values cannot leave the worker
    has_seceded: bool = False  # a task gave up its thread, which ended the block
    nbytes: int = 0  # of its bundle, if it has one


def run_tasks(
    entries: Iterable[Entry],
    values: MutableMapping[int, Any],
    users: Mapping[int, float] | Sequence[float],
    seconds: float,
    noun: str,
    times: "array[float]",
) -> None:
    """Put each task's value in `values`, and drop one once all its `users` have run here.

    It stops after the task during which the `seconds` run out, and adds the seconds of each to
    `times`. As in Dask, each has its own copy of the context variables, such as NumPy's errstate.
    """
    left: dict[int, float] = {}
    read, clock, context = values.__getitem__, time.perf_counter, contextvars.copy_context().copy
    deadline = (before := clock()) + seconds
    for task, (function, arguments), needs, _, name in entries:
        try:
            values[task] = context().run(function, *arguments, *map(read, needs))
        except BaseException as error:
            note_origin(error, noun, name)
            raise
        for need in needs:
            left[need] = remaining = (left.get(need) or users[need]) - 1
            if not remaining:
                del values[need]
        times.append((now := clock()) - before)
        if (before := now) > deadline:
            break


def kind_totals(entries: Iterable[Entry], times: Iterable[float]) -> dict[int, list[Any]]:
    """The number of finished tasks and their seconds, by kind."""
    totals: dict[int, list[Any]] = {}
    for entry, seconds in zip(entries, times, strict=False):
        total = totals.get(entry[3]) or totals.setdefault(entry[3], [0, 0.0])
        total[0] += 1
        total[1] += seconds
    return totals
