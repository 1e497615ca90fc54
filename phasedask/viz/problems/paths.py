"""Shortest paths: from some sources to all vertices, and between many places."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from phasedask.engine.trace.picture_data import value_text
from phasedask.structures.jit import Array
from phasedask.viz.chart import Axis, Box, Chart, Mark, Text, axis_for
from phasedask.viz.colors import BLUE, PALE, RED, SLATE, Scale, legible_on
from phasedask.viz.problems.graphs import Answer, Vertices, as_tuples, distinct
from phasedask.viz.problems.problem import NoPicture, Problem
from phasedask.viz.wording import brief, counted

_MOST_ROUTES, _MOST_WEIGHTS = 50, 60
_EACH_BY_ITSELF = "there is no dependence graph: each origin is searched by itself"


@dataclass(kw_only=True)
class Paths(Vertices):
    sources: Array
    distances: Array
    weights: Array | None  # of each arc, or one for all
    targets: Array | None = None
    predecessors: Array | None = None

    def answer(self) -> Answer:
        distances, scale = self.distances, Scale(self.distances, "#d3d7dc")
        reached = np.flatnonzero(distances < np.inf)
        title = f"Shortest paths to {len(reached):,} of {len(distances):,} vertices"
        if self.targets is None:
            ends, meaning = reached[distances[reached].argsort()[-1:]], "the route to the farthest"
        else:
            ends, meaning = self.targets[:_MOST_ROUTES], "the route"
        routes = [route for route in self._routes(ends[distances[ends] < np.inf]) if len(route) > 1]
        if self.targets is not None and len(ends) == len(routes) == 1:
            first, last = (brief(self.labels[routes[0][at]]) for at in (0, -1))
            title = f"From {first} to {last}, a distance of {self._distance(ends[0])}"
        return Answer(
            title,
            "The colours are distances. Rings mark where routes begin and end.",
            scale.colors,
            scale.shades,
            scale.legend("distance", "not reached") + [(RED, meaning)] * bool(routes),
            lambda vertex: f"distance {self._distance(vertex)}",
            self._distance,
            ringed=[*self.sources.tolist(), *np.setdiff1d(ends, self.sources).tolist()],
            routes=routes,
            tints_edges=True,
        )

    def as_network(self, chart: Chart, answer: Answer, xy: Array) -> Chart:
        """A few edges have room for their weights."""
        chart, lightest = super().as_network(chart, answer, xy), dict[tuple[int, int], float]()
        if len(self.arc_ends) <= 2 * _MOST_WEIGHTS and self.weights is not None:
            weights = np.broadcast_to(self.weights, len(self.arc_ends)).tolist()
            for weight, (u, v) in sorted(zip(weights, as_tuples(self.arc_ends), strict=True))[::-1]:
                if weight < np.inf and (u < v or (self.directed and u > v)):
                    lightest[u, v] = weight
        for (u, v), weight in lightest.items() if len(lightest) <= _MOST_WEIGHTS else ():
            x, y = xy[u] + (xy[v] - xy[u]) * (0.6 if self.directed else 0.5)
            chart.marks.append(Text(x, y, value_text(weight), 9, has_halo=True, color=SLATE))
        return chart

    def needs(self) -> Iterable[tuple[int, int]]:
        """An edge of weight 0 is left out, since its ends share a phase."""
        tight = self._tight_arcs()
        return as_tuples(tight[np.less(*self.distances[tight].T)])

    def _distance(self, vertex: int) -> str:
        return value_text(self.distances[vertex]).replace("inf", "∞")

    def _tight_arcs(self) -> Array:
        """Those that lie on a shortest path."""
        before, after = self.distances[self.arc_ends].T
        with np.errstate(over="ignore"):
            return distinct(self.arc_ends[(before + self.weights == after) & (after < np.inf)])

    def _routes(self, ends: Array) -> list[list[int]]:
        if (parents := self.predecessors) is None and self.arcs is None:
            return []
        parents, routes = self._any_tree() if parents is None else parents, []
        for vertex in ends.tolist():
            backwards = [vertex]
            while parents[backwards[-1]] >= 0:
                backwards.append(int(parents[backwards[-1]]))
            routes.append(backwards[::-1])
        return routes

    def _any_tree(self) -> Array:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import dijkstra

        tight, shape = self._tight_arcs().astype(np.int32), (len(self.distances),) * 2
        graph = coo_array((np.ones(len(tight)), tuple(tight.T)), shape=shape).tocsr()
        return dijkstra(graph, indices=self.sources, return_predecessors=True, min_only=True)[1]


@dataclass
class Matrix(Problem):
    """Of `distance_matrix`."""

    corner: Array  # its first rows and columns
    rows: Sequence[Any]
    columns: Sequence[Any]
    shape: tuple[int, int]

    def picture(self) -> Chart:
        scale, marks = Scale(self.corner, PALE), list[Mark]()
        for (row, column), distance in np.ndenumerate(self.corner):
            pair = f"{brief(self.rows[row])} to {brief(self.columns[column])}"
            color = scale.colors[scale.shades[row, column]]
            xs, ys = ((centre - 0.48, centre + 0.48) for centre in (column, row))
            marks.append(Box(xs, ys, color=color, tip=f"{pair}: {distance:,.6g}"))
            if len(self.columns) <= 12 and len(self.rows) <= 24 and distance < np.inf:
                marks.append(Text(column, row, f"{distance:,.5g}", color=legible_on(color)))
        height, width = (max(side, 1) for side in self.corner.shape)
        across = [(at, brief(label, 10)) for at, label in enumerate(self.columns)][
            :: 1 + width // 13
        ]
        down = [(at, brief(label, 16)) for at, label in enumerate(self.rows)]
        x = Axis("destination", -0.5, width - 0.5, across)
        y = Axis("origin", height - 0.5, -0.5, down)
        title = f"{counted(self.shape[0], 'origin')} by {counted(self.shape[1], 'destination')}"
        legend = scale.legend("distance", "no route")
        chart = Chart(title, x, y, min(160 + 24 * height, 680), marks, legend)
        if self.corner.shape != self.shape:
            chart.caption = f"The first {height} rows and {width} columns are drawn."
        return chart

    def names(self) -> Sequence[Any]:
        raise NoPicture(_EACH_BY_ITSELF)


@dataclass
class Trips(Problem):
    """Of `routes`."""

    first: Sequence[tuple[Any, Any, float]]  # the origin, destination and distance of some
    count: int
    reached: int

    def picture(self) -> Chart:
        marks, names = list[Mark](), []
        for row, (origin, destination, distance) in enumerate(self.first):
            names.append((row, name := f"{brief(origin, 14)} to {brief(destination, 14)}"))
            if distance < np.inf:
                tip = f"{name}: {distance:,.6g}"
                marks.append(Box((0, distance), (row - 0.4, row + 0.4), color=BLUE, tip=tip))
            else:
                marks.append(Text(0, row, " no route", anchor="start", color=SLATE))
        lengths = [distance for *_, distance in self.first if distance < np.inf]
        x = axis_for("distance", [0, max(lengths, default=0) or 1])
        y = Axis("trip", max(len(names), 1) - 0.5, -0.5, names)
        title = f"Routes for {self.reached:,} of {counted(self.count, 'trip')}"
        chart = Chart(title, x, y, 160 + 20 * len(names), marks)
        chart.caption = f"The first {len(names)} are drawn." * (len(names) < self.count)
        return chart

    def names(self) -> Sequence[Any]:
        raise NoPicture(_EACH_BY_ITSELF)
