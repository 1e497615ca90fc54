"""One of Dask's own connections, between a run's driver and a worker, and what is said on it."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from distributed.comm import Comm

from phasedask.engine.cluster.internals import unsplit
from phasedask.engine.cluster.pickling import Pickled


class Start(NamedTuple):
    """From the driver: a round, for the shards on this worker."""

    round: int
    senders: int  # the shards on other workers whose messages it has to wait for
    assignments: Sequence[tuple[int, int, Pickled]]  # each after its shard and its partitions


class Close(NamedTuple):
    """From the driver: the run is over."""


class Done(NamedTuple):
    round: int
    shard: int
    report: Pickled


class Failed(NamedTuple):
    round: int
    error: Pickled


class Left(NamedTuple):
    """A fused task has given its thread back."""

    task: int


class Wanting(NamedTuple):
    """There is work, and no fused task to do it."""


class Closed(NamedTuple):
    """The worker's last word, with the fused tasks that are about to end."""

    tasks: Sequence[int]


class Channel:
    """It is made on the connection's event loop."""

    def __init__(self, comm: Comm) -> None:
        self._comm, self._loop = comm, asyncio.get_running_loop()
        self._outbox = asyncio.Queue[Any]()

    @property
    def is_open(self) -> bool:
        return not self._comm.closed()

    def send(self, message: Any) -> None:
        """From any thread, without waiting. Messages arrive in order, or the connection ends."""
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._outbox.put_nowait, message)

    async def listen(self, hear: Callable[[Any], None]) -> None:
        """Until the connection ends. No variable keeps a message, which may be most of a shard."""
        writing = asyncio.create_task(self._write())
        try:
            with contextlib.suppress(OSError):
                while True:
                    hear((await self._comm.read())["body"])
        finally:
            writing.cancel()
            self._comm.abort()

    async def _write(self) -> None:
        try:
            with contextlib.suppress(OSError):
                while True:
                    await self._comm.write({"body": unsplit(await self._outbox.get())})
        finally:
            self._comm.abort()
