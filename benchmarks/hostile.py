"""Seeded inputs of the shapes that parallel algorithms like least. They are quick to make."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import scipy.sparse as sp
import workloads

SEQUENCES: dict[str, Callable[[int], Any]] = {
    "sorted": lambda count: np.arange(1, count + 1),
    "reversed": lambda count: np.arange(count, 0, -1),
    "constant": lambda count: np.full(count, 7),
}
WEIGHTS: dict[str, Callable[[int], Any]] = {
    "zero": lambda count: np.full(count, 0),
    "spread": lambda count: 10 ** np.random.default_rng(2).uniform(-12, 12, count),
}
# As parents or successors.
FORESTS: dict[str, Callable[[int], Any]] = {
    "natural-path": lambda count: np.append(np.arange(1, count), -1),
    "reversed-path": lambda count: np.arange(-1, count - 1),
    "star": lambda count: np.append(-1, np.full(count - 1, 0)),
    "no-links": lambda count: np.full(count, -1),
}


def graph(shape: str, arcs: int, weights: str = "constant") -> sp.csr_array:
    """A symmetric "path", "star", "clique" or "grid" of about so many arcs. Vertex 0 is the hub."""
    count = math.isqrt(arcs) + 1 if shape == "clique" else arcs // 2 + 1
    if shape == "grid":
        lattice = workloads.grid(math.isqrt(arcs // 4) + 1)
        starts, targets = lattice.indptr, lattice.indices
    else:
        starts, targets = _rows(["path", "star", "clique"].index(shape), count)
    if weights in ("sorted", "reversed", "nearly-sorted"):
        data = _end_sums(starts, targets)
        if weights == "nearly-sorted":  # on a path, all but the middle edge
            data[data == count | 1] = 2 * count
        data = 2 * count - data if weights == "reversed" else data
    else:
        kinds = {**WEIGHTS, "constant": SEQUENCES["constant"], "random": workloads.frequencies}
        data = _by_hash(starts, targets, kinds[weights](1 << 16).astype(float))
    return sp.csr_array((data, targets, starts), shape=(len(starts) - 1,) * 2)


@numba.njit(cache=True)
def _rows(shape: int, count: int) -> Any:
    starts, end = np.zeros(count + 1, np.int32), 0
    targets = np.empty((count if shape == 2 else 2) * (count - 1), np.int32)
    for u in range(count):
        first, last = 0, count
        if shape == 0:
            first, last = max(u - 1, 0), min(u + 2, count)
        elif shape == 1 and u:
            last = 1
        for v in range(first, last):
            if v != u:
                targets[end], end = v, end + 1
        starts[u + 1] = end
    return starts, targets


@numba.njit(cache=True)
def _end_sums(starts: Any, targets: Any) -> Any:
    data = np.empty(len(targets))
    for u in range(len(starts) - 1):
        for arc in range(starts[u], starts[u + 1]):
            data[arc] = u + targets[arc]
    return data


@numba.njit(cache=True)
def _by_hash(starts: Any, targets: Any, choices: Any) -> Any:
    """Both arcs of an edge get the same one of 2**16 weights."""
    data = np.empty(len(targets))
    for u in range(len(starts) - 1):
        for arc in range(starts[u], starts[u + 1]):
            mixed = (u + 12_345) * (targets[arc] + 12_345) * 0x5851F42D4C957F2D
            data[arc] = choices[((mixed ^ (mixed >> 29)) * 0x2545F4914F6CDD1D >> 40) & 0xFFFF]
    return data


def dag(shape: str, arcs: int, *, backwards: bool) -> sp.csr_array:
    """The arcs of such a graph that lead to a higher vertex, or else to a lower."""
    both = graph(shape, 2 * arcs)
    starts, targets = _one_way(both.indptr, both.indices, backwards)
    return sp.csr_array((both.data[: len(targets)], targets, starts), shape=both.shape)


@numba.njit(cache=True)
def _one_way(starts: Any, targets: Any, backwards: bool) -> Any:
    kept_starts, kept, end = np.zeros_like(starts), np.empty(len(targets) // 2, np.int32), 0
    for u in range(len(starts) - 1):
        for arc in range(starts[u], starts[u + 1]):
            if (targets[arc] < u) == backwards:
                kept[end], end = targets[arc], end + 1
        kept_starts[u + 1] = end
    return kept_starts, kept


def activities(shape: str, count: int) -> tuple[Any, Any]:
    """Starts and ends. Of sorted and reversed ones, every third fits."""
    if shape == "nested":
        return np.arange(count), 2 * count - np.arange(count)
    if shape == "instants":
        return np.full(count, 7), np.full(count, 7)
    if shape == "random":
        return workloads.activities(count, math.isqrt(count))[:2]
    start = SEQUENCES[shape](count)
    return start, start + 3


def knapsack(shape: str, size: int) -> tuple[Any, Any, int]:
    """Weights, values and the capacity. `size` is the capacity, or the number of "many" items."""
    rng = np.random.default_rng(0)
    if shape == "many":
        weights = rng.integers(1, 100, size)
        return weights, 10 * weights - rng.integers(0, 9, size), 100
    if shape == "few-heavy":
        weights = size // np.array([7, 5, 3]) + np.array([1, 2, 4])
    elif shape == "spread-weights":
        weights = (size ** rng.uniform(0.1, 1, 50)).astype(np.int64) + 1
    elif shape == "light":
        weights = np.arange(2, 12)
    elif shape == "constant":
        weights = np.full(50, size // 500 + 1)
    else:  # too close in worth for one to beat another, or for the table to repeat
        weights = size // 500 + SEQUENCES.get(shape, SEQUENCES["sorted"])(50)
    values = WEIGHTS[shape](len(weights)) if shape in WEIGHTS else 10 * weights - 7
    return weights, values, size
