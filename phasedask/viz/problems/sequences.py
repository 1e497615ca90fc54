"""The problems whose objects are the rows of a table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from phasedask.engine.trace.picture_data import Sample, value_text
from phasedask.inputs import arrays
from phasedask.structures.jit import Array
from phasedask.viz import shapes
from phasedask.viz.chart import Chart
from phasedask.viz.problems.problem import NoPicture, Problem, pairs_where
from phasedask.viz.shapes import Item
from phasedask.viz.wording import brief, counted


@dataclass
class Sampled(Problem):
    noun = "position"
    sample: Sample

    def names(self) -> Sequence[Any]:
        return range(self.sample.count)

    def items(self, shades: Array | None, columns: Mapping[str, Array]) -> list[Item]:
        chosen = set(self.sample.chain)
        return [
            Item(
                f"{self.noun} {position:,}",
                None if shades is None else int(shades[i]),
                i in chosen,
                ", ".join(f"{name} {brief(column[i], 24)}" for name, column in columns.items()),
                self.finished_in(position),
            )
            for i, position in enumerate(self.sample.positions.tolist())
        ]

    def captioned(self, chart: Chart, caption: str) -> Chart:
        drawn = len(self.sample.positions)
        chart.caption = f"A sample of {drawn:,} is drawn. " * (drawn < self.sample.count) + caption
        return chart


@dataclass
class Values(Sampled):
    """Of `lis`."""

    values: Array
    lengths: Array
    strict: bool
    decreasing: bool

    def picture(self) -> Chart:
        sample, way = self.sample, "A decreasing" if self.decreasing else "An increasing"
        title = (
            f"{way} subsequence of {sample.chosen_count:,} among {counted(sample.count, 'value')}"
        )
        items = self.items(self.lengths, {"value": self.values})
        columns = {"position": sample.positions, "value": self.values}
        chart = shapes.scatter(title, items, columns, "rank", sample.chain, "the subsequence")
        return self.captioned(
            chart, "A value's rank is the length of the longest one that ends in it."
        )

    def needs(self) -> Iterable[tuple[int, int]]:
        keys = arrays.order_keys(arrays.comparable(self.values, "values"), reverse=self.decreasing)
        return pairs_where(
            np.triu((np.less if self.strict else np.less_equal).outer(keys, keys), 1)
        )


@dataclass
class Moles(Sampled):
    noun = "mole"

    times: Array
    places: list[Array]  # by axis
    speed: Fraction
    find_keys: Callable[[Array, list[Array], Fraction], list[Array]]

    def picture(self) -> Chart:
        sample, (first, *others) = self.sample, self.places
        title = f"{counted(sample.chosen_count, 'hit')} among {counted(sample.count, 'mole')}"
        columns = {"x": first, "y": others[0]} if others else {"time": self.times, "place": first}
        items = self.items(None, {"time": self.times} | columns)
        chart = shapes.scatter(title, items, columns, "rank", sample.chain, "the hammer's way")
        return self.captioned(chart, "")

    def needs(self) -> Iterable[tuple[int, int]]:
        keys = self.find_keys(self.times, self.places, self.speed)
        reaches = np.logical_and.reduce(
            [np.less_equal.outer(key, key).astype(bool) for key in keys]
        )
        return pairs_where(
            reaches & ~np.tril(reaches.T)
        )  # of two at one spot, the earlier is first


@dataclass
class Intervals(Sampled):
    """Of `select_activities`."""

    noun = "activity"

    start: Array
    end: Array
    lengths: Array
    groups: Array
    labels: Mapping[Any, Any]  # of the groups
    weights: Array | None = None
    weight: float = 0

    def picture(self) -> Chart:
        title = f"A choice of {self.sample.chosen_count:,} among {self.sample.count:,} activities"
        columns = {"from": self.start, "to": self.end}
        if self.weights is None:
            items = self.items(self.lengths, columns)
            items = [item._replace(note=str(item.shade)) for item in items]
            caption = "The number is its rank: the most that fit in a row, ending with it."
        else:
            weighed = zip(
                self.items(self.lengths, columns | {"weight": self.weights}),
                self.weights,
                strict=True,
            )
            items = [item._replace(note=value_text(weight)) for item, weight in weighed]
            caption = f"The numbers are weights. The chosen add up to {value_text(self.weight)}."
        groups = [
            (brief(label, 20), np.flatnonzero(self.groups == group).tolist())
            for group, label in self.labels.items()
        ]
        chart = shapes.intervals(title, items, np.concatenate([self.start, self.end]), groups)
        return self.captioned(chart, f"A bar is an activity. {caption}")

    def needs(self) -> Iterable[tuple[int, int]]:
        fits = np.less_equal.outer(self.end, self.start) & np.equal.outer(self.groups, self.groups)
        return pairs_where(fits & ~np.tril(fits.T))  # two that take no time fit either way round


@dataclass
class Items(Sampled):
    """Of `knapsack`. Its picture is of the items, but its objects are the capacities."""

    noun = "item"

    weights: Array
    values: Array
    counts: Array
    capacity: int
    value: float
    steps: Array  # the distinct weights that fit

    def picture(self) -> Chart:
        columns = {"weight": self.weights, "value": self.values}
        title = f"A value of {self.value:,} within a weight of {self.capacity:,}"
        chart = shapes.scatter(title, self.items(self.counts, columns), columns, "copies")
        return self.captioned(chart, "Items, by how many copies of each are packed.")

    def names(self) -> Sequence[Any]:
        return range(self.capacity + 1)

    def needs(self) -> Iterable[tuple[int, int]]:
        return [(u, u + step) for step in map(int, self.steps) for u in self.names()[:-step]]


@dataclass
class Swaps(Sampled):
    """Of `random_permutation`."""

    noun = "swap"

    swaps: Array
    landed: Array

    def picture(self) -> Chart:
        columns = {"position": self.sample.positions, "item": self.landed}
        items = self.items(self.swaps, {"item": self.landed})
        chart = shapes.scatter(
            f"A shuffle of {self.sample.count:,}", items, columns, "swapped with"
        )
        return self.captioned(chart, "")

    def needs(self) -> Iterable[tuple[int, int]]:
        """A swap needs the last one to have touched each of its two positions."""
        last: dict[int, int] = {}
        for swap, other in reversed(list(enumerate(self.swaps.tolist()))):
            yield from ((last[position], swap) for position in (swap, other) if position in last)
            last[other] = swap


@dataclass
class LastRow(Sampled):
    """Of a `wavefront` that was stored with version 0.2."""

    noun = "column"

    cells: Array
    rows: int

    def picture(self) -> Chart:
        title = f"The last row of a table of {self.rows:,} by {self.sample.count:,}"
        columns = {"column": self.sample.positions, "value": self.cells}
        items = self.items(None, {"value": self.cells})
        return self.captioned(shapes.scatter(title, items, columns, ""), "")

    def names(self) -> Sequence[Any]:
        raise NoPicture("there is no dependence graph: each cell needs its three neighbours")


@dataclass
class Objects(Sampled):
    """Of a user's program, which tells of no dependences but its pivots."""

    noun = "object"

    found: Array  # the ranks
    phases: int
    values: Array | None = None  # if they are numbers

    def picture(self) -> Chart:
        title = f"{counted(self.sample.count, 'object')} in {counted(self.phases, 'phase')}"
        known = {} if self.values is None else {"value": self.values}
        columns = {"object": self.sample.positions} | (known or {"rank": self.found})
        chart = shapes.scatter(title, self.items(self.found, known), columns, "rank")
        return self.captioned(chart, "The colours are ranks.")

    def ranks(self, graph: Any) -> Mapping[int, int]:
        return dict(enumerate(self.found.tolist()))
