"""One of Dask's own connections, kept open, and what a driver and a worker say on one."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from distributed import Status
from distributed.comm import Comm

from phasedask.engine.cluster.internals import packed, unpacked
from phasedask.engine.cluster.pickling import Pickled


class Sent(NamedTuple):
    """An `Assignment`, with what the worker has to know before it is opened."""

    assignment: Pickled
    shard: int
    partitions: int
    needs: Sequence[Any]  # the keys of results that are on the worker


class Start(NamedTuple):
    """From the driver: a round, for the shards on this worker."""

    round: int
    senders: int  # the shards on other workers whose messages it has to wait for
    assignments: Sequence[Sent]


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
    """Messages may be sent before the connection is there."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop, self._outbox, self.is_open = loop, asyncio.Queue[Any](), True

    def send(self, message: Any) -> None:
        """From any thread, without waiting. Messages arrive in order, or the connection ends."""
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._outbox.put_nowait, message)

    async def listen(self, comm: Comm, hear: Callable[[Any], None]) -> None:
        """Until the connection ends. No variable keeps a message, which may be most of a shard."""
        comm.allow_offload = False  # to another thread, since all has been pickled
        writing = asyncio.create_task(self._write(comm))
        try:
            with contextlib.suppress(OSError):
                while True:
                    hear(unpacked((await comm.read())["body"]))
        finally:
            self.is_open = False
            writing.cancel()
            comm.abort()

    async def answer(self, comm: Comm, hear: Callable[[Any], None]) -> Any:
        """The body of a worker's handler for `internals.call`."""
        await comm.write(True)
        await self.listen(comm, hear)
        return Status.dont_reply

    async def _write(self, comm: Comm) -> None:
        try:
            with contextlib.suppress(OSError):
                while True:
                    await comm.write({"body": packed(await self._outbox.get())})
        finally:
            comm.abort()
