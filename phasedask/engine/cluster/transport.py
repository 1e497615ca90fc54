"""A cluster worker's part beside its tasks: carrying messages, and freeing abandoned shards."""

import asyncio
import contextlib
import threading
from collections.abc import Mapping
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any, NamedTuple

from distributed import Status, Worker, get_worker, secede
from distributed.comm import Comm

from phasedask.engine import shards
from phasedask.engine.cluster import internals
from phasedask.engine.cluster.allocator import reusing_memory
from phasedask.engine.cluster.channel import Channel
from phasedask.engine.cluster.fused_worker import queue_of, queues_on
from phasedask.engine.cluster.pickling import Pickled
from phasedask.engine.collections.remote import Parcel
from phasedask.engine.shards import ShardLost, Ticket
from phasedask.structures.jit import messengers

POLL_SECONDS = 0.5
_HANDLER = "phasedask_letters"

_peers: dict[tuple[str, str], "_Peer"] = {}  # from one worker to another, kept between runs
_peers_lock = threading.Lock()


class _Letter(NamedTuple):
    """One shard's messages for the shards on one worker."""

    address: tuple[str, int, int]  # the run, the round and the sender
    messages: dict[int, Parcel]
    is_fused: bool


@dataclass(frozen=True)
class WorkerTransport:
    homes: tuple[str, ...]

    def worker(self) -> str:
        return get_worker().address

    def open(self) -> None:
        internals.listen(get_worker(), _HANDLER, _take_letters)
        messengers.add(_tell_clients)

    def deliver(
        self, ticket: Ticket, messages: Mapping[int, Any], cancelled: threading.Event
    ) -> None:
        """A round's own graph has a barrier, so its task waits until the messages are there.

        In a fused round each worker counts its senders instead, so even an empty letter goes out.
        """
        worker, address = get_worker(), (ticket.run, ticket.round, ticket.shard)
        is_fused = shards.fused_task.get() is not None
        homes = {self.homes[shard] for shard in (ticket.present if is_fused else messages)}
        letters = {home: _Letter(address, {}, is_fused) for home in homes - {worker.address}}
        for shard, message in messages.items():
            if letter := letters.get(self.homes[shard]):
                letter.messages[int(shard)] = Pickled.of(message)
            else:
                shards.receive(*address, shard, Parcel(message))
        if is_fused and (queue := queue_of(ticket.run, worker)):
            queue.last_sent |= dict.fromkeys(letters, ticket.round)
        receipts = [_post(worker, *item) for item in letters.items()]
        # Calling a dead worker takes long to fail, and would hold up the next attempt.
        while not is_fused and wait(receipts, POLL_SECONDS).not_done:
            if cancelled.is_set():
                raise ShardLost("the run was closed")
        if not (is_fused or all(receipt.result() for receipt in receipts)):
            raise _undelivered(worker)


class _Peer:
    """The channel to another worker."""

    def __init__(self, worker: Worker, address: str) -> None:
        self.channel = Channel(internals.loop_of(worker))
        self.receipts: dict[tuple[str, int, int], Future[bool]] = {}  # by their letters' addresses
        talk = self._talk(worker, address)
        self._talking = asyncio.run_coroutine_threadsafe(talk, internals.loop_of(worker))

    async def _talk(self, worker: Worker, address: str) -> None:
        try:
            with contextlib.suppress(OSError):
                if comm := await internals.call(worker, address, _HANDLER):
                    await self.channel.listen(comm, self._note_receipt)
        finally:
            with _peers_lock:
                del _peers[worker.address, address]
            for receipt in self.receipts.values():
                receipt.set_result(False)
            for queue in queues_on(worker):
                if address in queue.last_sent:
                    queue.fail(queue.last_sent[address], _undelivered(worker))

    def _note_receipt(self, receipt: tuple[tuple[str, int, int], bool]) -> None:
        self.receipts.pop(receipt[0]).set_result(receipt[1])


def _post(worker: Worker, home: str, letter: _Letter) -> Future[bool]:
    """Whether the letter was taken in. For one of a fused round, that is never told."""
    receipt = Future[bool]()
    with _peers_lock:
        if (peer := _peers.get((worker.address, home))) is None:
            peer = _peers[worker.address, home] = _Peer(worker, home)
        if not letter.is_fused:
            peer.receipts[letter.address] = receipt
        peer.channel.send(letter)
    return receipt


async def _take_letters(worker: Worker, comm: Comm) -> Any:
    def take(letter: _Letter) -> None:
        (run, round_, _), is_taken = letter.address, True
        try:
            for shard, parcel in letter.messages.items():
                shards.receive(*letter.address, shard, parcel)
        except ShardLost:  # so the round's end will find no shard either
            is_taken = False
        if not letter.is_fused:
            channel.send((letter.address, is_taken))
        elif queue := queue_of(run, worker):
            queue.count_in(round_)

    channel = Channel(internals.loop_of(worker))
    return await channel.answer(comm, take)


def _undelivered(worker: Worker) -> ShardLost:
    return ShardLost(f"a message from {worker.address} was not delivered")


def hold(run: str, _number: int) -> None:
    """A task that lasts as long as the run, and takes none of the worker's threads.

    A worker that waits for other shards looks idle, and an adaptive cluster would retire it. The
    scheduler drops the task if its client vanishes, and the shards then go too.
    """
    worker, key = get_worker(), internals.running_task()
    secede()
    with reusing_memory():
        while not shards.await_close(run, POLL_SECONDS):
            if not internals.is_wanted(worker, key):
                shards.close(run)
            if worker.status not in (Status.running, Status.paused):
                return


def _tell_clients(message: str) -> bool:
    """Print on the clients' standard error, since few people watch a worker's."""
    try:
        get_worker().log_event("print", {"args": (message,), "file": 2, "flush": True})
    except ValueError:  # this thread is not a worker's
        return False
    return True
