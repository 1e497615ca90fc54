"""Where rounds run: what the engine needs of a place, and the place that is this process."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from threading import Event, local
from typing import Any, Protocol

import dask.threaded
from dask.callbacks import Callback
from dask.delayed import Delayed, delayed
from dask.sizeof import sizeof
from dask.system import CPU_COUNT

from phasedask.engine import shards
from phasedask.engine.cluster.clients import holder_of
from phasedask.engine.collections import call, graph_of
from phasedask.engine.collections.remote import Parcel
from phasedask.engine.plan import Plan, Resources
from phasedask.engine.rounds import Homes, Round
from phasedask.engine.shards import Report, Ticket, Transport
from phasedask.errors import ClusterError
from phasedask.system.memory import usable_bytes

_MEMORY_SHARE = 0.8

_pools = local()


class Place(Homes, Protocol):
    def resources(self) -> Resources: ...

    def workers(self) -> set[str]:
        """Those that are alive."""

    def asking_for(self, workers: int) -> AbstractContextManager[bool]:
        """Meanwhile an adaptive cluster sees work for so many. True if it is known to grow."""

    def name_span(self, name: str) -> None:
        """Make all tasks from now on one span in Dask's dashboard."""

    def begin(
        self, name: str, run: str, plan: Plan, needs: Sequence[Sequence[Delayed]]
    ) -> Transport:
        """Give each shard of an attempt a worker, if possible one that holds what it needs."""

    def run_round(self, round_: Round, once_sent: Callable[[], None]) -> list[Report]:
        """`once_sent` is called as soon as the round's tasks themselves hold on to their needs."""

    def portable(self, graph: Mapping[Any, Any]) -> Mapping[Any, Any]:
        """A user's graph in a form that the workers can load."""

    def preferring(self, shard: int) -> AbstractContextManager[Any]:
        """Tasks that are made meanwhile run, if they can, on a worker that suits this shard."""

    def compute(self, tasks: Sequence[Delayed]) -> list[Any]: ...

    def keep(
        self, tasks: Sequence[Delayed], reads: Sequence[Delayed]
    ) -> tuple[list[Delayed], list[Any]]:
        """Run the tasks, and leave each result where it is for as long as its handle lives.

        The values of `reads`, which depend on them, come back in the same trip.
        """

    def forget(self, kept: Sequence[Delayed]) -> None:
        """Now, though a traceback may still hold the handles, so that none is computed again."""

    def holds(self, kept: Sequence[Delayed]) -> bool:
        """Whether these results were kept here, and none has been lost."""

    def close(self, run: str) -> None: ...


class ThisProcess:
    """Dask's threaded scheduler. Nothing is copied.

    With `is_inline`, a round that has no two tasks to run at once is run by the calling thread.
    """

    _threads, _is_inline = CPU_COUNT, False  # for one that was pickled with a result

    def __init__(self, is_inline: bool = False) -> None:
        self._is_inline = is_inline

    def resources(self) -> Resources:
        return Resources(1, CPU_COUNT, usable_bytes() * _MEMORY_SHARE, round_seconds=0.001)

    def workers(self) -> set[str]:
        return set()

    def asking_for(self, workers: int) -> AbstractContextManager[bool]:
        return nullcontext(False)

    def name_span(self, name: str) -> None:
        pass

    def begin(
        self, name: str, run: str, plan: Plan, needs: Sequence[Sequence[Delayed]]
    ) -> Transport:
        self._threads = max(plan.threads, min(plan.shards * plan.threads, CPU_COUNT))
        return _LocalTransport()

    def pinned(self, shard: int) -> AbstractContextManager[Any]:
        return nullcontext()

    def preferring(self, shard: int) -> AbstractContextManager[Any]:
        return nullcontext()

    def ship(self, parcel: Parcel, shard: int | None = None) -> Any:
        return parcel

    def portable(self, graph: Mapping[Any, Any]) -> Mapping[Any, Any]:
        return graph

    def compute(self, tasks: Sequence[Delayed]) -> list[Any]:
        # `dask.compute` would spend longer on optimising a round than the scheduler on running it.
        return list(on_threads(graph_of(tasks), [task.key for task in tasks], self._threads))

    def run_round(self, round_: Round, once_sent: Callable[[], None]) -> list[Report]:
        once_sent()
        if self._is_inline and round_.is_serial and not Callback.active:
            return round_.run_here()
        return self.compute(round_.graph(self))

    def keep(
        self, tasks: Sequence[Delayed], reads: Sequence[Delayed]
    ) -> tuple[list[Delayed], list[Any]]:
        weigh = partial(_weighed, [], self.resources().memory)
        values = self.compute([*(call("weigh", weigh, task) for task in tasks), *reads])
        kept = [delayed(Parcel(value).open, pure=False)() for value in values[: len(tasks)]]
        return kept, values[len(tasks) :]

    def forget(self, kept: Sequence[Delayed]) -> None:
        pass

    def holds(self, kept: Sequence[Delayed]) -> bool:
        return holder_of(*kept) is None

    def close(self, run: str) -> None:
        shards.close(run)


def thread_pool(threads: int) -> Executor:
    """Kept for the calling thread."""
    pools, name = vars(_pools), _pool_name(threads)
    if name not in pools:
        pools[name] = dask.threaded.ContextAwareThreadPoolExecutor(threads)
    return pools[name]


def abandon_thread_pool(threads: int) -> None:
    """Cancel what has not begun. The next call gets new threads, and need not wait for these."""
    if pool := vars(_pools).pop(_pool_name(threads), None):
        pool.shutdown(wait=False, cancel_futures=True)


def _pool_name(threads: int) -> str:
    """By process too. A parent's pool, or one of Dask's own, has no threads in a forked child."""
    return f"{threads} in {os.getpid()}"


def on_threads(graph: Any, keys: Any, num_workers: int, **options: Any) -> Any:
    """Dask's threaded scheduler."""
    pool = options.pop("pool", None) or dask.config.get("pool", None) or thread_pool(num_workers)
    return dask.threaded.get(graph, keys, pool=pool, **options)


def _weighed(sizes: list[int], room: float, value: Any) -> Any:
    sizes.append(sizeof(value))
    if sum(sizes) > room:
        raise ClusterError(f"the input needs more memory than the {room / 1e6:,.0f} MB here")
    return value


class _LocalTransport:
    def worker(self) -> str:
        return "local"

    def open(self) -> None:
        pass

    def deliver(self, ticket: Ticket, messages: Mapping[int, Any], cancelled: Event) -> None:
        for receiver, message in messages.items():
            shards.receive(ticket.run, ticket.round, ticket.shard, receiver, Parcel(message))
