"""The problems that are graphs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from phasedask.graph.labels import Labels
from phasedask.structures.jit import Array
from phasedask.viz import layout, shapes
from phasedask.viz.chart import Axis, Box, Chart, Mark, Text
from phasedask.viz.colors import GREY, PALE, RED, Ramp, legible_on
from phasedask.viz.problems.problem import NoPicture, Problem, pairs_where
from phasedask.viz.shapes import Item
from phasedask.viz.wording import brief, counted

_SHADES = 32


@dataclass
class Vertices(Problem):
    labels: Labels
    has_arc: Array  # by source, and then by target

    def names(self) -> Sequence[Any]:
        return self.labels.array.tolist()

    def by_round(
        self,
        title: str,
        details: list[str],
        chosen: Iterable[int] = (),
        strong: Iterable[tuple[int, int]] = (),
        meaning: str = "",
        badges: Sequence[int] | None = None,
    ) -> Chart:
        ringed, rounds = set(chosen), self.rounds
        items = [
            Item(brief(self.labels[v]), rounds.get(v), v in ringed, details[v], rounds.get(v))
            for v in range(len(self.labels))
        ]
        if badges is not None:
            items = [own._replace(badge=str(b)) for own, b in zip(items, badges, strict=True)]
        edges = dict.fromkeys(pairs_where(np.triu(self.has_arc | self.has_arc.T)), GREY)
        edges |= {(min(edge), max(edge)): RED for edge in strong}
        places = layout.by_distance(len(items), list(edges))
        chart = shapes.network(title, items, places, edges, "round", meaning)
        chart.caption += "Vertices by the round that settled them."
        if len(set(rounds.values())) == 1:
            chart.caption += " With Runner(fuse=False), each phase has a round of its own."
        return chart


@dataclass
class Paths(Vertices):
    sources: list[int]
    distances: Array
    is_tight: Array  # as `has_arc`, for the arcs on shortest paths

    def picture(self) -> Chart:
        reached = int(np.count_nonzero(self.distances < np.inf))
        title = f"Shortest paths to {reached} of {len(self.labels)} vertices"
        details = [f"distance {distance:g}" for distance in self.distances]
        return self.by_round(title, details, self.sources, self.needs(), "on a shortest path")

    def needs(self) -> Iterable[tuple[int, int]]:
        """An edge of weight 0 is left out, since its ends share a phase."""
        return pairs_where(self.is_tight)


@dataclass
class InTurn(Vertices):
    """A vertex needs its earlier neighbours."""

    turns: Array
    distance: int

    def needs(self) -> Iterable[tuple[int, int]]:
        near = self.has_arc | self.has_arc.T
        near = near | near @ near if self.distance == 2 else near
        return pairs_where(near & np.less.outer(self.turns, self.turns))


@dataclass
class Selected(InTurn):
    selected: list[int]

    def picture(self) -> Chart:
        title = (
            f"An independent set of {len(self.selected)} among {len(self.labels)} vertices, ringed"
        )
        return self.by_round(title, [f"turn {turn}" for turn in self.turns], self.selected)


@dataclass
class Colored(InTurn):
    colors: list[int]

    def picture(self) -> Chart:
        title = f"{counted(len(set(self.colors)), 'colour')} for {len(self.labels)} vertices"
        details = [
            f"colour {c}, turn {turn}" for c, turn in zip(self.colors, self.turns, strict=True)
        ]
        return self.by_round(f"{title}, written on them", details, badges=self.colors)


@dataclass
class Matched(Vertices):
    """The objects are the edges. One needs the earlier ones that share an end with it."""

    mate: list[int]
    ends: list[list[int]]  # of each edge, in their order

    def picture(self) -> Chart:
        pairs = [(u, v) for u, v in enumerate(self.mate) if u < v]
        details = ["unmatched" if v < 0 else f"mate {brief(self.labels[v])}" for v in self.mate]
        title = f"A matching of {counted(len(pairs), 'pair')} among {len(self.labels)} vertices"
        return self.by_round(title, details, strong=pairs, meaning="matched")

    def names(self) -> Sequence[Any]:
        return [(self.labels[u], self.labels[v]) for u, v in self.ends]

    def needs(self) -> Iterable[tuple[int, int]]:
        pairs = combinations(enumerate(map(set, self.ends)), 2)
        return [(earlier, later) for (earlier, one), (later, other) in pairs if one & other]

    def finished_in(self, node: int) -> int | None:
        """An edge is decided once an end of it is matched."""
        return min(
            (self.rounds[end] for end in self.ends[node] if end in self.rounds), default=None
        )


@dataclass
class Dag(Vertices):
    found: list[int]  # the ranks

    def picture(self) -> Chart:
        items = [Item(brief(self.labels[node]), rank) for node, rank in enumerate(self.found)]
        title = f"{counted(len(items), 'node')} by rank"
        return shapes.by_rank(title, items, dict.fromkeys(self.needs(), GREY))

    def needs(self) -> Iterable[tuple[int, int]]:
        return pairs_where(self.has_arc)


@dataclass
class Tasks(Problem):
    """Of a Dask graph, whose only picture is that of its dependences."""

    keys: list[Any]
    pairs: list[tuple[int, int]]

    def picture(self) -> Chart:
        raise NoPicture("there is nothing to draw but the dependences")

    def names(self) -> Sequence[Any]:
        return self.keys

    def needs(self) -> Iterable[tuple[int, int]]:
        return self.pairs


@dataclass
class Matrix(Problem):
    """Of `distance_matrix`."""

    corner: Array  # its first rows and columns
    rows: Sequence[Any]
    columns: Sequence[Any]
    shape: tuple[int, int]

    def picture(self) -> Chart:
        farthest = self.corner.max(initial=0, where=self.corner < np.inf) or 1
        ramp, marks = Ramp(range(_SHADES + 1)), list[Mark]()
        for (row, column), distance in np.ndenumerate(self.corner):
            pair = f"{brief(self.rows[row])} to {brief(self.columns[column])}"
            color = ramp[round(distance / farthest * _SHADES)] if distance < np.inf else PALE
            xs, ys = ((own - 0.48, own + 0.48) for own in (column, row))
            marks.append(Box(xs, ys, color=color, tip=f"{pair}: {distance:,.6g}"))
            if len(self.columns) <= 12 and len(self.rows) <= 24 and distance < np.inf:
                marks.append(Text(column, row, f"{distance:,.5g}", color=legible_on(color)))
        height, width = (max(own, 1) for own in self.corner.shape)
        across = [(at, brief(own, 10)) for at, own in enumerate(self.columns)][:: 1 + width // 13]
        down = [(at, brief(own, 16)) for at, own in enumerate(self.rows)]
        x, y = (
            Axis("destination", -0.5, width - 0.5, across),
            Axis("origin", height - 0.5, -0.5, down),
        )
        title = f"{counted(self.shape[0], 'origin')} by {counted(self.shape[1], 'destination')}"
        chart = Chart(title, x, y, min(160 + 24 * height, 680), marks, [(PALE, "no route")])
        chart.legend += [
            (ramp[own], f"{farthest * (own / _SHADES):,.4g}") for own in (0, _SHADES // 2, _SHADES)
        ]
        if self.corner.shape != self.shape:
            chart.caption = f"The first {height} rows and {width} columns are drawn."
        return chart

    def names(self) -> Sequence[Any]:
        raise NoPicture("there is no dependence graph: each origin is searched by itself")
