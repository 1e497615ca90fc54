"""The subjects whose objects are the rows of a table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from phasedask import arrays
from phasedask.algorithms.subjects import Sample, pairs_where
from phasedask.structures.jit import Array
from phasedask.viz import shapes
from phasedask.viz.chart import Chart
from phasedask.viz.shapes import Item
from phasedask.viz.subject import Subject
from phasedask.viz.wording import brief, counted

_NONE = np.empty(0, np.int64)
_NAMED_GROUPS = 16


class Sampled(Subject):
    noun = "position"
    sample: Sample

    def names(self) -> Sequence[Any]:
        return range(self.sample.count)

    def items(self, shades: Array | None, columns: Mapping[str, Array]) -> list[Item]:
        return [
            Item(
                f"{self.noun} {position:,}",
                None if shades is None else int(shades[i]),
                is_chosen,
                ", ".join(f"{name} {brief(own[i], 24)}" for name, own in columns.items()),
                self.finished_in(position),
            )
            for i, (position, is_chosen) in enumerate(self.sample.marked())
        ]

    def captioned(self, chart: Chart, caption: str) -> Chart:
        chart.caption = self.sample.caption + caption
        return chart


class Values(Sampled):
    """Of `lis`."""

    def __init__(self, values: Any, strict: bool, decreasing: bool, result: Any) -> None:
        self.sample, self.strict, self.decreasing = (
            Sample(len(values), result.indices),
            strict,
            decreasing,
        )
        self.values, self.lengths = self.sample.of(values), self.sample.of(result.ranks)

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


class Moles(Sampled):
    noun = "mole"

    def __init__(
        self,
        times: Any,
        places: list[Any],
        speed: Fraction,
        find_keys: Callable[[Array, list[Array], Fraction], list[Array]],
        result: Any,
    ) -> None:
        self.sample, self.speed, self.find_keys = (
            Sample(len(times), result.indices),
            speed,
            find_keys,
        )
        self.times, self.places = self.sample.of(times), [self.sample.of(own) for own in places]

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
            [np.less_equal.outer(own, own).astype(bool) for own in keys]
        )
        return pairs_where(
            reaches & ~np.tril(reaches.T)
        )  # of two at one spot, the earlier is first


class Intervals(Sampled):
    """Of `select_activities`."""

    noun = "activity"

    def __init__(self, activities: Any, labels: Any, result: Any) -> None:
        """`labels` are the groups as the user gave them."""
        start, end, _, groups = activities
        self.sample = sample = Sample(len(start), result.indices)
        self.start, self.end, self.lengths = map(sample.of, (start, end, result.ranks))
        self.groups = np.zeros(len(self.start)) if groups is None else sample.of(groups)
        codes, firsts = np.unique(self.groups, return_index=True)
        labels, self.labels = getattr(labels, "iloc", labels), dict.fromkeys(codes, "chosen")
        if (
            len(codes) <= _NAMED_GROUPS
            and hasattr(labels, "__getitem__")
            and not hasattr(labels, "keys")
        ):
            named = (brief(labels[position], 20) for position in sample.positions[firsts].tolist())
            self.labels = dict(zip(codes, named, strict=True))

    def picture(self) -> Chart:
        title = f"A choice of {self.sample.chosen_count:,} among {self.sample.count:,} activities"
        items = self.items(self.lengths, {"from": self.start, "to": self.end})
        groups = [(self.labels[c], np.flatnonzero(self.groups == c).tolist()) for c in self.labels]
        chart = shapes.intervals(title, items, np.concatenate([self.start, self.end]), groups)
        return self.captioned(
            chart, "An activity's rank is the most that fit in a row, ending with it."
        )

    def needs(self) -> Iterable[tuple[int, int]]:
        fits = np.less_equal.outer(self.end, self.start) & np.equal.outer(self.groups, self.groups)
        return pairs_where(fits & ~np.tril(fits.T))  # two that take no time fit either way round


class Items(Sampled):
    """Of `knapsack`. Its picture is of the items, but its objects are the capacities."""

    noun = "item"

    def __init__(self, weights: Any, values: Any, capacity: int, result: Any) -> None:
        self.sample, self.capacity = Sample(len(weights), np.flatnonzero(result.counts)), capacity
        self.weights, self.values, self.counts = map(
            self.sample.of, (weights, values, result.counts)
        )
        self.value = result.value
        self.steps = np.unique(weights[weights <= capacity]) if result.trace.plan.detail else _NONE

    def picture(self) -> Chart:
        columns = {"weight": self.weights, "value": self.values}
        title = f"A value of {self.value:,} within a weight of {self.capacity:,}"
        chart = shapes.scatter(title, self.items(self.counts, columns), columns, "copies")
        return self.captioned(chart, "Items, by how many copies of each are packed.")

    def names(self) -> Sequence[Any]:
        return range(self.capacity + 1)

    def needs(self) -> Iterable[tuple[int, int]]:
        return [(u, u + step) for step in map(int, self.steps) for u in self.names()[:-step]]


class Swaps(Sampled):
    """Of `random_permutation`."""

    noun = "swap"

    def __init__(self, result: Any) -> None:
        self.sample = Sample(len(result.swaps), _NONE)
        self.swaps, self.landed = map(self.sample.of, (result.swaps, result.permutation))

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


class Objects(Sampled):
    """Of a user's program, which tells of no dependences but its pivots."""

    noun = "object"

    def __init__(self, result: Any) -> None:
        self.sample, self.phases = Sample(len(result.ranks), _NONE), result.trace.phases
        self.found = self.sample.of(result.ranks)

    def picture(self) -> Chart:
        title = f"{counted(self.sample.count, 'object')} in {counted(self.phases, 'phase')}"
        columns = {"object": self.sample.positions, "rank": self.found}
        return self.captioned(
            shapes.scatter(title, self.items(self.found, {}), columns, "rank"), ""
        )

    def ranks(self, graph: Any) -> Mapping[int, int]:
        return dict(enumerate(self.found.tolist()))
