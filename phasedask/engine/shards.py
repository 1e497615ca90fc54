"""The worker's side of a run: where shards live, and the tasks that change them.

Shards are kept here under their run's id, out of Dask's sight, since Dask may spill, copy or
recompute a task's result. Dask may also run a task twice, or on a new worker with an old address.
So every task carries a ticket, and one that does not match its shard ends the attempt.
"""

import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from phasedask.engine.collections.remote import Parcel, unpack
from phasedask.engine.step import Rebuilt, Step, Task
from phasedask.engine.threads import using_threads
from phasedask.engine.trace.history import TaskRecord
from phasedask.engine.trace.picture_data import rank_sample
from phasedask.engine.trace.snapshots import SampledRanks, Snapshot, Watched
from phasedask.errors import ClusterError, InputError
from phasedask.structures import compile_clock

Found = TypeVar("Found")
_RETRIES = 2


class ShardLost(ClusterError):
    """The attempt cannot go on, but a new one from the input could."""


def despite_losses(read: Callable[[], Found], forget: Callable[[], None] = lambda: None) -> Found:
    """Retry a step outside a run, which no restart covers. `forget` drops what a loss spoilt."""
    for _ in range(_RETRIES):
        try:
            return read()
        except ShardLost:
            forget()
    return read()


class Transport(Protocol):
    """Carries messages from the worker that runs a task to the other shards."""

    def worker(self) -> str: ...

    def open(self) -> None: ...

    def deliver(
        self, ticket: "Ticket", messages: Mapping[int, Any], cancelled: threading.Event
    ) -> None: ...


class Ticket(NamedTuple):
    run: str
    round: int
    shard: int
    transport: Transport
    present: Sequence[int]  # the shards that take part in the round
    watched: bool
    setups: Sequence[Callable[[Any], Any]] = ()  # which rebuild the shard before the round
    threads: int = 1
    ranked: int = 0  # objects, of which a sample is asked for its ranks


@dataclass
class Report:
    """What one shard sends to the driver at the end of a round."""

    value: Any = None
    tasks: list[TaskRecord] = field(default_factory=list)
    counters: dict[str, int] = field(default_factory=dict)
    refusal: InputError | None = None  # it is carried, so that the earliest shard's is raised
    snapshot: Snapshot | None = None
    ranks: SampledRanks | None = None


@dataclass
class _Slot:
    state: Any = None
    round: int = -1
    started: set[tuple[str, int]] = field(default_factory=set)
    processed: int = 0
    at_work: int = 0  # partitions, which may outlast a round that has failed
    is_prepared: bool = False
    report: Report = field(default_factory=Report)
    inboxes: dict[int, dict[int, Parcel]] = field(default_factory=dict)  # by round, then by sender
    lock: threading.Condition = field(default_factory=threading.Condition)
    cancelled: threading.Event = field(default_factory=threading.Event)

    def admit(self, ticket: Ticket, kind: str, partition: int = 0) -> bool:
        """Let a task in, once. True if it is the first of its round. Needs the lock."""
        while self.at_work and ticket.round > self.round:
            self.lock.wait()
        first = ticket.round > self.round
        if first:
            self.round, self.started, self.processed, self.report = ticket.round, set(), 0, Report()
        if ticket.round < self.round or (kind, partition) in self.started:
            raise ShardLost(f"a {kind} task of round {ticket.round} ran twice")
        self.started.add((kind, partition))
        return first

    def set_up(self, ticket: Ticket) -> None:
        for setup in ticket.setups:
            self.state = setup(self.state)


class _Stopwatch:
    def __init__(self, ticket: Ticket) -> None:
        self._ticket, self._start, self._compiled = ticket, time.time(), compile_clock.seconds()

    def record(
        self, kind: str, partition: int, objects: int, exchange: float, sizes: Mapping[int, int]
    ) -> TaskRecord:
        where = self._ticket.transport.worker(), self._ticket.shard, partition
        when = self._start, time.time() - self._start, exchange
        return TaskRecord(
            *(kind, *where, objects, *when, sizes),
            compile_seconds=compile_clock.seconds() - self._compiled,
            fused_task=fused_task.get(),
        )


_slots: dict[tuple[str, int], _Slot] = {}
# A load task that was under way when its run closed must not leave a shard behind.
_closed, _MOST_CLOSED = OrderedDict[str, None](), 1024
_registry_lock = threading.Condition()

fused_task = ContextVar[int | None]("fused_task", default=None)  # that this thread is running


def load(ticket: Ticket, how: tuple[Callable[[Any], Any], Parcel], *needs: Any) -> Report:
    setup, piece = how
    ticket.transport.open()
    with _registry_lock:
        if ticket.run not in _closed:
            _slots.setdefault((ticket.run, ticket.shard), _Slot())

    def build(slot: _Slot) -> None:
        slot.state = None  # a program that loads again does not need room for both
        slot.state = setup(unpack(piece, needs))

    return _alone(ticket, "load", build)


def rebuild(ticket: Ticket, setup: Callable[[Any], Any]) -> Report:
    def build(slot: _Slot) -> None:
        slot.state = setup(slot.state)

    return _alone(ticket, "load", build)


def process(ticket: Ticket, step: Step[Any, Any], partition: int, partitions: int) -> None:
    slot, stopwatch = _find(ticket.run, ticket.shard), _Stopwatch(ticket)
    with slot.lock, using_threads(ticket.threads):
        if slot.admit(ticket, "process", partition):
            slot.is_prepared = False
            slot.set_up(ticket)
            step.prepare(slot.state)
            slot.is_prepared = True
        if not slot.is_prepared:  # the task that came first raises the error
            return
        slot.at_work += 1
    try:
        _work_and_send(slot, ticket, step, Task(partition, partitions, slot.cancelled), stopwatch)
    finally:
        with slot.lock:
            slot.at_work -= 1
            slot.lock.notify_all()


def _work_and_send(
    slot: _Slot, ticket: Ticket, step: Step[Any, Any], task: Task, stopwatch: _Stopwatch
) -> None:
    with using_threads(max(ticket.threads // task.partitions, 1)):
        objects = step.process(slot.state, task)
    with slot.lock:
        slot.processed += 1
        last = slot.processed == task.partitions and not slot.cancelled.is_set()
    with using_threads(ticket.threads):
        messages = step.send(slot.state) if last else {}
    if absent := [shard for shard in messages if shard not in ticket.present]:
        raise InputError(
            f"{step.name} sent a message to shard {absent[0]}, which is not in its round"
        )
    sizes = {int(shard): _nbytes(sent) for shard, sent in messages.items() if shard != ticket.shard}
    sending = time.time()
    if last:
        ticket.transport.deliver(ticket, messages, slot.cancelled)
    record = stopwatch.record("process", task.partition, int(objects), time.time() - sending, sizes)
    with slot.lock:
        slot.report.tasks.append(record)
        add_counts(slot.report.counters, task.counters)


def barrier(*_processed: None) -> None:
    """Done when every message of the round is delivered. It keeps the graph's edges linear."""


def reconcile(ticket: Ticket, step: Step[Any, Any], *_after: None) -> Report:
    def take_in(slot: _Slot) -> Any:
        inbox = slot.inboxes.pop(ticket.round, {})
        return step.reconcile(slot.state, {key: inbox.pop(key).open() for key in sorted(inbox)})

    return _alone(ticket, "reconcile", take_in)


def collect(ticket: Ticket, read: Callable[[Any], Any]) -> Report:
    return _alone(ticket, "collect", lambda slot: read(slot.state))


def keep(ticket: Ticket, how: tuple[Callable[[Any], Any], Callable[[Any], Any]]) -> Any:
    """The task's own result is the value, so its report waits for `last_report`."""
    try:
        slot = _find(ticket.run, ticket.shard)
    except ShardLost:  # Dask is computing it again, perhaps long after the run
        raise ShardLost("a result was lost with the worker that held it; call again") from None
    read, describe = how
    slot.report = collect(ticket, read)
    value = slot.report.value
    slot.report.value = None if slot.report.refusal else describe(value)
    return value


def last_report(ticket: Ticket, *_: Any) -> Report:
    return _find(ticket.run, ticket.shard).report


def receive(run: str, round_: int, sender: int, receiver: int, message: Parcel) -> None:
    # No lock: this runs on a worker's event loop, which must not wait for a task.
    _find(run, receiver).inboxes.setdefault(round_, {})[sender] = message


def close(run: str) -> None:
    """Free a run's shards in this process, and tell its running tasks to return."""
    with _registry_lock:
        _closed[run] = None
        if len(_closed) > _MOST_CLOSED:
            _closed.popitem(last=False)
        for key in [key for key in _slots if key[0] == run]:
            slot = _slots.pop(key)
            slot.cancelled.set()
        _registry_lock.notify_all()


def await_close(run: str, seconds: float) -> bool:
    """False if the run is still open after so long."""
    with _registry_lock:
        return _registry_lock.wait_for(lambda: run in _closed, seconds)


def add_counts(totals: dict[str, int], counts: Mapping[str, int]) -> None:
    for name, count in counts.items():
        totals[name] = totals.get(name, 0) + count


def held() -> int:
    """How many shards this process holds."""
    return len(_slots)


def _find(run: str, shard: int) -> _Slot:
    try:
        return _slots[run, shard]
    except KeyError:
        raise ShardLost(f"shard {shard} is no longer on its worker") from None


def _alone(ticket: Ticket, kind: str, work: Callable[[_Slot], Any]) -> Report:
    """Run the task that ends a shard's round, and hand over the round's report."""
    slot, stopwatch = _find(ticket.run, ticket.shard), _Stopwatch(ticket)
    with slot.lock, using_threads(ticket.threads):
        try:
            if slot.admit(ticket, kind):
                slot.set_up(ticket)
            value = work(slot)
        except InputError as error:
            return Report(refusal=error.with_traceback(None))  # whose frames hold the shard
        if isinstance(value, Rebuilt):
            slot.state, value = value
    tasks = sorted(slot.report.tasks, key=attrgetter("partition"))
    tasks.append(stopwatch.record(kind, 0, 0, 0.0, {}))
    report = Report(value, tasks, slot.report.counters)
    if kind == "reconcile" and isinstance(slot.state, Watched):
        if ticket.watched:
            report.snapshot = slot.state.snapshot()
        if ticket.ranked:
            report.ranks = slot.state.sampled_ranks(rank_sample(ticket.ranked))
    return report


def _nbytes(message: Any) -> int:
    if isinstance(message, np.ndarray) and message.dtype != object:
        return message.nbytes
    if isinstance(message, np.ndarray):  # a sample will do
        sample = message.reshape(-1)[:: 1 + message.size // 64]
        return sum(map(_nbytes, sample)) * message.size // max(len(sample), 1)
    if isinstance(message, dict):
        return sum(map(_nbytes, message.values()))
    if isinstance(message, tuple | list):
        return sum(map(_nbytes, message))
    return sys.getsizeof(message)
