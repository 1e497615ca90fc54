"""A cluster worker's part beside its tasks: carrying messages, and freeing abandoned shards."""

import asyncio
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from threading import Event
from typing import Any

from distributed import Status, Worker, get_worker, secede

from phasedask.engine import shards
from phasedask.engine.cluster import internals
from phasedask.engine.cluster.fused_worker import queue_of
from phasedask.engine.cluster.pickling import Pickled
from phasedask.engine.remote import Parcel
from phasedask.engine.shards import ShardLost, Ticket
from phasedask.structures.jit import messengers

POLL_SECONDS = 0.5
_HANDLER = "phasedask_receive"

Letters = dict[int, Parcel]  # one shard's messages for the shards on one worker


@dataclass(frozen=True)
class WorkerTransport:
    homes: tuple[str, ...]

    def worker(self) -> str:
        return get_worker().address

    def open(self) -> None:
        internals.listen(get_worker(), _HANDLER, _receive)
        messengers.add(_tell_clients)

    def deliver(self, ticket: Ticket, messages: Mapping[int, Any], cancelled: Event) -> None:
        """A round's own graph has a barrier, so its task waits until the messages are there.

        In a fused round each worker counts its senders instead, so even an empty letter goes out.
        """
        worker, address = get_worker(), (ticket.run, ticket.round, ticket.shard)
        queue = None if shards.fused_task.get() is None else queue_of(ticket.run, worker)
        letters = {
            self.homes[shard]: Letters() for shard in (ticket.present if queue else messages)
        }
        for shard, message in messages.items():
            home = self.homes[shard]
            letters[home][int(shard)] = (Parcel if home == worker.address else Pickled.of)(message)
        for shard, parcel in letters.pop(worker.address, {}).items():
            shards.receive(*address, shard, parcel)
        if not letters:
            return

        def report_failure(pushed: Future[None]) -> None:
            if queue and not pushed.cancelled() and (error := pushed.exception()):
                queue.fail(ticket.round, error)

        pushed = internals.start_on_loop(worker, _push(worker, address, letters, cancelled))
        if queue:
            pushed.add_done_callback(report_failure)
        else:
            pushed.result()


def hold(run: str, _number: int) -> None:
    """A task that lasts as long as the run, and takes none of the worker's threads.

    A worker that waits for other shards looks idle, and an adaptive cluster would retire it. The
    scheduler drops the task if its client vanishes, and the shards then go too.
    """
    worker, key = get_worker(), internals.running_task()
    secede()
    while not shards.await_close(run, POLL_SECONDS):
        if not internals.is_wanted(worker, key):
            shards.close(run)
        if worker.status not in (Status.running, Status.paused):
            return


async def _push(
    worker: Worker, address: Sequence[Any], letters: Mapping[str, Letters], cancelled: Event
) -> None:
    pushes = asyncio.gather(
        *(internals.push(worker, home, _HANDLER, (address, own)) for home, own in letters.items())
    )
    # Calling a dead worker takes long to fail, and would hold up the next attempt.
    while not pushes.done():
        await asyncio.wait([pushes], timeout=POLL_SECONDS)
        if cancelled.is_set() and pushes.cancel():
            await asyncio.gather(pushes, return_exceptions=True)
            raise ShardLost("the run was closed")
    try:
        is_taken = all(pushes.result())
    except OSError as error:
        raise ShardLost(f"a message from {worker.address} was not delivered") from error
    if not is_taken:
        raise ShardLost(f"a message from {worker.address} found no shard")


def _receive(worker: Worker, body: tuple[tuple[str, int, int], Letters]) -> bool:
    """False if the shards are no longer here. A worker that is new at this address says None."""
    (run, round_, sender), letters = body
    try:
        for shard, parcel in letters.items():
            shards.receive(run, round_, sender, shard, parcel)
    except ShardLost:
        return False
    if queue := queue_of(run, worker):
        queue.count_in(round_)
    return True


def _tell_clients(message: str) -> bool:
    """Print on the clients' standard error, since few people watch a worker's."""
    try:
        get_worker().log_event("print", {"args": (message,), "file": 2, "flush": True})
    except ValueError:  # this thread is not a worker's
        return False
    return True
