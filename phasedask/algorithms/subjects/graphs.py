"""The subjects that are graphs, which are kept only if they are small."""

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from phasedask.algorithms.subjects import Answer, pairs_where, solve_and_keep, too_large
from phasedask.engine.program import Program
from phasedask.engine.watch import MOST_WATCHED
from phasedask.graph.graph import OpenGraph
from phasedask.structures.csr import sources_of
from phasedask.structures.jit import Array
from phasedask.viz import layout, shapes
from phasedask.viz.chart import Chart
from phasedask.viz.colors import GREY, RED
from phasedask.viz.shapes import Item
from phasedask.viz.subject import Subject
from phasedask.viz.wording import brief, counted


def solve_on_graph(
    program: Program[Answer],
    graph: OpenGraph,
    subject: Callable[[OpenGraph, Answer], Subject],
    objects: int = 0,
) -> Answer:
    """`objects` counts them if they are not the vertices."""
    vertices = len(graph.labels)

    def if_small(result: Answer) -> Subject:
        return (
            subject(graph, result) if vertices <= MOST_WATCHED else too_large(vertices, "vertices")
        )

    kept = None if graph.origin.is_collection else if_small
    return solve_and_keep(program, graph.runner, max(vertices, objects), kept)


class Vertices(Subject):
    def __init__(self, graph: OpenGraph) -> None:
        arcs, self.labels = graph.origin.edges.arcs, graph.labels
        self.has_arc = np.zeros((len(self.labels),) * 2, bool)
        self.has_arc[sources_of(arcs), arcs.targets] = True
        np.fill_diagonal(self.has_arc, False)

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


class Paths(Vertices):
    def __init__(self, sources: Array, graph: OpenGraph, result: Any) -> None:
        super().__init__(graph)
        arcs, self.sources = graph.origin.edges.arcs, sources.tolist()
        self.distances = distances = result.distances.copy()
        tails, heads = sources_of(arcs), arcs.targets
        with np.errstate(over="ignore"):
            is_tight = distances[tails] + arcs.weights == distances[heads]
        is_tight &= (distances[tails] < distances[heads]) & (distances[heads] < np.inf)
        self.is_tight = np.zeros_like(self.has_arc)
        self.is_tight[tails[is_tight], heads[is_tight]] = True

    def picture(self) -> Chart:
        reached = int(np.count_nonzero(self.distances < np.inf))
        title = f"Shortest paths to {reached} of {len(self.labels)} vertices"
        details = [f"distance {distance:g}" for distance in self.distances]
        return self.by_round(title, details, self.sources, self.needs(), "on a shortest path")

    def needs(self) -> Iterable[tuple[int, int]]:
        """An edge of weight 0 is left out, since its ends share a phase."""
        return pairs_where(self.is_tight)


class InTurn(Vertices):
    """A vertex needs its earlier neighbours."""

    def __init__(self, turns: Callable[[], Array], distance: int, graph: OpenGraph) -> None:
        super().__init__(graph)
        self.turns, self.distance = turns(), distance

    def needs(self) -> Iterable[tuple[int, int]]:
        near = self.has_arc | self.has_arc.T
        near = near | near @ near if self.distance == 2 else near
        return pairs_where(near & np.less.outer(self.turns, self.turns))


class Selected(InTurn):
    def __init__(
        self, turns: Callable[[], Array], distance: int, graph: OpenGraph, result: Any
    ) -> None:
        super().__init__(turns, distance, graph)
        self.selected = np.flatnonzero(result.selected).tolist()

    def picture(self) -> Chart:
        title = (
            f"An independent set of {len(self.selected)} among {len(self.labels)} vertices, ringed"
        )
        return self.by_round(title, [f"turn {turn}" for turn in self.turns], self.selected)


class Colored(InTurn):
    def __init__(
        self, turns: Callable[[], Array], distance: int, graph: OpenGraph, result: Any
    ) -> None:
        super().__init__(turns, distance, graph)
        self.colors = result.colors.tolist()

    def picture(self) -> Chart:
        title = f"{counted(len(set(self.colors)), 'colour')} for {len(self.labels)} vertices"
        details = [
            f"colour {c}, turn {turn}" for c, turn in zip(self.colors, self.turns, strict=True)
        ]
        return self.by_round(f"{title}, written on them", details, badges=self.colors)


class Matched(Vertices):
    """The objects are the edges. One needs the earlier ones that share an end with it."""

    def __init__(self, in_order: Callable[[], Array], graph: OpenGraph, result: Any) -> None:
        super().__init__(graph)
        self.mate = result.mate.tolist()
        self.ends = in_order().tolist() if result.trace.plan.detail else []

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


class Dag(Vertices):
    def __init__(self, graph: OpenGraph, result: Any) -> None:
        super().__init__(graph)
        self.found = result.ranks.tolist()

    def picture(self) -> Chart:
        items = [Item(brief(self.labels[node]), rank) for node, rank in enumerate(self.found)]
        title = f"{counted(len(items), 'node')} by rank"
        return shapes.by_rank(title, items, dict.fromkeys(self.needs(), GREY))

    def needs(self) -> Iterable[tuple[int, int]]:
        return pairs_where(self.has_arc)
