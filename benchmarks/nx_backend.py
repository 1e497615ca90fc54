"""Time NetworkX's functions with and without backend="phasedask", and check every answer.

A first call converts the graph, and a later one finds it cached. Both include making NetworkX's
dicts, lists and sets. NetworkX's independent set lists all free nodes for each one that it picks,
which would take minutes on the lattice. So it is timed only on the random graph, where it does
better: there are few nodes, and few of them are picked.

python benchmarks/nx_backend.py [--quick] [--thresholds]
"""

import gc
import math
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import click
import networkx as nx
import numpy as np
import workloads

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


def timed(call: Call, check: Callable[[Any], None], before: Call = lambda: None) -> float:
    """The median of up to five calls, as many as fit in about three seconds."""
    seconds: list[float] = []
    while len(seconds) < 5 and sum(seconds) < 3:
        before()
        began = time.perf_counter()
        answer = call()
        seconds.append(time.perf_counter() - began)
        check(answer)
        del answer  # or the next call would be charged for freeing it
    return statistics.median(seconds)


def measure(name: str, graph: nx.Graph, call: Call) -> tuple[float, float, float]:
    """NetworkX's seconds, and ours for a first and a later call."""
    answers: list[Any] = []

    def check(answer: Any) -> None:
        if not answers:
            answers.append(answer)
        if not is_right(name, graph, answer, answers[0]):
            raise click.ClickException(f"{name} gave a wrong answer")

    theirs = timed(partial(call, graph, backend="networkx"), check)
    ours = partial(call, graph, backend="phasedask")
    return theirs, timed(ours, check, graph.__networkx_cache__.clear), timed(ours, check)


@click.command(help=__doc__)
@click.option("--quick", is_flag=True, help="Small graphs, which only check the answers.")
@click.option("--thresholds", is_flag=True, help="The sizes at which the backend begins to gain.")
def main(quick: bool, thresholds: bool) -> None:
    nx.config.warnings_to_ignore.add("cache")
    began = time.perf_counter()
    for _, graph, call in calls_on(random_graph(300), "random"):
        call(graph, backend="phasedask")
    print(f"Imports and kernels, once in a process: {time.perf_counter() - began:.1f} s\n")
    print("| Function | Graph | Edges | NetworkX | First call | Ratio | Converted | Ratio |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for edges in [500] if quick else [3000, 10_000, 30_000, 100_000] if thresholds else [10**6]:
        for shape, make in {"random": random_graph, "lattice": lattice}.items():
            for name, graph, call in calls_on(make(edges), shape):
                gc.collect()
                theirs, *ours = measure(name, graph, call)
                cells = [name, shape, f"{graph.number_of_edges():,}", f"{theirs * 1e3:,.1f} ms"]
                cells += [f"{own * 1e3:,.1f} ms | {theirs / own:.1f}" for own in ours]
                print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
