"""Where rounds run: what the engine needs of a place, and the place that is this process."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from threading import Event
from typing import Any, Protocol

import dask.threaded
import psutil
from dask.delayed import Delayed, delayed
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT

from phasedask.engine import shards
from phasedask.engine.collections import holder_of
from phasedask.engine.plan import Plan, Resources
from phasedask.engine.remote import Parcel
from phasedask.engine.shards import Ticket, Transport

_MEMORY_SHARE = 0.8  # of the machine's


class Place(Protocol):
    def resources(self) -> Resources: ...

    def name_span(self, name: str) -> None:
        """Make all tasks from now on one span in Dask's dashboard."""

    def begin(self, plan: Plan, needs: Sequence[Sequence[Delayed]]) -> Transport:
        """Give each shard of an attempt a worker, if possible one that holds what it needs."""

    def pinned(self, shard: int) -> AbstractContextManager[Any]:
        """Tasks that are made in this context run on the shard's worker."""

    def ship(self, parcel: Parcel, shard: int | None = None) -> Any:
        """Something that gives the parcel to a task of the next `compute`."""

    def compute(self, tasks: Sequence[Delayed], *, lease: bool = False) -> list[Any]:
        """With `lease`, the shards are freed if the cluster forgets these tasks before `close`."""

    def keep(self, tasks: Sequence[Delayed]) -> list[Delayed]:
        """Run these tasks, and leave each result where it is for as long as its handle lives."""

    def holds(self, kept: Sequence[Delayed]) -> bool:
        """Whether these results were kept here, and none has been lost."""

    def close(self, run: str) -> None: ...


class ThisProcess:
    """Dask's threaded scheduler. Nothing is copied."""

    _threads = CPU_COUNT

    def resources(self) -> Resources:
        memory = psutil.virtual_memory().total * _MEMORY_SHARE
        return Resources(1, CPU_COUNT, memory, round_seconds=0.001)

    def name_span(self, name: str) -> None:
        pass

    def begin(self, plan: Plan, needs: Sequence[Sequence[Delayed]]) -> Transport:
        self._threads = max(plan.threads, min(plan.shards * plan.threads, CPU_COUNT))
        return _LocalTransport()

    def pinned(self, shard: int) -> AbstractContextManager[Any]:
        return nullcontext()

    def ship(self, parcel: Parcel, shard: int | None = None) -> Any:
        return parcel

    def compute(self, tasks: Sequence[Delayed], *, lease: bool = False) -> list[Any]:
        # `dask.compute` would spend longer on optimising a round than the scheduler on running it.
        graph, keys = _graph_of(tasks), [task.key for task in tasks]
        return list(dask.threaded.get(graph, keys, num_workers=self._threads))

    def keep(self, tasks: Sequence[Delayed]) -> list[Delayed]:
        return [delayed(Parcel(value).open, pure=False)() for value in self.compute(tasks)]

    def holds(self, kept: Sequence[Delayed]) -> bool:
        return holder_of(*kept) is None

    def close(self, run: str) -> None:
        shards.close(run)


def _graph_of(tasks: Sequence[Delayed]) -> dict[Any, Any]:
    graphs = [
        task.dask
        if isinstance(task.dask, HighLevelGraph)
        else HighLevelGraph.from_collections(str(task.key), task.dask)
        for task in tasks
    ]
    return HighLevelGraph.merge(*graphs).to_dict()


class _LocalTransport:
    def worker(self) -> str:
        return "local"

    def open(self, run: str) -> None:
        pass

    def deliver(self, ticket: Ticket, messages: Mapping[int, Any], cancelled: Event) -> None:
        for receiver, message in messages.items():
            shards.receive(ticket.run, ticket.round, ticket.shard, receiver, message)
