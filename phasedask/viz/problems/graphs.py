"""The problems that are graphs. Each describes its answer, which is drawn as a network or a map."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.trace.picture_data import MOST_WATCHED, value_text
from phasedask.graph.labels import Labels
from phasedask.graph.places import Places
from phasedask.structures.jit import Array
from phasedask.viz import layout, shapes
from phasedask.viz.chart import Chart, Cloud, Dot, Line, Text, map_chart
from phasedask.viz.colors import GREY, INK, RED, Scale
from phasedask.viz.problems.problem import NoPicture, Problem
from phasedask.viz.shapes import Item
from phasedask.viz.wording import brief, counted

_MOST_LAID_OUT = 20_000  # vertices without coordinates
_MOST_WITH_TIPS, _MOST_NAMED, _MOST_TURNS = 2000, 12, 2000  # vertices, of a map or a route
NO_PAIRS = np.empty((0, 2), int)


class Answer(NamedTuple):
    title: str
    caption: str
    colors: Sequence[str]
    shades: Array  # each vertex's place among the colours
    legend: list[tuple[str, str]]
    details: Callable[[int], str]  # of a vertex, on hover
    note: Callable[[int], str] = lambda vertex: ""  # written beside it
    ringed: Sequence[int] = ()
    strong: Array = NO_PAIRS  # the edges that are red
    routes: Sequence[Sequence[int]] = ()
    tints_edges: bool = False  # of a map, by the later shade of their ends


@dataclass(kw_only=True)
class Vertices(Problem):
    labels: Labels
    directed: bool
    arcs: tuple[Array, Array] | None  # offsets and heads, unless there were too many to keep
    places: Places | None = None

    @abstractmethod
    def answer(self) -> Answer: ...

    def names(self) -> Sequence[Any]:
        return self.labels.array.tolist()

    @cached_property
    def arc_ends(self) -> Array:
        """The tail and the head of each arc."""
        if self.arcs is None:
            return NO_PAIRS
        offsets, heads = self.arcs
        return np.c_[np.repeat(np.arange(len(self.labels)), np.diff(offsets)), heads]

    def pairs(self, directed: bool) -> Array:
        """The distinct arcs, or the edges from their lower ends, without loops."""
        ends = self.arc_ends if directed else np.sort(self.arc_ends, axis=1)
        return distinct(ends[ends[:, 0] != ends[:, 1]])

    def picture(self) -> Chart:
        count, places = len(self.labels), self.places
        if places is None and (count > _MOST_LAID_OUT or self.arcs is None):
            advice = "give the coordinates of its vertices as pos, or with --pos"
            raise NoPicture(f"a graph of {count:,} vertices is drawn only as a map: {advice}")
        answer = self.answer()
        if places is not None:
            xy, chart = places.xy, map_chart(answer.title, places.xy, places.names, places.aspect)
        elif count > MOST_WATCHED:
            xy = layout.by_pivots(count, self.pairs(False))
            chart = map_chart(answer.title, xy, ("", ""))
            chart.x, chart.y = chart.x._replace(ticks=()), chart.y._replace(ticks=())
        else:
            xy = layout.by_distance(count, self.pairs(False).tolist())
            chart = shapes.bare_chart(answer.title, xy)
        chart = replace(chart, caption=answer.caption, legend=answer.legend)
        return (self._as_map if count > MOST_WATCHED else self.as_network)(chart, answer, xy)

    def items(self, answer: Answer) -> list[Item]:
        ringed = set(answer.ringed)
        return [
            Item(
                brief(self.labels[v]),
                None,
                v in ringed,
                answer.details(v),
                self.rounds.get(v),
                answer.note(v),
                answer.colors[shade],
            )
            for v, shade in enumerate(answer.shades.tolist())
        ]

    def as_network(self, chart: Chart, answer: Answer, xy: Array) -> Chart:
        edges = dict.fromkeys(as_tuples(self.pairs(self.directed)), GREY)
        strong = [answer.strong, *(np.c_[route[:-1], route[1:]] for route in answer.routes)]
        for u, v in as_tuples(np.concatenate(strong).astype(int)):
            edges[(u, v) if (u, v) in edges else (v, u)] = RED
        return shapes.network(chart, self.items(answer), xy, edges, "", directed=self.directed)

    def _as_map(self, chart: Chart, answer: Answer, xy: Array) -> Chart:
        edges, radius = self.pairs(False), min(max(130 / len(xy) ** 0.5, 0.9), 4)
        width = min(max(radius / 3, 0.5), 1.2)
        if answer.tints_edges:
            tints = answer.shades[edges].max(axis=1, initial=0)
            chart.clouds.append(Cloud(xy[edges], tints, answer.colors, width))
        else:
            chart.clouds.append(Cloud(xy[edges], np.zeros(len(edges), int), [GREY], width))
        if len(xy) > _MOST_WITH_TIPS:
            chart.clouds.append(Cloud(xy[:, None], answer.shades, answer.colors, 2 * radius))
        else:
            for item, (x, y) in zip(self.items(answer), xy.tolist(), strict=True):
                tip = f"{item.name}\n{item.details}"
                chart.marks.append(Dot(x, y, radius * 0.8, color=item.color, tip=tip))
        reds = np.zeros(len(answer.strong), int)
        chart.clouds.append(Cloud(xy[answer.strong], reds, [RED], 2.5 * width))
        for route in answer.routes:
            turns = [*route[: -1 : 1 + len(route) * len(answer.routes) // _MOST_TURNS], route[-1]]
            chart.marks.append(Line(xy[turns].tolist(), 3.5, color=RED))
        for vertex in answer.ringed[:_MOST_WITH_TIPS]:
            (x, y), name = xy[vertex].tolist(), brief(self.labels[vertex])
            color, tip = answer.colors[answer.shades[vertex]], f"{name}\n{answer.details(vertex)}"
            chart.marks.append(Dot(x, y, 5, True, color=color, tip=tip))
            if len(answer.ringed) <= _MOST_NAMED:
                chart.marks.append(Text(x, y, name, 14, -17, has_halo=True, color=INK))
        chart.caption += " The edges were too many to keep." * (self.arcs is None)
        return chart


def distinct(pairs: Array) -> Array:
    return np.stack(
        np.divmod(np.unique(pairs[:, 0].astype(np.int64) << 32 | pairs[:, 1]), 1 << 32), 1
    )


def as_tuples(pairs: Array) -> list[tuple[int, int]]:
    return [(u, v) for u, v in pairs.tolist()]


@dataclass(kw_only=True)
class Dag(Vertices):
    found: Array  # the ranks
    values: Array | list[str] | None = None  # numbers, or short texts
    done: Array | None = None  # if some have failed

    def answer(self) -> Answer:
        values = self.values
        done = np.ones(len(self.found), bool) if self.done is None else self.done
        numbers, noun = (
            (values, "value") if isinstance(values, np.ndarray) else (self.found, "rank")
        )
        scale = Scale(numbers, known=done)

        def note(node: int) -> str:
            return (
                "no value" if not done[node] else "" if values is None else value_text(values[node])
            )

        return Answer(
            f"{counted(len(self.found), 'node')} by rank",
            "An arrow leads to the node that needs the value." * (len(done) <= MOST_WATCHED),
            scale.colors,
            scale.shades,
            scale.legend(noun, "not finite" if self.done is None else "failed, or not run"),
            note,
            note,
        )

    def picture(self) -> Chart:
        if self.places is not None or len(self.found) > MOST_WATCHED:
            return replace(super().picture(), title=counted(len(self.found), "node"))
        answer = self.answer()
        ranked = zip(self.items(answer), self.found.tolist(), strict=True)
        items = [item._replace(shade=rank) for item, rank in ranked]
        chart = shapes.by_rank(answer.title, items, dict.fromkeys(self.needs(), GREY))
        return replace(chart, legend=answer.legend, caption=chart.caption + answer.caption)

    def needs(self) -> Iterable[tuple[int, int]]:
        return as_tuples(self.pairs(True))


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
