"""NetworkX's Dijkstra functions, with its order of keys and its choice among equal paths."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import networkx as nx
import numpy as np

import phasedask as ph
from phasedask.nx_backend.converted import Converted


class _Search:
    def __init__(
        self,
        graph: Converted,
        sources: Collection[Any],
        cutoff: Any,
        weight: Any,
        runner: ph.Runner | None,
    ) -> None:
        self.rows, self.weights, weighted = graph.weighted(weight)
        self.starts = self.rows.positions(dict.fromkeys(sources))
        found = ph.shortest_paths(weighted, sources=self.starts, cutoff=cutoff, runner=runner)
        self.distances = found.distances

    def stop_at(self, target: Any) -> int:
        """Forget what is farther than the target, and give its position."""
        end = self.rows.position.get(target)
        if end is None or self.distances[end] == np.inf:
            raise nx.NetworkXNoPath(f"No path to {target}.")
        self.distances = np.where(self.distances > self.distances[end], np.inf, self.distances)
        return end


class _Tree:
    """The shortest paths that NetworkX picks, in the order in which it settles their ends."""

    def __init__(self, search: _Search) -> None:
        from phasedask.nx_backend.replay import replay

        self._rows, self._roots = search.rows, len(search.starts)
        self._distances, self._is_float = search.distances, search.weights.is_float
        awaited = np.ones(len(search.rows), np.int32)
        self._visits = replay(
            search.rows, search.weights.values, search.distances, search.starts, awaited
        )

    def lengths(self) -> dict[Any, Any]:
        vertices = self._visits.vertices
        distances = self._distances[vertices]
        if self._is_float is False:
            values = distances.astype(np.int64).tolist()
        else:
            values = distances.tolist()
            for visit in self._whole_visits():
                values[visit] = int(values[visit])
        return dict(zip(self._rows.at(vertices), values, strict=True))

    def paths(self) -> dict[Any, list[Any]]:
        nodes = self._rows.at(self._visits.vertices)
        paths: list[list[Any]] = []
        for node, parent in zip(nodes, self._visits.parents.tolist(), strict=True):
            paths.append([node] if parent < 0 else paths[parent] + [node])
        return dict(zip(nodes, paths, strict=True))

    def path_to(self, end: int) -> tuple[float, list[Any]]:
        vertices, parents, arcs = self._visits
        steps = [(vertices == end).argmax()]
        while (parent := parents[steps[-1]]) >= 0:
            steps.append(parent)
        is_float = np.broadcast_to(self._is_float, len(self._rows.targets))[arcs[steps[:-1]]].any()
        length = self._distances[end]
        return float(length) if is_float else int(length), self._rows.at(vertices[steps[::-1]])

    def _whole_visits(self) -> Collection[int]:
        """A length starts as the int 0, and stays an int until its path takes a float."""
        if isinstance(self._is_float, bool):
            return range(self._roots)
        whole = set(range(self._roots))
        by_int = self._roots + np.flatnonzero(~self._is_float[self._visits.arcs[self._roots :]])
        parents = self._visits.parents[by_int]
        for visit, parent in zip(by_int.tolist(), parents.tolist(), strict=True):
            if parent in whole:
                whole.add(visit)
        return whole


def _check_sources(graph: Converted, sources: Collection[Any]) -> None:
    if not sources:
        raise ValueError("sources must hold at least one node")
    for source in sources:
        if source not in graph.source:
            raise nx.NodeNotFound(f"Node {source} not found in graph")


def multi_source_dijkstra(
    G: Converted,
    sources: Collection[Any],
    target: Any = None,
    cutoff: Any = None,
    weight: Any = "weight",
    *,
    runner: ph.Runner | None = None,
) -> tuple[Any, Any]:
    _check_sources(G, sources)
    if target in sources:
        return 0, [target]
    search = _Search(G, sources, cutoff, weight, runner)
    if target is None:
        tree = _Tree(search)
        return tree.lengths(), tree.paths()
    end = search.stop_at(target)
    return _Tree(search).path_to(end)


def multi_source_dijkstra_path_length(
    G: Converted,
    sources: Collection[Any],
    cutoff: Any = None,
    weight: Any = "weight",
    *,
    runner: ph.Runner | None = None,
) -> dict[Any, Any]:
    _check_sources(G, sources)
    return _Tree(_Search(G, sources, cutoff, weight, runner)).lengths()


def multi_source_dijkstra_path(
    G: Converted,
    sources: Collection[Any],
    cutoff: Any = None,
    weight: Any = "weight",
    *,
    runner: ph.Runner | None = None,
) -> dict[Any, list[Any]]:
    _check_sources(G, sources)
    return _Tree(_Search(G, sources, cutoff, weight, runner)).paths()


def single_source_dijkstra(
    G: Converted,
    source: Any,
    target: Any = None,
    cutoff: Any = None,
    weight: Any = "weight",
    *,
    runner: ph.Runner | None = None,
) -> tuple[Any, Any]:
    return multi_source_dijkstra(G, {source}, target, cutoff, weight, runner=runner)


def single_source_dijkstra_path_length(
    G: Converted,
    source: Any,
    cutoff: Any = None,
    weight: Any = "weight",
    *,
    runner: ph.Runner | None = None,
) -> dict[Any, Any]:
    return multi_source_dijkstra_path_length(G, {source}, cutoff, weight, runner=runner)


def single_source_dijkstra_path(
    G: Converted,
    source: Any,
    cutoff: Any = None,
    weight: Any = "weight",
    *,
    runner: ph.Runner | None = None,
) -> dict[Any, list[Any]]:
    return multi_source_dijkstra_path(G, {source}, cutoff, weight, runner=runner)


def dijkstra_path(
    G: Converted,
    source: Any,
    target: Any,
    weight: Any = "weight",
    *,
    runner: ph.Runner | None = None,
) -> Any:
    return single_source_dijkstra(G, source, target, weight=weight, runner=runner)[1]


def dijkstra_path_length(
    G: Converted,
    source: Any,
    target: Any,
    weight: Any = "weight",
    *,
    runner: ph.Runner | None = None,
) -> float:
    _check_sources(G, [source])
    if source == target:
        return 0
    search = _Search(G, [source], None, weight, runner)
    end = search.stop_at(target)
    return _Tree(search).path_to(end)[0]
