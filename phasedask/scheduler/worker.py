"""A block as a task on a cluster's worker.

A block of several tasks stops once its time is up, so that slow tasks are cut anew and spread out.
If its worker is lost, Dask runs it again, and it has to stop at the same task. So the first run
notes that place on the scheduler.
"""

import itertools
import math
import pickle
import time
from array import array
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from dask.sizeof import sizeof
from distributed import Worker, get_worker

from phasedask.engine.distributed_internals import read_note, write_note
from phasedask.scheduler.blocks import Entry, Report, run_tasks
from phasedask.scheduler.costs import LARGE_BYTES


@dataclass(frozen=True, eq=False, repr=False)
class Order:
    """What a worker is told of a block."""

    topic: str  # for its report
    run: str
    block: int
    noun: str
    seconds: float
    inputs: Sequence[int]  # the task of each input, which does not matter for a `Bundle`
    # One task as it is. Several are pickled, with their numbers of users, to spare the scheduler.
    tasks: Entry | bytes

    def __dask_tokenize__(self) -> tuple[str, int]:
        return self.run, self.block


@dataclass(frozen=True, eq=False, repr=False)
class Bundle:
    """The values of a block of several tasks, as far as others need them."""

    values: dict[int, Any]
    nbytes: int

    def __sizeof__(self) -> int:
        return self.nbytes


def run_block(order: Order, *inputs: Any) -> Any:
    """Returns a lone task's value as it is, and otherwise a `Bundle`."""
    worker, start, began = get_worker(), time.time(), time.perf_counter()
    values, users = dict[int, Any](), defaultdict[int, float](lambda: math.inf)
    times = array("f")
    run = partial(run_tasks, values=values, users=users, noun=order.noun, times=times)
    for task, value in zip(order.inputs, inputs, strict=True):
        values |= value.values if isinstance(value, Bundle) else {task: value}
    if not isinstance(order.tasks, bytes):
        entries = [order.tasks]
        kinds = run(entries, seconds=math.inf)
    else:
        entries, counts = pickle.loads(order.tasks)
        users |= counts
        kinds = _run_or_repeat(worker, order, entries, run)
    made = {task: (kind, values[task]) for task, _, _, kind, _ in entries if task in values}
    sizes, by_kind = {task: sizeof(own[1]) for task, own in made.items()}, defaultdict(list)
    for task, size in sizes.items():
        by_kind[made[task][0]].append(size)
    totals = [(kind, *own, max(by_kind[kind], default=0)) for kind, own in kinds.items()]
    finished, seconds = sum(own[1] for own in totals), time.perf_counter() - began
    large = [task for task, size in sizes.items() if size >= LARGE_BYTES]
    where = order.block, finished, worker.address
    report = Report(*where, start, seconds, totals, times.tobytes(), large)
    worker.log_event(order.topic, [order.run, *report])
    if isinstance(order.tasks, bytes):
        return Bundle({task: value for task, (_, value) in made.items()}, sum(sizes.values()))
    return values[entries[0][0]]


def _run_or_repeat(
    worker: Worker, order: Order, entries: list[Entry], run: Callable[..., dict[int, list[Any]]]
) -> dict[int, list[Any]]:
    place = ["phasedask", order.run, order.block]
    if (count := read_note(worker, place)) is not None:
        return run(itertools.islice(entries, count), seconds=math.inf)
    kinds = run(entries, seconds=order.seconds)
    count = sum(tasks for tasks, _ in kinds.values())
    write_note(worker, place, count)
    return kinds
