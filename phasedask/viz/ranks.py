"""The phases inside the rounds: the frontier by rank, and the ranks that each round covered."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from phasedask.engine.trace.picture_data import Ranks, value_text
from phasedask.viz.chart import BOTTOM, TOP, Axis, Box, Chart, Mark, axis_for
from phasedask.viz.colors import BLUE, DISTINCT, GREY
from phasedask.viz.folding import evenly
from phasedask.viz.wording import counted, numbered

_EXACT_BARS, _SAMPLED_BARS = 150, 50  # a sample would make more bars ragged
_BARS_HEIGHT, _ROW_HEIGHT = 150, 15
_FARTHEST = 1e300


class Phases:
    """Of the objects of a sample that finished."""

    def __init__(self, found: Ranks) -> None:
        is_done = found.ranks > 0
        self.ranks = found.ranks[is_done].astype(float)
        self.rounds = found.rounds[is_done].astype(int)
        self.measure, self.is_whole = found.measure, found.measure == "rank"
        self.ranks[self.ranks < 1e-300] = 0  # a source's distance
        self.ranks = self.ranks.clip(max=_FARTHEST)
        self.weight = found.objects / len(found.ranks)  # the objects that each stands for

    def covered(self, numbers: range) -> str:
        """Such as "ranks 3 to 7", or nothing if these rounds finished no object."""
        ranks = self.ranks[self._is_in(numbers)]
        return (
            "about " * (self.weight > 1) + self._span(ranks.min(), ranks.max())
            if len(ranks)
            else ""
        )

    def chart(self) -> Chart:
        edges, groups = self._edges(), self._groups()
        bins = (edges.searchsorted(self.ranks, "right") - 1).clip(max=len(edges) - 2)
        # A bar of several ranks is as high as their mean.
        height = self.weight / (edges[1] - edges[0] if self.is_whole else 1)
        tallest = max(np.bincount(bins).max() * height, 1)
        row = tallest * _ROW_HEIGHT / _BARS_HEIGHT
        y = axis_for(
            "objects" if self.is_whole else "vertices", [0, tallest], whole=True, padded=False
        )
        marks, ticks, floor = list[Mark](), list(y.ticks), np.zeros(len(edges) - 1)
        for number, when in enumerate(groups):
            is_own, is_known = self._is_in(when), when.start >= 0
            color = DISTINCT[number] if is_known else GREY if number else BLUE
            marks += self._bars(edges, bins, is_own, floor, height, color)
            if is_known:
                name = numbered("round", when)
                ticks.append((middle := -row * (number + 1.2), name))
                xs = edges[bins[is_own].min()], edges[bins[is_own].max() + 1]
                style: dict[str, Any] = {"tip": f"{name}: {self.covered(when)}", "rounds": when}
                marks.append(Box(xs, (middle - row / 3, middle + row / 3), color=color, **style))
        rows = len(ticks) - len(y.ticks)
        x = axis_for(self.measure, [edges[0], edges[-1]], whole=self.is_whole)
        inside = [tick for tick in x.ticks if edges[0] <= tick[0] <= edges[-1]]
        return Chart(
            "The frontier",
            Axis(x.label, edges[0], edges[-1], inside),
            Axis(y.label, -row * (rows + 0.9) * bool(rows), y.end, ticks),
            TOP + BOTTOM + _BARS_HEIGHT + _ROW_HEIGHT * (rows + 1),
            marks,
            caption=self._caption(edges, rows),
        )

    def _caption(self, edges: np.ndarray, rows: int) -> str:
        if not self.is_whole:
            caption = "Vertices by distance, with which their rank grows."
        elif (width := round(edges[1] - edges[0])) > 1:
            caption = f"The objects in a phase, as the mean of {width:,} ranks."
        else:
            caption = "The objects in each phase."
        caption += " Below is what each round finished." if rows else " Rounds do not go by rank."
        return caption + " Estimated from a sample." * (self.weight > 1)

    def _edges(self) -> np.ndarray:
        highest, most = self.ranks.max(), _SAMPLED_BARS if self.weight > 1 else _EXACT_BARS
        if not self.is_whole:
            return np.linspace(0, highest or 1, min(_SAMPLED_BARS, max(len(self.ranks), 10)) + 1)
        width = math.ceil(highest / most)
        return 0.5 + width * np.arange(math.ceil(highest / width) + 1)

    def _groups(self) -> list[range]:
        """Runs of rounds, each with a colour. The round -1 has all that no one round finished."""
        numbers = np.unique(self.rounds[self.rounds >= 0]).tolist()
        runs = evenly(range(len(numbers)), len(DISTINCT))
        groups = [range(numbers[run[0]], numbers[run[-1]] + 1) for run in runs]
        return groups + [range(-1, 0)] * bool((self.rounds < 0).any())

    def _is_in(self, numbers: range) -> np.ndarray:
        return (self.rounds >= numbers.start) & (self.rounds < numbers.stop)

    def _bars(
        self,
        edges: np.ndarray,
        bins: np.ndarray,
        is_own: np.ndarray,
        floor: np.ndarray,
        height: float,
        color: str,
    ) -> Iterator[Mark]:
        """On top of the `floor`, which they raise."""
        gap = 0.08 * (edges[1] - edges[0])
        for at in np.unique(bins[is_own]):
            rounds = self.rounds[is_own & (bins == at)]
            ys = floor[at], floor[at] + len(rounds) * height
            left, right = edges[at : at + 2]
            span = self._span(left + 0.5 * self.is_whole, right - 0.5 * self.is_whole)
            tip = f"{span}: {counted(round(len(rounds) * self.weight), 'object')}"
            when = range(rounds.min(), rounds.max() + 1) if rounds.min() >= 0 else None
            tip += f" in {numbered('round', when)}" if when else ""
            yield Box((left + gap, right - gap), ys, color=color, tip=tip, rounds=when)
            floor[at] = ys[1]

    def _span(self, least: float, most: float) -> str:
        if self.is_whole:
            return numbered("rank", range(round(least), round(most) + 1))
        ends = [value_text(float(f"{value:.3g}")) for value in (least, most)]
        return f"distance {ends[0]}" if ends[0] == ends[1] else f"distances {ends[0]} to {ends[1]}"
