"""Where rounds run: what the engine needs of a place, and the place that is this process."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from threading import Event
from typing import Any, Protocol

import dask.threaded
import psutil
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT

from phasedask.engine import shards
from phasedask.engine.plan import Plan, Resources
from phasedask.engine.shards import Parcel, Post, Report, Ticket


class Place(Protocol):
    def resources(self) -> Resources: ...

    def begin(self, plan: Plan) -> Post:
        """Give each shard of an attempt a worker."""

    def pinned(self, shard: int) -> AbstractContextManager[Any]:
        """Tasks that are made in this context run on the shard's worker."""

    def ship(self, shard: int, parcel: Parcel) -> Any:
        """Something that gives the parcel to a task on the shard's worker."""

    def compute(self, tasks: Sequence[Delayed]) -> list[Report]: ...

    def close(self, run: str) -> None: ...


class ThisProcess:
    """Dask's threaded scheduler. Nothing is copied."""

    def resources(self) -> Resources:
        return Resources(1, CPU_COUNT, psutil.virtual_memory().total, round_seconds=0.001)

    def begin(self, plan: Plan) -> Post:
        self._threads = max(plan.threads, min(plan.shards * plan.threads, CPU_COUNT))
        return _LocalPost()

    def pinned(self, shard: int) -> AbstractContextManager[Any]:
        return nullcontext()

    def ship(self, shard: int, parcel: Parcel) -> Any:
        return parcel

    def compute(self, tasks: Sequence[Delayed]) -> list[Report]:
        # `dask.compute` would spend longer on optimising a round than the scheduler on running it.
        graph = HighLevelGraph.merge(*(task.dask for task in tasks)).to_dict()
        keys = [task.key for task in tasks]
        return list(dask.threaded.get(graph, keys, num_workers=self._threads))

    def close(self, run: str) -> None:
        shards.close(run)


class _LocalPost:
    def worker(self) -> str:
        return "local"

    def open(self) -> None:
        pass

    def deliver(self, ticket: Ticket, messages: Mapping[int, Any], cancelled: Event) -> None:
        for receiver, message in messages.items():
            shards.receive(ticket.run, ticket.round, ticket.shard, receiver, message)
