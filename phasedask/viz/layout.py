"""Where the vertices of a graph go. Each function returns a row of (x, y) for each."""

from collections.abc import Sequence
from typing import Any

import numpy as np

Pairs = Sequence[tuple[int, int]]
_STEPS, _PIVOTS, _PARTS = 300, 40, 100


def by_distance(count: int, edges: Pairs) -> np.ndarray:
    """Vertices lie about as far apart as they are in edges."""
    from scipy.sparse.csgraph import shortest_path

    if count < 3:
        return np.c_[np.arange(count), np.zeros(count)]
    adjacent = np.zeros((count, count), bool)
    adjacent[tuple(np.array(edges, int).reshape(-1, 2).T)] = True
    hops = shortest_path(adjacent, directed=False, unweighted=True)
    hops[np.isinf(hops)] = max(0.7 * hops[np.isfinite(hops)].max(), 2)  # parts stay close by
    # Classical scaling gives a start without twists, which later steps would not undo.
    centred = hops**2 - (hops**2).mean(axis=0)
    sizes, directions = np.linalg.eigh((centred.mean(axis=1, keepdims=True) - centred) / 2)
    start = directions[:, :-3:-1] * np.sqrt(np.abs(sizes[:-3:-1]))
    start += np.random.default_rng(0).normal(0, 0.05, start.shape)
    return _with_less_stress(start, hops)


def _with_less_stress(places: np.ndarray, hops: np.ndarray) -> np.ndarray:
    """Stress majorisation. NetworkX's Kamada-Kawai has the same aim, but can take ten seconds."""
    from scipy.spatial.distance import cdist

    pulls = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    solver = np.linalg.inv(np.diag((pulls**2).sum(axis=1)) - pulls**2 + 1 / len(hops))
    for _ in range(_STEPS):
        ratios = pulls / np.maximum(cdist(places, places), 1e-9)
        places = solver @ (ratios.sum(axis=1, keepdims=True) * places - ratios @ places)
    return places


def by_layer(layers: Sequence[int], edges: Pairs) -> np.ndarray:
    """Layers go left to right. Within one, a vertex lies near those that lead to it."""
    heights, sources = np.zeros(len(layers)), [list[int]() for _ in layers]
    for source, target in edges:
        sources[target].append(source)
    for layer in sorted(set(layers)):
        members = [vertex for vertex, found in enumerate(layers) if found == layer]
        members.sort(
            key=lambda vertex: heights[sources[vertex]].sum() / max(len(sources[vertex]), 1)
        )
        heights[members] = (np.arange(len(members)) + 0.5) / len(members)
    return np.c_[layers, heights]


def as_forest(parents: Sequence[int]) -> np.ndarray:
    """Leaves lie side by side, and each node above its children. A root's parent is -1."""
    children = [list[int]() for _ in range(len(parents) + 1)]
    for node, parent in enumerate(parents):
        children[parent].append(node)
    order, stack = [], children[-1][::-1]
    while stack:
        order.append(stack.pop())
        stack += children[order[-1]][::-1]
    places, leaves = np.zeros((len(parents), 2)), [node for node in order if not children[node]]
    places[leaves, 0] = np.arange(len(leaves))
    for node in reversed(order):
        if below := children[node]:
            places[node] = places[below, 0].mean(), places[below, 1].max() + 1
    return places


def by_pivots(count: int, edges: np.ndarray) -> np.ndarray:
    """For a larger graph: each connected part by itself, and the parts in rows by their size."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(count, count)).tocsr()
    parts = connected_components(graph, directed=False)[1]
    members = np.split(np.argsort(parts, kind="stable"), np.bincount(parts).cumsum()[:-1])
    members.sort(key=len, reverse=True)
    places, width = np.empty((count, 2)), max(1.5 * count**0.5, len(members[0]) ** 0.5 + 2)
    left = top = bottom = 0.0
    for number, part in enumerate(members):
        if number < _PARTS and len(part) > 3:
            found = _by_pivots(graph[part][:, part])
        else:
            turns = np.arange(len(part)) * 2 * np.pi / len(part)
            found = np.c_[np.cos(turns), np.sin(turns)]
        found = (found - found.min(axis=0)) / (np.ptp(found, axis=0).max() or 1) * len(part) ** 0.5
        across, down = found.max(axis=0) + 1
        if left + across > width:
            left, top = 0.0, bottom
        places[part] = found + np.array([left, top])
        left = left + across
        bottom = max(bottom, top + down)
    return places * [1, -1]


def _by_pivots(graph: Any) -> np.ndarray:
    """Classical scaling from the distances to a few vertices (Brandes and Pich's pivot MDS)."""
    from scipy.sparse.csgraph import shortest_path

    hops, nearest = [], np.full(graph.shape[0], np.inf)
    for _ in range(min(_PIVOTS, graph.shape[0])):
        pivot = nearest.argmax()
        hops.append(shortest_path(graph, "D", directed=False, unweighted=True, indices=pivot))
        nearest = np.minimum(nearest, hops[-1])
    squares = np.square(hops).T
    squares -= squares.mean(axis=0)
    directions, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), False)
    jitter = np.random.default_rng(0).normal(0, 1e-3, (len(squares), 2))  # parts twins
    places = directions[:, :2] * np.sqrt(sizes[:2])
    return places + jitter * np.ptp(places)
