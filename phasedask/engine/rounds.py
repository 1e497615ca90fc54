r"""A round as each shard's assignment, and the `dask.delayed` graph that carries it out.

                shard 0                     shard 1
    process     [part 0] [part 1]           [part 0] [part 1]    the last part pushes the messages
                     \_______\_____ barrier _____/_______/
    reconcile   [shard 0]  <───────────┴───────> [shard 1]       only summaries reach the driver

A round's graph names nothing of earlier rounds. All that carries over is in the shards.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

from dask.delayed import Delayed, delayed

from phasedask.engine import shards
from phasedask.engine.collections.remote import Parcel
from phasedask.engine.shards import Ticket


class Assignment(NamedTuple):
    """One shard's part in a round: `partitions` of a step, and then `end(ticket, what)`."""

    ticket: Ticket
    end: Callable[..., Any]
    what: Any  # the step, or the function that `end` applies
    partitions: int = 0


class Homes(Protocol):
    """How tasks, and what they need, get to the workers that have the shards."""

    def pinned(self, shard: int) -> AbstractContextManager[Any]:
        """Tasks that are made in this context run on the shard's worker."""

    def ship(self, parcel: Parcel, shard: int | None = None) -> Any:
        """Something that gives the parcel to a task of the next graph."""


def process(assignment: Parcel, partition: int) -> None:
    ticket, _, step, partitions = assignment.open()
    shards.process(ticket, step, partition, partitions)


def end(assignment: Parcel, *needs: Any) -> Any:
    ticket, finish, what, _ = assignment.open()
    return finish(ticket, what, *needs)


class Round(NamedTuple):
    program: str  # as the dashboard is to show it
    run: str
    number: int
    kind: str  # of the tasks that end it
    assignments: Mapping[int, Assignment]  # by shard
    needs: Mapping[int, Sequence[Delayed]]  # further arguments of `end`, which Dask has to bring

    def graph(self, homes: Homes, end: Callable[..., Any] = end) -> list[Delayed]:
        """The task that ends the round on each shard."""
        parcels, processed = {}, []
        for shard, assignment in self.assignments.items():
            parcels[shard] = homes.ship(Parcel(assignment), shard)
            processed += [
                self._task(homes, "process", shard, process, parcels[shard], part, part=part)
                for part in range(assignment.partitions)
            ]
        if processed and len(parcels) > 1:
            processed = [self._task(homes, "barrier", min(parcels), shards.barrier, *processed)]
        return [
            self._task(homes, self.kind, shard, end, parcel, *self.needs.get(shard, ()), *processed)
            for shard, parcel in parcels.items()
        ]

    @property
    def is_serial(self) -> bool:
        """Whether its graph would be one chain of tasks."""
        tasks = sum(max(assignment.partitions, 1) for assignment in self.assignments.values())
        return tasks == 1 and not any(self.needs.values())

    def run_here(self) -> list[Any]:
        """Call the tasks of such a round, one after the other."""
        ((ticket, finish, what, partitions),) = self.assignments.values()
        if partitions:
            shards.process(ticket, what, 0, 1)
        return [finish(ticket, what)]

    def _task(
        self, homes: Homes, kind: str, shard: int, body: Any, *needs: Any, part: int = 0
    ) -> Delayed:
        name = f"{self.program}-{kind}-{self.run}"
        key = name, self.number, shard, part
        with homes.pinned(shard):
            task: Delayed = delayed(body, name=name)(*needs, dask_key_name=key)
        return task
