"""What a run notes of single objects, for its pictures and its detailed trace.

A small run notes all of them. Any run may follow a sample, to show the phases inside its rounds.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.trace.picture_data import Ranks, rank_sample


class Snapshot(NamedTuple):
    """One shard after a round. Objects are named by their positions in the user's input."""

    finished: Any  # an array of all that are by now
    pivots: Sequence[tuple[int, int]] = ()  # all (object, pivot) so far, if `plan.detail`


class SampledRanks(NamedTuple):
    """Of the sample's objects from the one at `first`. One that is unfinished has the rank 0."""

    first: int
    ranks: Any


class Watched(ABC):
    """A shard that is asked after each round what has become of its objects."""

    @abstractmethod
    def snapshot(self) -> Snapshot | None: ...

    @abstractmethod
    def sampled_ranks(self, sample: Any) -> SampledRanks | None:
        """`sample` has rising numbers of objects, from all shards."""


class SnapshotLog:
    """The snapshots of a run, put together."""

    def __init__(self) -> None:
        self.rounds: dict[int, int] = {}  # in which each object finished, the last time it did
        self._latest: dict[int, Snapshot] = {}  # by shard

    def note(self, round_: int, shard: int, snapshot: Snapshot) -> None:
        finished = snapshot.finished.tolist()
        if shard in self._latest:
            finished = set(finished).difference(self._latest[shard].finished.tolist())
        self.rounds |= dict.fromkeys(finished, round_)
        self._latest[shard] = snapshot

    def pivots(self) -> dict[int, list[int]]:
        """Those of each object that had any, in the order in which it waited for them."""
        found: dict[int, list[int]] = {}
        for snapshot in self._latest.values():
            for waiter, pivot in snapshot.pivots:
                found.setdefault(waiter, []).append(pivot)
        return found


class RankLog:
    """The rank of each object of the sample, and the round in which it got that."""

    def __init__(self, objects: int, measure: str) -> None:
        self.objects, self._measure, count = objects, measure, len(rank_sample(objects))
        self._ranks, self._rounds = np.zeros(count), np.full(count, -1, np.int32)
        self._last = 0  # round

    def note(self, round_: int, found: SampledRanks) -> None:
        self._last = round_
        part = slice(found.first, found.first + len(found.ranks))
        is_new = (found.ranks != self._ranks[part]) & (found.ranks > 0)
        np.copyto(self._ranks[part], found.ranks, where=is_new)
        self._rounds[part][is_new] = round_

    def ranks(self) -> Ranks:
        """In the narrowest types, since a trace should stay small."""
        ranks, rounds = self._ranks, self._rounds.astype(np.min_scalar_type(~self._last))
        if self._measure != "distance":
            ranks = ranks.astype(np.min_scalar_type(int(ranks.max(initial=0))))
        return Ranks(self.objects, ranks, rounds, self._measure)
