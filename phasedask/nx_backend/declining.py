"""Which calls the backend takes. NetworkX reads a string as a no, and logs it as the reason."""

import inspect
from collections.abc import Collection
from functools import cache
from typing import Any

import networkx as nx

from phasedask.nx_backend import generations, greedy, paths
from phasedask.nx_backend.info import DIJKSTRA
from phasedask.nx_backend.notes import kept_notes, notes_of
from phasedask.nx_backend.weights import NUMBERS, weight_problem

_CLASSES = (nx.MultiDiGraph, nx.MultiGraph, nx.DiGraph, nx.Graph)
# NetworkX's functions read a graph through these, and we read only its adjacency.
_READERS = (
    *("__contains__", "__getitem__", "__iter__", "__len__", "adj", "adjacency", "degree"),
    *("edges", "in_degree", "is_directed", "is_multigraph", "neighbors", "nodes", "succ"),
)
# Where a converted graph begins to gain, by `benchmarks/run.py thresholds`.
_LEAST_EDGES = dict.fromkeys(DIJKSTRA, 10_000) | {
    "all_pairs_dijkstra_path_length": 1000,
    "greedy_color": 30_000,
    "maximal_matching": 100_000,
    "topological_generations": 30_000,
}


def can_run(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool | str:
    try:
        given = _signature(name).bind(*args, **kwargs).arguments
    except TypeError as error:
        return str(error)
    graph = given["G"]
    if problem := _class_problem(graph.__class__):
        return problem
    if name in DIJKSTRA:
        return _paths_problem(graph, given) or True
    if name == "greedy_color":
        return _coloring_problem(graph, given) or True
    if name == "topological_generations" and notes_of(graph) is None:
        return "without the graph's cache, a change during iteration would go unseen"
    return True


def should_run(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool | str:
    if "runner" in kwargs:  # which NetworkX's own function would refuse
        return True
    graph = args[0] if args else kwargs["G"]
    notes = kept_notes(graph)
    if notes is None:
        return "a view, or a graph that is not cached, would be converted for every call"
    if name == "maximal_matching" and notes.rows is None:
        return "NetworkX finds a matching in less time than converting the graph takes"
    if notes.edges is None:
        notes.edges = graph.number_of_edges()
    if name == "maximal_independent_set":
        # NetworkX lists the free nodes for each that it picks, so its time goes by nodes and by
        # the size of the set. Ours goes by edges, after a fixed cost.
        picks = len(graph) ** 2 / (len(graph) + notes.edges + 1)
        return len(graph) * picks >= 64 * (notes.edges + 10_000) or "NetworkX has few nodes to pick"
    if notes.edges < _LEAST_EDGES[name]:
        return f"NetworkX is as fast on fewer than {_LEAST_EDGES[name]:,} edges"
    return True


@cache
def _signature(name: str) -> inspect.Signature:
    home = paths if name in DIJKSTRA else greedy if hasattr(greedy, name) else generations
    return inspect.signature(getattr(home, name))


def _class_problem(kind: type) -> str | None:
    if kind in _CLASSES:
        return None
    base = next((known for known in _CLASSES if issubclass(kind, known)), None)
    if base is None:
        return f"{kind.__name__} is not a NetworkX graph"
    for reader in _READERS:
        if getattr(kind, reader, None) is not getattr(base, reader, None):
            return f"{kind.__name__} has its own {reader}"
    return None


def _paths_problem(graph: Any, given: dict[str, Any]) -> str | None:
    weight, cutoff = given.get("weight", "weight"), given.get("cutoff")
    if callable(weight):
        return "weight is a function"
    if cutoff is not None and not (type(cutoff) in NUMBERS and cutoff >= 0):
        return "cutoff is not an int or a float from 0 up"
    if not isinstance(given.get("sources", ()), Collection):
        return "sources is not a collection"
    notes = kept_notes(graph)
    if notes is None:
        # Reading all weights for each call could cost more than the search. The conversion
        # reads them anyway, and declines then.
        return None
    if weight not in notes.weight_problems:
        notes.weight_problems[weight] = weight_problem(graph, weight)
    return notes.weight_problems[weight]


def _coloring_problem(graph: Any, given: dict[str, Any]) -> str | None:
    largest_first = ("largest_first", nx.coloring.strategy_largest_first)
    if given.get("strategy", "largest_first") not in largest_first:
        return "strategy is not largest_first"
    if given.get("interchange"):
        return "interchange is sequential"
    if graph.is_directed():
        return "NetworkX colours a directed graph by successors alone"
    return None
