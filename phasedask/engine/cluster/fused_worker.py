"""A worker's side of fused rounds: a queue of ready work, and the Dask tasks that empty it.

Work is queued only once all that it needs is there, so it never waits while it has a thread. A task
that has nothing to do can therefore always leave, and runs that share workers cannot deadlock.
"""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import Any

from distributed import Status, Worker, get_worker
from distributed.comm import Comm

from phasedask.engine import rounds, shards
from phasedask.engine.cluster import internals
from phasedask.engine.cluster.allocator import trim_now_and_then
from phasedask.engine.cluster.channel import (
    Channel,
    Close,
    Closed,
    Done,
    Failed,
    Left,
    Sent,
    Start,
    Wanting,
)
from phasedask.engine.cluster.pickling import Pickled
from phasedask.engine.collections.remote import Parcel

HANDLER = "phasedask_rounds"

_LIFE_SECONDS = 2.0  # Dask shows a task once it has ended, and may have others waiting unseen
_TURN_SECONDS = 0.1  # for which a busy task keeps a thread that another wants
_IDLE_SECONDS = 0.003  # and an idle one

_queues: dict[tuple[str, str], "WorkQueue"] = {}  # by run and worker, which may share a process
_welcome: set[tuple[str, str]] = set()  # clients and workers


class WorkQueue:
    def __init__(self, worker: Worker, run: str, channel: Channel) -> None:
        self._worker, self._run, self._channel = worker, run, channel
        self._changed = threading.Condition()
        self._ready = deque[tuple[int, Callable[[], None]]]()  # each with its round
        self._tasks: set[int] = set()  # that are here
        self._working, self._is_closed = 0, False
        self._round, self._ends = -1, list[Callable[[], None]]()
        # By round: partitions here and senders elsewhere. These may come before the order does.
        self._awaited = Counter[int]()
        self.last_sent: dict[str, int] = {}  # the round of the latest letter to each worker

    def hear(self, message: Start | Close) -> None:
        if isinstance(message, Close):
            self.close()
            return
        with self._changed:
            self._round, self._ends = message.round, []
            self._awaited[message.round] += message.senders
            for sent in message.assignments:
                self._awaited[message.round] += sent.partitions
                self._ends.append(partial(self._end, message.round, sent))
                process = partial(self._process, message.round, sent.assignment)
                self._offer([partial(process, number) for number in range(sent.partitions)])
            self.count_in(message.round, 0)

    def count_in(self, round_: int, arrivals: int = 1) -> None:
        """The round's barrier. The last partition or sender to arrive lets the shards end it."""
        with self._changed:
            self._awaited[round_] -= arrivals
            if round_ == self._round and not self._awaited[round_]:
                del self._awaited[round_]
                self._offer(self._ends)
                self._ends = []

    def fail(self, round_: int, error: BaseException) -> None:
        self._channel.send(Failed(round_, Pickled.of(internals.sendable_error(error))))

    def serve(self, task: int) -> None:
        began = time.monotonic()
        with self._changed:
            self._tasks.add(task)
        try:
            while self._do_next(began):
                pass
        finally:
            with self._changed:
                self._tasks.remove(task)
                self._channel.send(Left(task))
                self._offer([])

    def close(self) -> None:
        shards.close(self._run)
        with self._changed:
            self._is_closed, self._ends = True, []
            self._ready.clear()
            self._channel.send(Closed([] if self._working else [*self._tasks]))
            self._changed.notify_all()

    def _do_next(self, began: float) -> bool:
        """Do one piece of work, or wait a moment for one. False if it is time to leave."""
        with self._changed:
            if not self._ready and not self._is_closed:
                self._changed.wait(_IDLE_SECONDS)
            if not self._ready:
                return self._may_stay(time.monotonic() - began, 0)
            (round_, work), self._working = self._ready.popleft(), self._working + 1
        try:
            work()
        except BaseException as error:
            self.fail(round_, error)
        with self._changed:
            self._working -= 1
        # A step may have left the worker's pool, which a task cannot do twice.
        return not internals.has_seceded() and self._may_stay(
            time.monotonic() - began, _TURN_SECONDS
        )

    def _may_stay(self, age: float, turn: float) -> bool:
        if self._is_closed or self._worker.status != Status.running or age > _LIFE_SECONDS:
            return False
        return age < turn or not internals.is_short_of_threads(self._worker)

    def _offer(self, work: list[Callable[[], None]]) -> None:
        self._ready.extend((self._round, piece) for piece in work)
        self._changed.notify(len(work))
        if self._ready and not self._tasks:
            self._channel.send(Wanting())

    def _process(self, round_: int, assignment: Pickled, partition: int) -> None:
        rounds.process(assignment, partition)
        self.count_in(round_)

    def _end(self, round_: int, sent: Sent) -> None:
        try:
            needs = [self._worker.data[key] for key in sent.needs]
        except KeyError:
            raise shards.ShardLost(f"input has left worker {self._worker.address}") from None
        self._channel.send(Done(round_, sent.shard, pickled_report(sent.assignment, *needs)))
        trim_now_and_then()  # while the driver thinks


def pickled_report(assignment: Parcel, *needs: Any) -> Pickled:
    return Pickled.of(rounds.end(assignment, *needs))


def take_rounds(run: str, task: int) -> None:
    """A fused task."""
    if queue := queue_of(run, get_worker()):
        token = shards.fused_task.set(task)
        try:
            queue.serve(task)
        finally:
            shards.fused_task.reset(token)


def queue_of(run: str, worker: Worker) -> WorkQueue | None:
    return _queues.get((run, worker.address))


def queues_on(worker: Worker) -> list[WorkQueue]:
    return [queue for (_, address), queue in _queues.copy().items() if address == worker.address]


def welcome(client: str, dask_worker: Worker) -> None:
    """Comes by way of the scheduler. From the client, this address might lead to another worker."""
    _welcome.add((client, dask_worker.address))
    internals.listen(dask_worker, HANDLER, _serve_driver)


async def _serve_driver(worker: Worker, comm: Comm, client: str, run: str) -> Any:
    """For as long as the run lasts. A driver that vanishes ends it too."""
    if (client, worker.address) not in _welcome:
        return False
    channel = Channel(internals.loop_of(worker))
    queue = _queues[run, worker.address] = WorkQueue(worker, run, channel)
    try:
        return await channel.answer(comm, queue.hear)
    finally:
        del _queues[run, worker.address]
        queue.close()
