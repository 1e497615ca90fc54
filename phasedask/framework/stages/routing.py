"""Values go to the shards that own their positions, or are asked of them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.run import Run, become
from phasedask.engine.step import Rebuilt
from phasedask.engine.threads import thread_map
from phasedask.framework.passes import Part, map_blocks
from phasedask.framework.shard import Host, Stage
from phasedask.structures.jit import Array
from phasedask.structures.owners import by_owner_at_once
from phasedask.structures.scatter import scatter

_SECONDS_PER_VALUE = 5e-9
_BLOCK = 1 << 17


class Addressed(NamedTuple):
    positions: Array
    values: Array


def by_owner(starts: Array, keys: Array) -> Iterator[tuple[int, Array]]:
    """`by_owner_at_once` for many keys, on all threads."""
    parts: dict[int, list[Array]] = {}

    def split(first: int) -> list[tuple[int, Array]]:  # which keeps the temporary arrays small
        found = by_owner_at_once(starts, keys[first : first + _BLOCK])
        return [(owner, (first + indices).astype(np.uint32)) for owner, indices in found]

    for block in thread_map(split, range(0, len(keys), _BLOCK), work=len(keys)):
        for owner, indices in block:
            parts.setdefault(owner, []).append(indices)
    for owner in sorted(parts):
        yield owner, np.concatenate(parts.pop(owner), dtype=np.int64)


def regrouped(blocks: Sequence[Mapping[int, Part]]) -> dict[int, list[Part]]:
    """What some blocks have for each owner, as one message."""
    owners = {owner for block in blocks for owner in block}
    return {owner: [block[owner] for block in blocks if owner in block] for owner in owners}


def deliver(
    run: Run, bounds: Array, read: Callable[[Host], Addressed], keep: Callable[[Host, Array], Any]
) -> list[Any]:
    """`keep` gets the values for a shard's positions, which run between two of the `bounds`."""
    become(run, Delivery, bounds, read, keep)
    return send_all(run, bounds)


def send_all(run: Run, bounds: Array) -> list[Any]:
    """The round of shards that are each a `Delivery` already."""
    return map_blocks(
        run,
        Delivery.deliver,
        run.plan.spread(bounds[-1] * _SECONDS_PER_VALUE),
        combine=Delivery.messages,
        receive=Delivery.receive,
    )


class Delivery(Stage[Host]):
    def __init__(
        self,
        host: Host,
        bounds: Array,
        read: Callable[[Host], Addressed],
        keep: Callable[[Host, Array], Any],
    ) -> None:
        super().__init__(host)
        self.bounds, self.keep, (self.targets, self.values) = bounds, keep, read(host)
        self.count = len(self.targets)
        self.own = np.empty(bounds[self.index + 1] - bounds[self.index], self.values.dtype)

    def deliver(self, block: slice) -> dict[int, Addressed]:
        targets, values = self.targets[block], self.values[block]
        if len(self.bounds) == 2:
            scatter(values, targets, self.own)
            return {}
        parts = {}
        for owner, chosen in by_owner_at_once(self.bounds[:-1], targets):
            places, found = targets[chosen] - self.bounds[owner], values[chosen]
            if owner == self.index:
                scatter(found, places, self.own)
            else:
                parts[owner] = Addressed(places.astype(np.int32), found)
        return parts

    def messages(self, blocks: list[dict[int, Addressed]]) -> Mapping[int, list[Addressed]]:
        return regrouped(blocks)

    def receive(self, inbox: Mapping[int, list[Addressed]]) -> Rebuilt:
        for blocks in inbox.values():
            for places, values in blocks:
                scatter(values, places, self.own)
        return self.hand_over(self.keep, self.own)


def ask(
    run: Run,
    questions: Callable[[Host], Mapping[int, Any]],
    answer: Callable[[Host, Any], Any],
    keep: Callable[[Host, Mapping[int, Any]], Any],
) -> list[Any]:
    """Two rounds: a question for some shards, which they answer in the order of the askers."""
    run.exchange(questions, partial(_prepare_answers, answer))
    return run.exchange(_Answers.answer, partial(_keep_answers, keep))


class _Answers(Stage[Host]):
    def __init__(self, host: Host, answers: Mapping[int, Any]) -> None:
        super().__init__(host)
        self.answers = answers

    def answer(self) -> Mapping[int, Any]:
        answers, self.answers = self.answers, {}
        return answers


def _prepare_answers(answer: Callable[[Host, Any], Any], shard: Host, inbox: Any) -> Rebuilt:
    return Rebuilt(
        _Answers(shard, {asker: answer(shard, question) for asker, question in inbox.items()})
    )


def _keep_answers(keep: Callable[[Host, Any], Any], shard: _Answers[Host], inbox: Any) -> Rebuilt:
    return shard.hand_over(keep, inbox)


def fetch(
    run: Run,
    bounds: Array,
    wanted: Callable[[Host], Array],
    values: Callable[[Host], Array],
    keep: Callable[[Host, Array], Any],
) -> None:
    """`keep` gets the values at a shard's `wanted` positions. Each has the `values` of its own."""
    if run.plan.shards == 1:
        run.collect(partial(_fetch_here, wanted, values, keep))
    else:
        become(run, _Fetch, values)
        questions = partial(_Fetch.fetch, bounds=bounds, wanted=wanted)
        ask(run, questions, _Fetch.values_at, partial(_Fetch.receive, keep=keep))


def _fetch_here(wanted: Any, values: Any, keep: Any, shard: Any) -> Any:
    return keep(shard, values(shard).take(wanted(shard), mode="wrap"))  # the mode with no checks


class _Fetch(Stage[Host]):
    def __init__(self, host: Host, values: Callable[[Host], Array]) -> None:
        super().__init__(host)
        self.values = values(host)
        self.asked: dict[int, Array] = {}  # the indices of the positions that each owner has

    def fetch(self, bounds: Array, wanted: Callable[[Host], Array]) -> Mapping[int, Array]:
        positions = wanted(self.host)
        self.asked = dict(by_owner(bounds[:-1], positions))
        return {
            owner: positions[chosen] - np.int32(bounds[owner])
            for owner, chosen in self.asked.items()
        }

    def values_at(self, places: Array) -> Array:
        return self.values[places]

    def receive(self, answers: Mapping[int, Array], keep: Callable[[Host, Array], Any]) -> Rebuilt:
        values = np.empty(sum(map(len, answers.values())), self.values.dtype)
        for owner, found in answers.items():
            values[self.asked[owner]] = found
        return self.hand_over(keep, values)
