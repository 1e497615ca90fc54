"""What the pictures of all problems share: the dependence graph of their objects."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from phasedask.errors import InputError
from phasedask.viz import shapes
from phasedask.viz.chart import Chart
from phasedask.viz.colors import BLUE, GREY, RED
from phasedask.viz.shapes import Item
from phasedask.viz.wording import brief

if TYPE_CHECKING:
    import networkx as nx


class NoPicture(InputError):
    """The trace does not hold what this picture needs."""


@dataclass
class Problem(ABC):
    """Objects are numbered from 0, in the order of `names`."""

    rounds: Mapping[int, int]  # that finished the objects, where the run noted it
    pivots: Mapping[int, Sequence[int]]

    @abstractmethod
    def picture(self) -> Chart: ...

    @abstractmethod
    def names(self) -> Sequence[Any]: ...

    def needs(self) -> Iterable[tuple[int, int]]:
        """The pairs (u, v) in which v needs u."""
        return ()

    def ranks(self, graph: "nx.DiGraph") -> Mapping[int, int]:
        import networkx as nx

        layers = enumerate(nx.topological_generations(graph, backend="networkx"), 1)
        return {node: rank for rank, layer in layers for node in layer}

    def find_ranks(self) -> np.ndarray | None:
        """Of all objects, where the run itself has found none."""
        return None

    def finished_in(self, node: int) -> int | None:
        return self.rounds.get(node)

    def dependences(self, detail: bool) -> "nx.DiGraph":
        import networkx as nx

        graph, names = self._numbered_graph(detail), self.names()
        for _, facts in graph.nodes(data=True):
            facts["pivots"] = [names[pivot] for pivot in facts["pivots"]]
        return nx.relabel_nodes(graph, dict(enumerate(names)))

    def dependence_chart(self, detail: bool) -> Chart:
        graph, items = self._numbered_graph(detail), []
        names = [brief(name) for name in self.names()]
        for node, facts in graph.nodes(data=True):
            waits = brief(", ".join(names[pivot] for pivot in facts["pivots"]), 40)
            details = f"waited for {waits}" if waits else ""
            items.append(Item(names[node], facts["rank"], False, details, facts["round"]))
        ranks = [graph.nodes[node]["rank"] for node in graph]
        edges = {
            (u, v): RED if facts["failed"] else BLUE if facts["pivot"] else GREY
            for u, v, facts in graph.edges(data=True)
            if facts["pivot"] or ranks[v] == ranks[u] + 1
        }
        chart = shapes.by_rank("The dependence graph", items, edges)
        chart.legend = [(GREY, "needs one of the rank before")]
        if self.pivots:
            chart.legend += [
                (BLUE, "its last pivot"),
                (RED, "a pivot after which it was still blocked"),
            ]
        chart.caption += "Each object needs those that lead to it from the left."
        return chart

    def _numbered_graph(self, detail: bool) -> "nx.DiGraph":
        import networkx as nx

        if not detail:
            raise NoPicture("dependences are recorded only with runner=Runner(detail=True)")
        graph = nx.empty_graph(len(self.names()), nx.DiGraph)
        graph.add_edges_from(self.needs(), pivot=False, failed=False)
        for waiter, pivots in self.pivots.items():
            for pivot, following in pairwise([*pivots, None]):
                graph.add_edge(pivot, waiter, pivot=True, failed=following is not None)
        for node, rank in self.ranks(graph).items():
            pivots = list(self.pivots.get(node, ()))
            graph.add_node(node, rank=rank, round=self.finished_in(node), pivots=pivots)
        return graph


@dataclass
class Undrawn(Problem):
    reason: str = "a program that drives its own rounds names no objects"

    def picture(self) -> Chart:
        raise NoPicture(f"there is nothing to draw: {self.reason}")

    def names(self) -> Sequence[Any]:
        raise NoPicture(f"there is no dependence graph: {self.reason}")


def pairs_where(is_needed: np.ndarray) -> list[tuple[int, int]]:
    return [(u, v) for u, v in np.argwhere(is_needed).tolist()]
