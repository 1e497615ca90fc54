"""Rounds on a `distributed` cluster: a shard on each worker, messages straight between them."""

import asyncio
import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from threading import Event
from typing import Any

import dask
from dask.delayed import Delayed
from dask.utils import parse_timedelta
from distributed import Client, KilledWorker, get_worker
from distributed.protocol import to_serialize
from distributed.utils import sync

from phasedask.engine import shards
from phasedask.engine.plan import Plan, Resources
from phasedask.engine.shards import Parcel, Post, Report, ShardLost, Ticket
from phasedask.errors import ClusterError
from phasedask.structures.jit import messengers

# A task pinned to a worker that has left waits for ever, so a slow round is checked this often.
_POLL_SECONDS = 0.5
_CLOSE_SECONDS = 2


class Cluster:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._available: list[str] = []
        self._homes: tuple[str, ...] = ()
        self._futures: list[Any] = []  # of the round under way

    def resources(self) -> Resources:
        workers = self._running_workers() or self._first_workers()
        self._available = sorted(workers)
        threads = min(worker["nthreads"] for worker in workers.values())
        memory = min(worker["memory_limit"] or math.inf for worker in workers.values())
        return Resources(len(workers), threads, memory, round_seconds=0.025)

    def begin(self, plan: Plan) -> Post:
        workers = self._available
        self._homes = tuple(workers[shard % len(workers)] for shard in range(plan.shards))
        return _WorkerPost(self._homes)

    def pinned(self, shard: int) -> contextlib.AbstractContextManager[Any]:
        return dask.annotate(workers=[self._homes[shard]], allow_other_workers=False, retries=0)

    def ship(self, shard: int, parcel: Parcel) -> Any:
        with self._watching():
            home = [self._homes[shard]]
            self._futures.append(self._client.scatter(parcel, home, hash=False, timeout=5))
        return self._futures[-1]

    def compute(self, tasks: Sequence[Delayed]) -> list[Report]:
        with self._watching():
            # Optimising would drop the annotations that pin tasks.
            futures = self._client.compute(list(tasks), optimize_graph=False)
            self._futures += futures
            for future in futures:
                while not future.done():
                    try:
                        future.exception(timeout=_POLL_SECONDS)
                    except TimeoutError:
                        self._check_homes()
            reports = list(self._client.gather(futures))
        self._release()
        return reports

    def close(self, run: str) -> None:
        self._release()
        # What is gone holds no shard, and a worker that is only slow gets the call all the same.
        with contextlib.suppress(OSError, ClusterError):
            homes = list(self._workers().keys() & self._homes)

            async def free() -> None:
                await self._client.run(shards.close, run, workers=homes, on_error="ignore")

            self._client.sync(free, callback_timeout=_CLOSE_SECONDS)

    def _release(self) -> None:
        """A traceback that someone keeps would otherwise keep a round's tasks and data alive."""
        while self._futures:
            self._futures.pop().release()

    @contextlib.contextmanager
    def _watching(self) -> Iterator[None]:
        """Tell the loss of a worker from an error in the program, which passes as it is."""
        try:
            yield
        except (KilledWorker, CancelledError) as error:
            self._check_homes()
            raise ShardLost(f"a task was lost ({error!r})") from error
        except Exception:
            self._check_homes()
            raise

    def _check_homes(self) -> None:
        running = self._running_workers()
        for home in self._homes:
            if home not in running:
                raise ShardLost(f"worker {home} has left or paused")

    def _workers(self) -> dict[str, Any]:
        scheduler = self._client.scheduler
        if self._client.status != "running" or scheduler is None:
            raise ClusterError(f"the Dask client is {self._client.status}")
        try:
            # `scheduler_info` would answer from its cache if the scheduler were lost.
            identity = self._client.sync(scheduler.identity, n_workers=-1)
        except OSError as error:
            raise ClusterError(f"the scheduler cannot be reached: {error}") from error
        return dict(identity["workers"])

    def _running_workers(self) -> dict[str, Any]:
        return {key: info for key, info in self._workers().items() if info["status"] == "running"}

    def _first_workers(self) -> dict[str, Any]:
        seconds = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        with contextlib.suppress(TimeoutError):
            self._client.wait_for_workers(1, timeout=seconds)
        if workers := self._running_workers():
            return workers
        raise ClusterError(f"the cluster has no running worker after {seconds:g} s")


@dataclass(frozen=True)
class _WorkerPost:
    homes: tuple[str, ...]

    def worker(self) -> str:
        return get_worker().address

    def open(self) -> None:
        get_worker().handlers["phasedask_receive"] = _receive
        messengers.add(_tell_clients)

    def deliver(self, ticket: Ticket, messages: Mapping[int, Any], cancelled: Event) -> None:
        worker = get_worker()

        async def push(receiver: int, message: Any) -> None:
            address = [ticket.run, ticket.round, ticket.shard, int(receiver)]
            if self.homes[receiver] == worker.address:
                _receive(address, Parcel(message))
            else:
                await worker.rpc(self.homes[receiver]).phasedask_receive(
                    address=address, parcel=to_serialize(Parcel(message))
                )

        async def push_all() -> None:
            # Calling a dead worker takes long to fail, and would hold up the next attempt.
            pushes = asyncio.gather(*(push(*item) for item in messages.items()))
            while not pushes.done():
                await asyncio.wait([pushes], timeout=_POLL_SECONDS)
                if cancelled.is_set() and pushes.cancel():
                    await asyncio.gather(pushes, return_exceptions=True)
                    raise ShardLost("the run was closed")
            pushes.result()

        try:
            sync(worker.loop, push_all)
        except OSError as error:
            raise ShardLost(f"a message from {worker.address} was not delivered") from error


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
