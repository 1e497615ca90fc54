"""NetworkX's functions with and without backend="phasedask".

A first call converts the graph, and a later one finds it cached. Both include making NetworkX's
dicts, lists and sets. NetworkX's independent set lists all free nodes for each one that it picks,
which would take minutes on the lattice. So it is timed only on the random graph, where it does
better: there are few nodes, and few of them are picked.
"""

import gc
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import workloads
from harness import Options, median, once, print_header, print_row, require

Call = Callable[..., Any]


def random_graph(edges: int) -> nx.Graph:
    """Twenty neighbours to a node, and whole weights from 1 to 255."""
    graph = nx.gnm_random_graph(edges // 10, edges, seed=0)
    weights = np.random.default_rng(0).integers(1, 256, edges).tolist()
    nx.set_edge_attributes(graph, dict(zip(graph.edges, weights, strict=True)), "weight")
    return graph


def lattice(edges: int) -> nx.Graph:
    """Four neighbours to a node, so there is five times as much to return."""
    return nx.from_scipy_sparse_array(workloads.grid(math.isqrt(edges // 2) + 1))


def generations(graph: nx.DiGraph, **options: Any) -> list[list[int]]:
    return list(nx.topological_generations(graph, **options))


def calls_on(graph: nx.Graph, shape: str) -> Iterator[tuple[str, nx.Graph, Call]]:
    yield "Dijkstra lengths", graph, partial(nx.single_source_dijkstra_path_length, source=0)
    if shape == "random":  # all the paths of a lattice would fill gigabytes
        yield "Dijkstra paths", graph, partial(nx.single_source_dijkstra_path, source=0)
        yield "maximal_independent_set", graph, partial(nx.maximal_independent_set, seed=0)
    yield "greedy_color", graph, nx.greedy_color
    yield "maximal_matching", graph, nx.maximal_matching
    yield "topological_generations", nx.DiGraph(list(graph.edges)), generations


def is_right(name: str, graph: nx.Graph, answer: Any, expected: Any) -> bool:
    if name == "maximal_independent_set":
        chosen = set(answer)
        near = {neighbour for node in chosen for neighbour in graph[node]}
        return len(answer) + len(near) == len(graph) and near == set(graph) - chosen
    return answer == expected and (isinstance(answer, set) or list(answer) == list(expected))


def measure(name: str, graph: nx.Graph, call: Call, repeats: int) -> tuple[float, ...]:
    """NetworkX's seconds, and ours for a first and a later call."""
    answers: list[Any] = []

    def check(answer: Any) -> None:
        if not answers:
            answers.append(answer)
        require(is_right(name, graph, answer, answers[0]))

    theirs = median(partial(call, graph, backend="networkx"), check, repeats)
    ours, first = partial(call, graph, backend="phasedask"), []
    for _ in range(min(repeats, 3)):
        graph.__networkx_cache__.clear()
        first.append(once(ours, check))
    return theirs, float(np.median(first)), median(ours, check, repeats)


def run(options: Options, sizes: tuple[int, ...] = (10**6,)) -> list[str]:
    nx.config.warnings_to_ignore.add("cache")
    began = time.perf_counter()
    calls = {name: call for name, *call in calls_on(random_graph(300), "random")}
    for graph, call in calls.values():
        call(graph, backend="phasedask")
    print(f"\nImports and kernels, once in a process: {time.perf_counter() - began:.1f} s")
    chosen = options.chosen(calls)
    names = "Function", "Graph", "Edges", "NetworkX", "First call", "Ratio", "Converted", "Ratio"
    print_header(*names, words=(0, 1))
    for edges in [500] if options.quick else sizes:
        for shape, make in {"random": random_graph, "lattice": lattice}.items():
            for name, graph, call in calls_on(make(edges), shape):
                if name not in chosen:
                    continue
                gc.collect()
                theirs, *ours = measure(name, graph, call, options.repeats)
                cells = [name, shape, f"{graph.number_of_edges():,}", f"{theirs * 1e3:,.1f} ms"]
                print_row(*cells, *(f"{our * 1e3:,.1f} ms | {theirs / our:.1f}" for our in ours))
    return []


def thresholds(options: Options) -> list[str]:
    return run(options, (3000, 10_000, 30_000, 100_000))
