"""Small runs that reach each algorithm's kernels, on one shard and on several."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

import phasedask as ph
from phasedask.engine.collections.fetching import computed

_COUNT = 3000


def warm_up(name: str) -> None:
    for shards, threads in ((None, None), (1, 2), (3, 2)):
        _JOBS[name](ph.Runner(shards=shards, threads=threads, progress=False))


def _numbers(seed: int, most: int = _COUNT) -> Any:
    return np.random.default_rng(seed).integers(1, most, _COUNT)


def _weights() -> list[Any]:
    return [None, _numbers(2, 99), _numbers(2, 99) / 7]


def _graphs() -> list[ph.Graph]:
    """Edges lead upwards, so the directed ones have no cycles."""
    u = _numbers(0, 500)
    v, weights = u + _numbers(1, 500), _numbers(2, 99)
    return [
        ph.Graph.from_edges(u, v, weights),
        ph.Graph.from_edges(da.from_array(u, 1000), v, weights),
        ph.Graph.from_edges(u * 10**12, v * 10**12, directed=False),
    ]


def _sssp(runner: ph.Runner) -> None:
    for graph in _graphs():
        origins = computed(graph.nodes)[:9]
        ph.shortest_paths(graph, origins[0], predecessors=True, runner=runner)
        ph.distance_matrix(graph, origins, runner=runner)
        ph.routes(graph, origins, origins[::-1], paths=True, runner=runner)


def _greedy(algorithm: Callable[..., Any], *variants: dict[str, Any]) -> Callable[..., None]:
    def run(runner: ph.Runner) -> None:
        for graph in _graphs():
            for options in ({}, {"method": "tas"}, {"order": "natural"}, *variants):
                algorithm(graph, **options, runner=runner)

    return run


def _sequences(algorithm: Callable[..., Any], *inputs: tuple[Any, ...]) -> Callable[..., None]:
    def run(runner: ph.Runner) -> None:
        for given in inputs:
            for weights in _weights():
                for method in ("auto", "pivot"):
                    algorithm(*given, weights=weights, method=method, runner=runner)

    return run


def _activities(runner: ph.Runner) -> None:
    start, end = _numbers(0), _numbers(0) + _numbers(1, 50)
    _sequences(ph.select_activities, (start, end))(runner)
    ph.select_activities(start, end, groups=start % 5, method="contract", runner=runner)
    ph.select_activities(start, end, end, groups=start % 5, method="range", runner=runner)


def _knapsack(runner: ph.Runner) -> None:
    for values in _weights()[1:]:
        for method in ("auto", "window"):
            ph.knapsack(_numbers(0, 90)[:40] + 30, values[:40], 5000, method=method, runner=runner)


def _huffman(runner: ph.Runner) -> None:
    for frequencies in (_numbers(0) ** 3, _numbers(0) / 7):
        code = ph.huffman(frequencies, max_length=15, runner=runner)
        code.decode(code.encode(_numbers(1)), _COUNT)


def _dag(runner: ph.Runner) -> None:
    for graph in _graphs()[:2]:
        ph.run_dag(graph, lambda node, inputs: len(inputs), runner=runner)


def _trees(runner: ph.Runner) -> None:
    order = np.random.default_rng(0).permutation(_COUNT)
    ph.list_rank(np.r_[order[1:], -1][np.argsort(order)], runner=runner)
    for parent in (np.arange(_COUNT) // 2 - 1, np.r_[order[1:], -1][np.argsort(order)]):
        for values in _weights()[1:]:
            ph.contract_tree(parent, values, runner=runner)


def _plane(algorithm: Callable[..., Any], runner: ph.Runner) -> None:
    for method in ("incremental", "auto"):
        result = algorithm(points := np.c_[_numbers(0), _numbers(1)], method=method, runner=runner)
    if algorithm is ph.delaunay:
        result.interpolate(_numbers(2), points)
        two_lines = np.c_[_numbers(0), _numbers(1) % 2]  # between which walks are long
        ph.delaunay(two_lines, runner=runner).find_simplex((_numbers(2), 0.5))


_PLACES = _numbers(1), np.c_[_numbers(1, 99), _numbers(3, 99)]
_JOBS: dict[str, Callable[[ph.Runner], Any]] = {
    "sssp": _sssp,
    "mis": _greedy(ph.maximal_independent_set, {"order": "largest_first"}),
    "color": _greedy(ph.greedy_coloring, {"distance": 2}, {"distance": 2, "method": "tas"}),
    "match": _greedy(ph.maximal_matching, {"order": "heaviest"}),
    "lis": _sequences(ph.lis, (_numbers(0),), (_numbers(0, 10**9) / 7,)),
    "moles": _sequences(ph.whac_a_mole, *((_numbers(0), places) for places in _PLACES)),
    "activities": _activities,
    "knapsack": _knapsack,
    "huffman": _huffman,
    "delaunay": partial(_plane, ph.delaunay),
    "hull": partial(_plane, ph.convex_hull),
    "dag": _dag,
    "trees": _trees,
    "shuffle": lambda runner: ph.random_permutation(_COUNT, runner=runner),
}
