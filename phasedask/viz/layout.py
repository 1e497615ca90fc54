"""Where the vertices of a small graph go. Each function returns a row of (x, y) for each."""

from collections.abc import Sequence

import numpy as np

Pairs = Sequence[tuple[int, int]]
_STEPS = 300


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
        own = [vertex for vertex, found in enumerate(layers) if found == layer]
        own.sort(key=lambda vertex: heights[sources[vertex]].sum() / max(len(sources[vertex]), 1))
        heights[own] = (np.arange(len(own)) + 0.5) / len(own)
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
        if own := children[node]:
            places[node] = places[own, 0].mean(), places[own, 1].max() + 1
    return places
