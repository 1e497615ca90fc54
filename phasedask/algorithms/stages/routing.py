"""Values go to the shards that own their positions, or are asked of them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from phasedask.algorithms.stages import Staged
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.structures.csr import group_by_source
from phasedask.structures.jit import Array

Shard = TypeVar("Shard", bound=Staged)
Summary = TypeVar("Summary")

_SECONDS_PER_VALUE = 5e-9
_BLOCK = 1 << 17


class Addressed(NamedTuple):
    positions: Array
    values: Array


def by_owner(starts: Array, keys: Array) -> Iterator[tuple[int, Array]]:
    """Each owner with the indices of its keys. Owner k has those from `starts[k]` up."""
    parts: dict[int, list[Array]] = {}
    for first in range(0, len(keys), _BLOCK):  # which keeps the temporary arrays small
        owners = starts.searchsorted(keys[first : first + _BLOCK], "right")
        bounds, order = group_by_source(owners, len(starts) + 1)
        for owner, indices in enumerate(np.split(order, bounds[1:-1])[1:]):
            if len(indices):
                parts.setdefault(owner, []).append((first + indices).astype(np.uint32))
    for owner in sorted(parts):
        yield owner, np.concatenate(parts.pop(owner), dtype=np.int64)


def deliver(
    run: Run,
    bounds: Array,
    read: Callable[[Shard], Addressed],
    keep: Callable[[Shard, Array], Summary],
) -> list[Summary]:
    """`keep` gets the values for a shard's positions, which run between two of the `bounds`."""
    return run.round(Deliver(bounds, read, keep), run.plan.spread(bounds[-1] * _SECONDS_PER_VALUE))


@dataclass(frozen=True)
class Deliver(Step[Shard, Summary]):
    bounds: Array
    read: Callable[[Shard], Addressed]
    keep: Callable[[Shard, Array], Summary]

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

    def reconcile(self, shard: Shard, inbox: Mapping[int, list[Addressed]]) -> Summary:
        home, shard.stage = shard.stage[1], None
        for parcels in inbox.values():
            for places, values in parcels:
                home[places] = values
        return self.keep(shard, home)


def ask(
    run: Run,
    questions: Callable[[Shard], Mapping[int, Any]],
    answer: Callable[[Shard, Any], Any],
    keep: Callable[[Shard, Mapping[int, Any]], Summary],
) -> list[Summary]:
    """Two rounds: a question for some shards, which they answer in the order of the askers."""
    run.exchange(questions, partial(_prepare_answers, answer))
    return run.exchange(_answers, keep)


def _prepare_answers(answer: Callable[[Shard, Any], Any], shard: Shard, inbox: Any) -> None:
    shard.answers = {asker: answer(shard, question) for asker, question in inbox.items()}


def _answers(shard: Staged) -> Mapping[int, Any]:
    answers, shard.answers = shard.answers, {}
    return answers


def fetch(
    run: Run,
    bounds: Array,
    wanted: Callable[[Shard], Array],
    values: Callable[[Shard], Array],
    keep: Callable[[Shard, Array], None],
) -> None:
    """`keep` gets the values at a shard's `wanted` positions. Each has the `values` of its own."""
    if run.plan.shards == 1:
        run.collect(partial(_fetch_here, wanted, values, keep))
    else:
        questions = partial(_wanted_positions, bounds, wanted, values)
        ask(run, questions, _values_at, partial(_keep_fetched, keep))


def _fetch_here(wanted: Any, values: Any, keep: Any, shard: Staged) -> None:
    positions = wanted(shard)
    keep(shard, values(shard).take(positions, mode="wrap"))  # the mode with no checks


def _wanted_positions(bounds: Array, wanted: Any, values: Any, shard: Staged) -> dict[int, Array]:
    positions = wanted(shard)
    chosen = dict(by_owner(bounds[:-1], positions))
    shard.fetching = values(shard), chosen, len(positions)
    return {owner: positions[own] - np.int32(bounds[owner]) for owner, own in chosen.items()}


def _values_at(shard: Staged, places: Array) -> Array:
    return shard.fetching[0][places]


def _keep_fetched(keep: Any, shard: Staged, answers: Mapping[int, Array]) -> None:
    (own, chosen, count), shard.fetching = shard.fetching, None
    values = np.empty(count, own.dtype)
    for owner, found in answers.items():
        values[chosen[owner]] = found
    keep(shard, values)
