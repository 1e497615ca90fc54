"""Loops for shortest paths."""

from typing import Any

import numpy as np

from baselines import RING, compiled, unsigned


@compiled
def dijkstra(starts: Any, targets: Any, weights: Any, source: int) -> Any:
    """On a binary heap, whose stale entries are skipped."""
    distances = np.full(len(starts) - 1, np.inf)
    keys, vertices = np.empty(len(targets) + 2), np.empty(len(targets) + 2, np.int32)
    distances[source], keys[1], vertices[1], size = 0, 0, source, 1
    while size:
        distance, vertex = keys[1], vertices[1]
        key, last, hole = keys[size], vertices[size], 1
        size -= 1
        while 2 * hole <= size:  # the cell past the end still holds `key`, so it never wins
            child = 2 * hole + (keys[2 * hole + 1] < keys[2 * hole])
            if key <= keys[child]:
                break
            keys[hole], vertices[hole], hole = keys[child], vertices[child], child
        keys[hole], vertices[hole] = key, last
        if distance > distances[vertex]:
            continue
        for arc in range(starts[vertex], starts[vertex + 1]):
            target, key = targets[arc], distance + weights[arc]
            if key < distances[target]:
                distances[target], size = key, size + 1
                hole = size
                while hole > 1 and key < keys[hole >> 1]:
                    keys[hole], vertices[hole] = keys[hole >> 1], vertices[hole >> 1]
                    hole >>= 1
                keys[hole], vertices[hole] = key, target
    return distances


@compiled
def dial(starts: Any, targets: Any, weights: Any, source: int, tree: Any = None) -> Any:
    """Dijkstra's algorithm for small whole weights, on a ring of buckets. It fills any `tree`."""
    count, far = len(starts) - 1, np.iinfo(np.int32).max
    distances, sizes = np.full(count, far, np.int32), np.zeros(RING, np.int64)
    # Most of this is never touched. An odd width keeps the rows in different sets of the cache.
    buckets = np.empty((RING, count + 16 | 17), np.int32)
    distances[source], buckets[0, 0], sizes[0], distance, farthest = 0, source, 1, 0, 0
    while distance <= farthest:
        own = distance % RING
        while sizes[own]:
            sizes[own] -= 1
            vertex = buckets[own, sizes[own]]
            if distances[unsigned(vertex)] < distance:
                continue
            for arc in range(unsigned(starts[vertex]), unsigned(starts[vertex + 1])):
                target, key = unsigned(targets[arc]), distance + int(weights[arc])
                if key < distances[target]:
                    distances[target], farthest, other = (
                        key,
                        max(farthest, key),
                        unsigned(key & RING - 1),
                    )
                    buckets[other, unsigned(sizes[other])] = target
                    sizes[other] += 1
                    if tree is not None:
                        tree[target] = vertex
        distance += 1
    return np.where(distances < far, distances, np.inf)
