"""Users' tables: a heat map of the values, with lines between the phases."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from phasedask.engine.trace.picture_data import value_text
from phasedask.structures.jit import Array
from phasedask.viz.chart import LETTER, WIDTH, Axis, Box, Chart, Line, Mark, Text, axis_for
from phasedask.viz.colors import INK, PALE, RED, Scale, legible_on
from phasedask.viz.problems.problem import NoPicture, Problem

_MOST_LEVELS, _MOST_EDGES, _MOST_WRITTEN_ROWS = 12, 1200, 24


@dataclass
class HeatMap(Problem):
    """Of `recurrence`, `rowwise` and `wavefront`. One dimension is drawn as one row."""

    shape: tuple[int, ...]
    axes: tuple[str, ...]
    steps: Sequence[int]  # between the rows that are drawn, and between the columns
    values: Array
    found: Array | None  # their ranks

    def names(self) -> Sequence[Any]:
        raise NoPicture("there is no dependence graph: the reads of a table are not recorded")

    def picture(self) -> Chart:
        if not self.values.size:
            raise NoPicture("there is nothing to draw: the table has no cells")
        scale = Scale(self.values, PALE, True if self.found is None else self.found > 0)
        rows, columns = (1, *self.shape)[-2:]
        x, y = _axis(self.axes[-1], columns), Axis("", 0.5, -0.5)
        if is_table := len(self.shape) == 2:
            label, start, end, ticks = _axis(self.axes[0], rows)
            y = Axis(label, end, start, ticks)
        sides = " by ".join(f"{side:,}" for side in self.shape)
        title = f"A table of {sides}" if is_table else f"An array of {sides}"
        legend = scale.legend("value", "not computed, or not finite")
        chart = Chart(title, x, y, 520 if is_table else 190, [*self._cells(scale)], legend)
        if self.values.size < rows * columns:
            chart.caption = f"A sample of {self.values.size:,} cells is drawn. "
        if self.found is None:
            chart.caption += "Without ranks, the phases of so many cells are not recorded."
        elif edges := list(self._edges(self.found)):
            chart.marks += edges
            chart.legend.append((RED, "where a phase begins"))
        return chart

    def _span(self, axis: int, index: int) -> tuple[float, float]:
        step, side = self.steps[axis], (1, *self.shape)[-2:][axis]
        return index * step - 0.5, min((index + 1) * step, side) - 0.5

    def _cells(self, scale: Scale) -> Iterator[Mark]:
        rows, columns = self.values.shape
        for (i, j), value in np.ndenumerate(self.values):
            xs, ys, color = self._span(1, j), self._span(0, i), scale.colors[scale.shades[i, j]]
            place = (i * self.steps[0], j * self.steps[1])[-len(self.shape) :]
            tip = f"[{', '.join(map(str, place))}] = {(text := value_text(value))}"
            if self.found is not None and self.found[i, j] > 0:
                tip += f", phase {self.found[i, j]:,}"
            yield Box(xs, ys, color=color, tip=tip)
            if rows <= _MOST_WRITTEN_ROWS and (len(text) + 1) * LETTER * columns < WIDTH:
                yield Text(sum(xs) / 2, sum(ys) / 2, text, 10, color=legible_on(color))

    def _edges(self, ranks: Array) -> Iterator[Mark]:
        """Before a few phases, evenly chosen. Ranks that follow no pattern get none."""
        phases = np.unique(ranks[ranks > 0])
        chosen = phases[:: -(-len(phases) // _MOST_LEVELS) or 1]
        levels = chosen.searchsorted(ranks, "right")
        down, across = (np.argwhere(np.diff(levels, axis=axis)).tolist() for axis in (0, 1))
        if len(down) + len(across) > _MOST_EDGES:
            return
        for i, j in down:
            yield Line([(x, self._span(0, i)[1]) for x in self._span(1, j)], 1.5, color=RED)
        for i, j in across:
            yield Line([(self._span(1, j)[1], y) for y in self._span(0, i)], 1.5, color=RED)
        for phase in chosen if max(self.steps) > 1 or ranks.shape[0] > _MOST_WRITTEN_ROWS else ():
            i, j = (cells := np.argwhere(ranks == phase))[len(cells) // 2]
            x, y = sum(self._span(1, j)) / 2, sum(self._span(0, i)) / 2
            yield Text(x, y, f"{phase:,}", 10, has_halo=True, color=INK)


def _axis(label: str, side: int) -> Axis:
    ticks = axis_for(label, [0, side - 1], whole=True).ticks
    return Axis(label, -0.5, side - 0.5, [tick for tick in ticks if 0 <= tick[0] < side])
