"""A block as a task on a cluster's worker.

A block of several tasks stops once its time is up, so that slow tasks are cut anew and spread out.
If its worker is lost, Dask runs it again, and it has to stop at the same task. So the first run
notes that place on the scheduler.
"""

import math
import threading
import time
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from distributed import Reschedule, get_worker

from phasedask.engine.cluster import internals
from phasedask.engine.collections.remote import Parcel
from phasedask.scheduler.arguments import Copier
from phasedask.scheduler.blocks import Report, kind_totals, run_tasks
from phasedask.scheduler.bundles import Bundle, immovable
from phasedask.scheduler.costs import LARGE_BYTES
from phasedask.scheduler.tasks import Entry


@dataclass(frozen=True, eq=False, repr=False)
class Order:
    """What a worker is told of a block."""

    client: str  # the id of the one that waits for its report
    run: str
    block: int
    noun: str
    seconds: float  # after which it begins no more tasks
    patience: float  # the seconds after which it no longer waits for a task to end
    inputs: Sequence[int]  # the task of each input, which does not matter for a `Bundle`
    # One task as it is. Several are pickled, with their numbers of users, to spare the scheduler.
    # So are any that bring along the code of a module that the worker lacks, in a parcel.
    tasks: Entry | bytes | Parcel
    copies_calls: bool
    feeds_blocks: bool  # and so has to say which of its values cannot travel
    reports: bool


def early_key(run: str, block: int) -> tuple[str, int]:
    """That of the values which a block lets out while it is busy with a slow task."""
    return f"early-values-0{run}", block


def run_block(order: Order, *inputs: Any) -> Any:
    """Returns a lone task's value as it is, and otherwise a `Bundle`."""
    return _Execution(order, inputs).run()


class _Execution:
    def __init__(self, order: Order, inputs: Sequence[Any]) -> None:
        self._start, self._began = time.time(), time.perf_counter()
        self._order, self._worker, self._key = order, get_worker(), internals.running_task()
        self._values: dict[int, Any] = {}
        for task, value in zip(order.inputs, inputs, strict=True):
            self._values |= value.values if isinstance(value, Bundle) else {task: value}
        self._users, self._times = defaultdict[int, float](lambda: math.inf), array("f")
        self._entries: list[Entry]
        if isinstance(sent := order.tasks, bytes | Parcel):
            opened = sent.open() if isinstance(sent, Parcel) else internals.unpickled(sent)
            self._entries, users = opened
            self._users |= users
        else:
            self._entries = [sent]
        self._unbegun, self._note = iter(self._entries), (order.run, order.block)
        self._nbytes: dict[int, int] = {}  # of the first value of each kind
        self._is_recalled = self._has_seceded = False

    def run(self) -> Any:
        if is_lone := len(self._entries) == 1:
            self._run(self._entries, math.inf)
        elif (count := internals.read_note(self._worker, *self._note)) is None:
            self._run_first_time()
        else:
            self._run(self._copied(internals.each_in_the_pool(self._entries[:count])), math.inf)
        if self._order.reports:
            bundle, report = self._outcome(len(self._times))
            self._send(report)
        return self._values[self._entries[0][0]] if is_lone else bundle

    def _run(self, entries: Iterable[Entry], seconds: float) -> None:
        run_tasks(entries, self._values, self._users, seconds, self._order.noun, self._times)

    def _run_first_time(self) -> None:
        timer = threading.Timer(self._order.patience, self._recall)
        timer.start()
        asked_to_move = None
        try:
            self._run(self._copied(self._until_one_stands_out()), self._order.seconds)
        except Reschedule as error:
            asked_to_move = error
        finally:
            timer.cancel()
            timer.join()
        # If other tasks ran before it, they keep their values and the driver cuts it anew.
        if asked_to_move and (self._is_recalled or not self._times):
            raise asked_to_move
        internals.write_note(self._worker, *self._note, len(self._times))

    def _until_one_stands_out(self) -> Iterator[Entry]:
        """By a large value, or by seceding, which the thread could not do a second time."""
        for entry in self._unbegun:
            yield entry
            if internals.has_seceded():
                self._has_seceded = True
                return
            if (kind := entry[3]) not in self._nbytes:
                self._nbytes[kind] = internals.size_of(self._values[entry[0]])
                if self._nbytes[kind] >= LARGE_BYTES:
                    return

    def _copied(self, entries: Iterable[Entry]) -> Iterable[Entry]:
        if not self._order.copies_calls:
            return entries
        copy = Copier().copy
        return ((task, copy(call), needs, kind, name) for task, call, needs, kind, name in entries)

    def _recall(self) -> None:
        """Give back what waits behind a slow task, and let out what has finished before it.

        That task may be waiting for one of those, through an `Event` or a `Queue`.
        """
        if not internals.is_wanted(self._worker, self._key):
            return
        if not (begun := len(self._entries) - len(list(self._unbegun))):
            return
        self._is_recalled, order = True, self._order
        internals.write_note(self._worker, *self._note, begun)
        bundle, report = self._outcome(begun - 1)
        internals.publish(self._worker, early_key(order.run, order.block), bundle, order.client)
        self._send(report._replace(is_busy=True))

    def _outcome(self, finished: int) -> tuple[Bundle, Report]:
        entries, values = self._entries[:finished], self._values.copy()
        made = {task: values[task] for task, *_ in entries if task in values}
        sizes, largest = {task: internals.size_of(made[task]) for task in made}, self._nbytes.copy()
        for task, _, _, kind, _ in entries:
            largest[kind] = max(largest.get(kind, 0), sizes.get(task, 0))
        totals = kind_totals(entries, self._times)
        report = Report(
            self._order.block,
            finished,
            self._worker.address,
            self._start,
            time.perf_counter() - self._began,
            [(kind, *total, largest[kind]) for kind, total in totals.items()],
            self._times[:finished].tobytes(),
            large=[task for task, size in sizes.items() if size >= LARGE_BYTES],
            immovable=immovable(made) if self._order.feeds_blocks else (),
            has_seceded=self._has_seceded,
            nbytes=sum(sizes.values()) * (len(self._entries) > 1),
        )
        return Bundle(made, sum(sizes.values())), report

    def _send(self, report: Report) -> None:
        self._worker.log_event(internals.topic_of(self._order.client), [self._order.run, *report])
