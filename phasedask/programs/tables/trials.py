"""Choosing between ways to do the same work, by timing them as it goes.

Only the user's function decides which way is quickest, and that may change along the table.
"""

import math
from collections.abc import Iterable
from itertools import cycle
from typing import Generic, TypeVar

Way = TypeVar("Way")

_FIRST_CREDIT_SECONDS = 0.001
_SHARE_FOR_TRIALS = 0.03
_MOST_SLOWING = 1.3  # in one step, since a single slow stint is mostly the machine's doing


class Trials(Generic[Way]):
    """The ways take turns while the slower ones have lost only a small share of the time."""

    def __init__(self, ways: Iterable[Way]) -> None:
        self._paces = dict.fromkeys(ways, math.inf)  # seconds for each cell
        self.latest = math.inf  # the pace of the best way's last stint
        self._settled: Way | None = None  # the way that was last timed as the best
        self._turns, self._credit = cycle(list(self._paces)), _FIRST_CREDIT_SECONDS

    @property
    def best(self) -> Way:
        return min(self._paces, key=self._paces.__getitem__)

    @property
    def pace(self) -> float:
        """Of the best way. It is infinite until one has been timed."""
        return self._paces[self.best]

    def next_way(self) -> Way:
        return next(self._turns) if self._credit > 0 else self.best

    def note(self, way: Way, cells: int, seconds: float) -> None:
        pace = max(seconds, 1e-7) / cells
        if way != self.best:
            self._credit -= max(seconds - cells * self.pace, 0)
            self._paces[way] = pace
            return
        self.latest, self._credit = pace, self._credit + _SHARE_FOR_TRIALS * seconds
        if way == self._settled:  # Cells have become slower or quicker, and so for every way.
            change = min(pace / self.pace, _MOST_SLOWING)
            self._paces = {other: known * change for other, known in self._paces.items()}
        else:
            self._settled, self._paces[way] = way, pace
