"""NetworkX's Dijkstra functions, with its order of keys and its choice among equal paths."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

import phasedask as ph
from phasedask.nx_backend.converted import Converted
from phasedask.nx_backend.rows import Rows
from phasedask.nx_backend.weights import Weights

_CELLS = 1 << 22  # of a matrix at one time


class _Search(NamedTuple):
    rows: Rows
    weights: Weights
    starts: Any
    distances: Any


def _search(
    graph: Converted,
    sources: Collection[Any],
    cutoff: Any,
    weight: Any,
    runner: ph.Runner | None,
    targets: list[int] | None = None,
) -> _Search:
    rows, weights, weighted = graph.weighted(weight)
    starts = rows.positions(dict.fromkeys(sources))
    found = ph.shortest_paths(
        weighted, sources=starts, targets=targets, cutoff=cutoff, runner=runner
    )
    return _Search(rows, weights, starts, found.distances)


def _route(
    graph: Converted,
    sources: Collection[Any],
    target: Any,
    cutoff: Any,
    weight: Any,
    runner: ph.Runner | None,
) -> tuple[float, list[Any]]:
    if (end := graph.rows().position.get(target)) is not None:
        search = _search(graph, sources, cutoff, weight, runner, [end])
        if search.distances[end] < np.inf:
            return _Tree(search).path_to(end)
    raise nx.NetworkXNoPath(f"No path to {target}.")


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
    if target is not None:
        return _route(G, sources, target, cutoff, weight, runner)
    tree = _Tree(_search(G, sources, cutoff, weight, runner))
    return tree.lengths(), tree.paths()


def multi_source_dijkstra_path_length(
    G: Converted,
    sources: Collection[Any],
    cutoff: Any = None,
    weight: Any = "weight",
    *,
    runner: ph.Runner | None = None,
) -> dict[Any, Any]:
    _check_sources(G, sources)
    return _Tree(_search(G, sources, cutoff, weight, runner)).lengths()


def multi_source_dijkstra_path(
    G: Converted,
    sources: Collection[Any],
    cutoff: Any = None,
    weight: Any = "weight",
    *,
    runner: ph.Runner | None = None,
) -> dict[Any, list[Any]]:
    _check_sources(G, sources)
    return _Tree(_search(G, sources, cutoff, weight, runner)).paths()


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
    return _route(G, [source], target, None, weight, runner)[0]


def all_pairs_dijkstra_path_length(
    G: Converted, cutoff: Any = None, weight: Any = "weight", *, runner: ph.Runner | None = None
) -> Iterator[tuple[Any, dict[Any, Any]]]:
    """The rows are found some at a time, as they are asked for."""
    rows, weights, weighted = G.weighted(weight)
    step = 1 + _CELLS // (len(rows) + 1)
    for first in range(0, len(rows), step):
        origins = np.arange(first, min(first + step, len(rows)))
        found = ph.distance_matrix(weighted, origins, cutoff=cutoff, runner=runner).distances
        for number, node in enumerate(rows.at(origins)):
            search = _Search(rows, weights, origins[number : number + 1], found[number])
            yield node, _Tree(search).lengths()
