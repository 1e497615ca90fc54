"""Sends values to the shards that own their positions, as after a sort."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from phasedask.algorithms.stages import Staged
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.structures.csr import group_by_source
from phasedask.structures.jit import Array

Shard = TypeVar("Shard", bound=Staged)

_SECONDS_PER_VALUE = 5e-9


class Addressed(NamedTuple):
    positions: Array
    values: Array


def by_owner(starts: Array, keys: Array) -> Iterator[tuple[int, Array]]:
    """Each owner with the indices of its keys. Owner k has those from `starts[k]` up."""
    bounds, order = group_by_source(starts.searchsorted(keys, "right"), len(starts) + 1)
    for owner, indices in enumerate(np.split(order, bounds[1:-1])[1:]):
        if len(indices):
            yield owner, indices


def deliver(
    run: Run,
    bounds: Array,
    read: Callable[[Shard], Addressed],
    keep: Callable[[Shard, Array], None],
) -> None:
    """`keep` gets the values for a shard's positions, which run between two of the `bounds`."""
    run.round(Deliver(bounds, read, keep), run.plan.spread(bounds[-1] * _SECONDS_PER_VALUE))


@dataclass(frozen=True)
class Deliver(Step[Shard, None]):
    bounds: Array
    read: Callable[[Shard], Addressed]
    keep: Callable[[Shard, Array], None]

    def prepare(self, shard: Shard) -> None:
        outgoing = self.read(shard)
        count = self.bounds[shard.index + 1] - self.bounds[shard.index]
        shard.stage = outgoing, np.empty(count, outgoing.values.dtype), []

    def process(self, shard: Shard, task: Task) -> int:
        (positions, values), home, parcels = shard.stage
        for block in task.blocks(len(positions)):
            some = Addressed(positions[block].astype(np.intp), values[block])
            if len(self.bounds) == 2:
                home[some.positions] = some.values
                continue
            for owner, chosen in by_owner(self.bounds[:-1], some.positions):
                places = (some.positions[chosen] - self.bounds[owner]).astype(np.int32)
                parcels.append((owner, Addressed(places, some.values[chosen])))
        return len(task.share(len(positions)))

    def send(self, shard: Shard) -> Mapping[int, list[Addressed]]:
        messages: dict[int, list[Addressed]] = {}
        for owner, parcel in shard.stage[2]:
            messages.setdefault(owner, []).append(parcel)
        return messages

    def reconcile(self, shard: Shard, inbox: Mapping[int, list[Addressed]]) -> None:
        home, shard.stage = shard.stage[1], None
        for parcels in inbox.values():
            for places, values in parcels:
                home[places] = values
        self.keep(shard, home)
