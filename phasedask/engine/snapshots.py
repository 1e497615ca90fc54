"""What a small run notes of single objects, for its pictures and its detailed trace."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple


class Snapshot(NamedTuple):
    """One shard after a round. Objects are named by their positions in the user's input."""

    finished: Any  # an array of all that are by now
    pivots: Sequence[tuple[int, int]] = ()  # all (object, pivot) so far, if `plan.detail`


class Watched(ABC):
    """A shard that is asked after each round what has become of its objects."""

    @abstractmethod
    def snapshot(self) -> Snapshot | None: ...


class SnapshotLog:
    """The snapshots of a run, put together."""

    def __init__(self) -> None:
        self.rounds: dict[int, int] = {}  # in which each object finished, the last time it did
        self._latest: dict[int, Snapshot] = {}  # by shard

    def note(self, round_: int, shard: int, snapshot: Snapshot) -> None:
        before = set(self._latest[shard].finished.tolist()) if shard in self._latest else set()
        self.rounds.update(dict.fromkeys(set(snapshot.finished.tolist()) - before, round_))
        self._latest[shard] = snapshot

    def pivots(self) -> dict[int, list[int]]:
        """Those of each object that had any, in the order in which it waited for them."""
        found: dict[int, list[int]] = {}
        for snapshot in self._latest.values():
            for waiter, pivot in snapshot.pivots:
                found.setdefault(waiter, []).append(pivot)
        return found
