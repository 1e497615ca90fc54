"""A cluster worker's part beside its tasks: carrying messages, and freeing abandoned shards."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from threading import Event
from typing import Any

from distributed import Status, Worker, get_worker, secede

from phasedask.engine import distributed_internals as internals
from phasedask.engine import shards
from phasedask.engine.remote import Parcel
from phasedask.engine.shards import ShardLost, Ticket
from phasedask.structures.jit import messengers

POLL_SECONDS = 0.5
_HANDLER = "phasedask_receive"


@dataclass(frozen=True)
class WorkerTransport:
    homes: tuple[str, ...]

    def worker(self) -> str:
        return get_worker().address

    def open(self, run: str) -> None:
        worker = get_worker()
        internals.listen(worker, _HANDLER, _receive)
        messengers.add(_tell_clients)
        worker.loop.add_callback(_watch_lease, worker, run, internals.running_task())

    def deliver(self, ticket: Ticket, messages: Mapping[int, Any], cancelled: Event) -> None:
        worker = get_worker()

        async def push(receiver: int, message: Any) -> None:
            address = [ticket.run, ticket.round, ticket.shard, int(receiver)]
            if self.homes[receiver] == worker.address:
                _receive(address, Parcel(message))
            else:
                await internals.push(
                    worker, self.homes[receiver], _HANDLER, address, Parcel(message)
                )

        async def push_all() -> None:
            # Calling a dead worker takes long to fail, and would hold up the next attempt.
            pushes = asyncio.gather(*(push(*item) for item in messages.items()))
            while not pushes.done():
                await asyncio.wait([pushes], timeout=POLL_SECONDS)
                if cancelled.is_set() and pushes.cancel():
                    await asyncio.gather(pushes, return_exceptions=True)
                    raise ShardLost("the run was closed")
            pushes.result()

        try:
            internals.on_loop(worker, push_all)
        except OSError as error:
            raise ShardLost(f"a message from {worker.address} was not delivered") from error


def hold(run: str) -> None:
    """A task that lasts as long as the run, and takes none of the worker's threads.

    A worker that waits for other shards looks idle, and an adaptive cluster would retire it.
    """
    worker, key = get_worker(), internals.running_task()
    secede()
    while not shards.await_close(run, POLL_SECONDS):
        is_open = worker.status in (Status.running, Status.paused)
        if not is_open or not internals.is_wanted(worker, key):
            return


def _watch_lease(worker: Worker, run: str, key: Any) -> None:
    """A run's client holds on to its load tasks, and the scheduler drops them if it vanishes."""
    if not internals.is_wanted(worker, key):
        shards.close(run)
    else:
        worker.loop.call_later(POLL_SECONDS, _watch_lease, worker, run, key)


def _tell_clients(message: str) -> bool:
    """Print on the clients' standard error, since few people watch a worker's."""
    try:
        get_worker().log_event("print", {"args": (message,), "file": 2, "flush": True})
    except ValueError:  # this thread is not a worker's
        return False
    return True


def _receive(address: Sequence[Any], parcel: Parcel) -> None:
    run, round_, sender, receiver = address
    shards.receive(run, round_, sender, receiver, parcel.content)
