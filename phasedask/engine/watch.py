"""What a small run notes of single objects, for its pictures and its detailed trace."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

MOST_WATCHED = 500  # objects. A larger run's trace grows with its tasks alone


class Glimpse(NamedTuple):
    """Objects are named by their positions in the user's input."""

    finished: Any  # an array of all that are by now
    pivots: Sequence[tuple[int, int]] = ()  # all (object, pivot) so far, if `plan.detail`


class Watched(ABC):
    """A shard that is asked after each round what has become of its objects."""

    @abstractmethod
    def glimpse(self) -> Glimpse | None: ...


class Sightings:
    """The glimpses of a run, put together."""

    def __init__(self) -> None:
        self.rounds: dict[int, int] = {}  # in which each object finished, the last time it did
        self._latest: dict[int, Glimpse] = {}  # by shard

    def note(self, round_: int, shard: int, glimpse: Glimpse) -> None:
        before = set(self._latest[shard].finished.tolist()) if shard in self._latest else set()
        self.rounds.update(dict.fromkeys(set(glimpse.finished.tolist()) - before, round_))
        self._latest[shard] = glimpse

    def pivots(self) -> dict[int, list[int]]:
        """Those of each object that had any, in the order in which it waited for them."""
        found: dict[int, list[int]] = {}
        for glimpse in self._latest.values():
            for waiter, pivot in glimpse.pivots:
                found.setdefault(waiter, []).append(pivot)
        return found
