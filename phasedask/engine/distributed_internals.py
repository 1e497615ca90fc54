"""All that we use of `distributed` beyond its documented interface.

tests/test_internals.py has a test for each function here, named after it.
"""

import asyncio
import concurrent.futures
from collections.abc import Awaitable, Callable, Container
from typing import Any

from distributed import Client, Worker
from distributed.protocol import pickle, to_serialize
from distributed.utils import sync, thread_state


def all_clients() -> list[Client]:
    return list(Client._instances)


def keys_known_to(client: Client) -> Container[Any]:
    """Those for which it has a future."""
    if client.futures:  # its loop may have yet to forget some that were just released
        client.sync(asyncio.sleep, 0)
    return client.futures or ()


def ask_scheduler(client: Client, question: str, seconds: float, **arguments: Any) -> Any:
    """Call one of its handlers, such as identity, who_has or set_restrictions."""
    return client.sync(getattr(client.scheduler, question), **arguments, callback_timeout=seconds)


def start_call(
    client: Client, method: Callable[..., Any], *arguments: Any, **options: Any
) -> concurrent.futures.Future[Any]:
    """Start a method of the client on its own loop, so that the caller can give up on it."""

    async def run() -> Any:
        return await method(*arguments, **options)

    loop: Any = client.loop
    return asyncio.run_coroutine_threadsafe(run(), loop.asyncio_loop)


def most_workers(client: Client) -> float:
    """How far the client's cluster may grow by itself. 0 if it is not known to adapt."""
    adaptive = getattr(client.cluster, "_adaptive", None)
    return float(adaptive.maximum) if adaptive and adaptive.periodic_callback else 0


def pickled(value: Any) -> bytes:
    """As a task would be: by name where that is possible, and otherwise whole."""
    return bytes(pickle.dumps(value))


def running_task() -> Any:
    """The key of the task that this thread runs for a worker, or None."""
    return getattr(thread_state, "key", None)


def is_wanted(worker: Worker, key: Any) -> bool:
    """Whether the scheduler still wants this task of the worker, or its result."""
    task = worker.state.tasks.get(key)
    return task is not None and task.state not in ("cancelled", "released")


def listen(worker: Worker, name: str, handler: Callable[..., None]) -> None:
    """Have `handler(address, parcel)` called on the worker's loop for each `push` to it."""
    worker.handlers[name] = handler


async def push(worker: Worker, receiver: str, name: str, address: Any, parcel: Any) -> None:
    await getattr(worker.rpc(receiver), name)(address=address, parcel=to_serialize(parcel))


def on_loop(worker: Worker, work: Callable[[], Awaitable[Any]]) -> Any:
    """From a task's thread."""
    return sync(worker.loop, work)


def read_note(worker: Worker, place: list[Any]) -> Any:
    """What `write_note` left on the scheduler, or None."""
    return sync(worker.loop, worker.scheduler.get_metadata, keys=place, default=None)


def write_note(worker: Worker, place: list[Any], value: Any) -> None:
    sync(worker.loop, worker.scheduler.set_metadata, keys=place, value=value)
