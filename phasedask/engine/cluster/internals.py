"""All that we use of `distributed` beyond its documented interface.

tests/test_internals.py has a test for each function here, named after it.
"""

import asyncio
import concurrent.futures
import contextlib
import contextvars
import threading
import time
import types
from collections.abc import Awaitable, Callable, Container, Iterable, Iterator, Mapping, Sequence
from pickle import PickleBuffer
from pickle import dumps as pickle_dumps
from pickle import loads as pickle_loads
from typing import Any, TypeVar, cast

import dask
import distributed.comm
from dask._expr import HLGExpr
from dask.highlevelgraph import HighLevelGraph
from distributed import Client, Future, Scheduler, Worker, get_worker, rejoin, secede
from distributed.client import _current_client
from distributed.comm import Comm
from distributed.core import clean_exception, error_message
from distributed.protocol import Serialized, pickle
from distributed.sizeof import safe_sizeof
from distributed.threadpoolexecutor import ThreadPoolExecutor
from distributed.threadpoolexecutor import thread_state as pool_state
from distributed.utils import set_thread_state, sync, thread_state

Item = TypeVar("Item")

_OURS = "phasedask"  # the start of our topics, and the key of our notes
_SMALL_BUFFER = 1 << 15  # bytes that are quicker to copy than to send by themselves


def all_clients() -> list[Client]:
    return list(Client._instances)


def is_any_client() -> bool:
    """That has not been closed."""
    return bool(Client._instances) and any(client.status != "closed" for client in all_clients())


@contextlib.contextmanager
def as_current(client: Client) -> Iterator[None]:
    """For this thread alone. `Client.as_current` also changes a setting of the whole process."""
    token = _current_client.set(client)
    try:
        yield
    finally:
        _current_client.reset(token)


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

    return asyncio.run_coroutine_threadsafe(run(), loop_of(client))


def submit(
    client: Client, graph: HighLevelGraph, keys: Iterable[Any], order: Mapping[Any, float] | None
) -> "dict[Any, Future[Any]]":
    """As `client.get` with `sync=False`, but with the `order` of the tasks if it is known.

    It is sent at once. The client would wait until 10 ms after its last message.
    """

    def wake() -> None:
        if (stream := client.scheduler_comm) is not None:
            stream.next_deadline = None
            stream.waker.set()

    futures = client._graph_to_futures(
        HLGExpr(graph), set(keys), {"collections": []}, internal_priority=order, fifo_timeout="60s"
    )
    loop_of(client).call_soon_threadsafe(wake)
    return dict(futures)


def most_workers(client: Client) -> float:
    """How far the client's cluster may grow by itself. 0 if it is not known to adapt."""
    adaptive = getattr(client.cluster, "_adaptive", None)
    return float(adaptive.maximum) if adaptive and adaptive.periodic_callback else 0


def pickled(value: Any) -> bytes:
    """As a task would be: by name where that is possible, and otherwise whole."""
    return bytes(pickle.dumps(value))


def pickler_of_last_resort() -> Any:
    """A `Pickler` class that also takes what only Dask can send, such as an HDF5 dataset."""
    return pickle._DaskPickler


def size_of(value: Any) -> int:
    """In bytes, as a worker counts it. A value that cannot be measured is taken for large."""
    return safe_sizeof(value)


def running_task() -> Any:
    """The key of the task that this thread runs for a worker, or None."""
    return getattr(thread_state, "key", None)


def has_seceded() -> bool:
    """Whether the task of this thread has left its worker's pool, and not joined it again."""
    return not getattr(pool_state, "proceed", True)


@contextlib.contextmanager
def thread_given_up() -> Iterator[None]:
    """Inside a task, our tasks might otherwise wait for the very thread that waits for them."""
    if running_task() is None or not getattr(pool_state, "proceed", False):
        yield
        return
    secede()
    try:
        yield
    finally:
        rejoin()


def each_in_the_pool(items: Iterable[Item]) -> Iterator[Item]:
    """The thread joins its pool again before each item, since it cannot secede twice."""
    for item in items:
        if has_seceded():
            rejoin()
        yield item


class TaskPool(concurrent.futures.Executor):
    """Threads that pass for a worker's, and so may `secede`. It is made inside a task."""

    def __init__(self, threads: int) -> None:
        self._pool, self._busy = ThreadPoolExecutor(threads), set[threading.Thread]()
        # Not the task's own key. A worker closes if a task that has ended says that it secedes.
        self._task = vars(thread_state) | {"key": (_OURS, running_task())}

    def submit(self, function: Any, /, *arguments: Any, **options: Any) -> Any:
        def run() -> Any:
            self._busy.add(threading.current_thread())
            try:
                with set_thread_state(**self._task):
                    return function(*arguments, **options)
            finally:
                self._busy.remove(threading.current_thread())

        return self._pool.submit(contextvars.copy_context().run, run)

    def count_seceded(self) -> int:
        return len(self._busy - self._pool._threads)

    def abandon(self) -> None:
        self._pool.shutdown(wait=False)


def is_wanted(worker: Worker, key: Any) -> bool:
    """Whether the scheduler still wants this task of the worker, or its result."""
    task = worker.state.tasks.get(key)
    return task is not None and task.state not in ("cancelled", "released")


def is_short_of_threads(worker: Worker) -> bool:
    """Whether a task is waiting for one."""
    state = worker.state
    return bool(state.ready or state.constrained) and state.executing_count >= state.nthreads


def drop_idle_connections(dask_worker: Worker) -> None:
    """Dask reuses the one on which it failed to fetch a value, and so the next fetch fails."""
    for comms in dask_worker.rpc.available.values():
        for comm in list(comms):
            comm.abort()


def listen(worker: Worker, name: str, handler: Callable[..., Any]) -> None:
    """Have `handler(worker, ...)` called on its loop for each request of this name."""
    worker.handlers[name] = types.MethodType(handler, worker)


async def call(caller: Client | Worker, worker: str, name: str, **arguments: Any) -> Comm | None:
    """A connection of its own to a worker's handler, which has to write True, or else None."""
    comm = await distributed.comm.connect(worker, **caller.connection_args)
    with contextlib.ExitStack() as refused:
        refused.callback(comm.abort)
        await comm.write({"op": name, **arguments})
        if await comm.read() is not True:
            return None
        refused.pop_all()
    return comm


def packed(value: Any) -> Serialized | bytes:
    """For a message. Each large array arrives in one aligned buffer of its own, without a copy.

    Dask would cut it up and join it again. It also puts the first buffer behind its headers, at
    any address, so the pickle itself goes first.
    """
    buffers = list[memoryview]()
    head = pickle_dumps(value, 5, buffer_callback=out_of_band(buffers))
    if not buffers:
        return head
    header = {"serializer": "pickle", "writeable": [not buffer.readonly for buffer in buffers]}
    return Serialized(header, [bytearray(head), *buffers])


def unpacked(body: Any) -> Any:
    return pickle_loads(body) if isinstance(body, bytes) else body


def out_of_band(buffers: list[memoryview]) -> Callable[[PickleBuffer], bool]:
    """A `buffer_callback` that collects the large ones, and leaves the others in the pickle."""

    def is_left(buffer: PickleBuffer) -> bool:
        if (view := buffer.raw()).nbytes > _SMALL_BUFFER:
            buffers.append(view)
        return view.nbytes <= _SMALL_BUFFER

    return is_left


def unpickled(data: Any, buffers: Sequence[Any] = ()) -> Any:
    """Dask loads tasks on a worker's main thread, which some modules need in order to be imported.

    We first try this thread, where it does not hold up the worker's messages.
    """

    async def on_main_thread() -> Any:
        return pickle_loads(data, buffers=buffers)

    try:
        return pickle_loads(data, buffers=buffers)
    except Exception:
        if running_task() is None:
            raise
        return on_loop(get_worker(), on_main_thread)


def sendable_error(error: BaseException) -> Any:
    """As a task's would be: with its causes and its traceback, or as text if it has to."""
    message: Any = error_message(error)
    return [getattr(message[part], "data", None) for part in ("exception", "traceback")]


def received_error(sent: Any) -> BaseException:
    _, error, traceback = clean_exception(*sent)
    assert error is not None
    return error.with_traceback(error.__traceback__ or traceback)


def loop_of(owner: Client | Worker) -> asyncio.AbstractEventLoop:
    loop: Any = owner.loop
    return cast(asyncio.AbstractEventLoop, loop.asyncio_loop)


def on_loop(worker: Worker, work: Callable[[], Awaitable[Any]]) -> Any:
    """From a task's thread."""
    return sync(worker.loop, work)


def publish(worker: Worker, key: Any, value: Any, client: str) -> None:
    """From another thread, give the worker a value as if the client with this id had scattered it.

    A task that is later submitted under the key runs only if the value is lost.
    """

    async def store() -> dict[Any, int]:
        return worker.update_data({key: value})["nbytes"]

    facts = {"who_has": {key: [worker.address]}, "nbytes": on_loop(worker, store), "client": client}
    _tell_scheduler(worker, "update_data", **facts)


def topic_of(client: str) -> str:
    """For events that are meant for the client with this id."""
    return f"{_OURS}-{client}"


def subscribe(client: Client, handler: Callable[..., Any]) -> bool:
    """To its own topic. Returns whether that was new, since a second time would delay its graph."""
    if is_new := topic_of(client.id) not in client._event_handlers:
        client.subscribe_topic(topic_of(client.id), handler)
    return is_new


def lasting_span(name: str) -> contextlib.AbstractContextManager[Any]:
    """The caller's span, or else the same one each time, since a scheduler never forgets one."""
    ours = {"name": (name,), "ids": (name,)}
    return dask.annotate(span=dask.get_annotations().get("span", ours))


def read_note(worker: Worker, run: str, name: Any) -> Any:
    """What `write_note` left on the scheduler, or None."""
    return _tell_scheduler(worker, "get_metadata", keys=[_OURS, run, name], default=None)


def write_note(worker: Worker, run: str, name: Any, value: Any) -> None:
    """It may be cleared up once no task has `run` in its name."""
    _tell_scheduler(worker, "set_metadata", keys=[_OURS, run, name], value=value)


def clear_up(ended: str, dask_scheduler: Scheduler) -> None:
    """On the scheduler, drop the notes of runs that have ended, and the events of past clients."""
    notes, topics = dask_scheduler.task_metadata.get(_OURS, {}), dask_scheduler._broker._topics
    for run in list(notes):
        if run == ended or not any(run in name for name in dask_scheduler.task_groups):
            del notes[run]
    heard = set(map(topic_of, dask_scheduler.clients))
    for topic in [
        topic for topic in topics if str(topic).startswith(topic_of("")) and topic not in heard
    ]:
        del topics[topic]


def _tell_scheduler(worker: Worker, handler: str, **arguments: Any) -> Any:
    """A busy scheduler refuses new connections. A worker that really loses it closes."""
    while True:
        try:
            return sync(worker.loop, getattr(worker.scheduler, handler), **arguments)
        except OSError:
            if worker.status.name not in ("running", "paused"):
                raise
            time.sleep(0.1)
