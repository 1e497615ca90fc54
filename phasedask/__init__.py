"""Run sequential-looking algorithms in parallel on Dask, with exactly the sequential answer."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from phasedask.errors import ClusterError, InputError, InputNotice, PhaseDaskError

if TYPE_CHECKING:
    from phasedask.algorithms.activities import Schedule, select_activities
    from phasedask.algorithms.greedy.coloring import Coloring, greedy_coloring
    from phasedask.algorithms.greedy.independent_set import IndependentSet, maximal_independent_set
    from phasedask.algorithms.greedy.matching import Matching, maximal_matching
    from phasedask.algorithms.huffman import HuffmanCode, huffman
    from phasedask.algorithms.knapsack import Packing, knapsack
    from phasedask.algorithms.lis import Subsequence, lis
    from phasedask.algorithms.moles import MoleHits, whac_a_mole
    from phasedask.algorithms.paths import ShortestPaths, shortest_paths
    from phasedask.engine.runner import Runner
    from phasedask.engine.trace import Trace
    from phasedask.graph.graph import Graph
    from phasedask.io.graphs import read_graph

__version__ = "0.1.0"

__all__ = [
    "ClusterError",
    "Coloring",
    "Graph",
    "HuffmanCode",
    "IndependentSet",
    "InputError",
    "InputNotice",
    "Matching",
    "MoleHits",
    "Packing",
    "PhaseDaskError",
    "Runner",
    "Schedule",
    "ShortestPaths",
    "Subsequence",
    "Trace",
    "greedy_coloring",
    "huffman",
    "knapsack",
    "lis",
    "maximal_independent_set",
    "maximal_matching",
    "read_graph",
    "select_activities",
    "shortest_paths",
    "whac_a_mole",
]

# Dask and numba take most of a second to import, so each name loads on first use.
_HOMES = {
    "Coloring": "algorithms.greedy.coloring",
    "Graph": "graph.graph",
    "HuffmanCode": "algorithms.huffman",
    "IndependentSet": "algorithms.greedy.independent_set",
    "Matching": "algorithms.greedy.matching",
    "MoleHits": "algorithms.moles",
    "Packing": "algorithms.knapsack",
    "Runner": "engine.runner",
    "Schedule": "algorithms.activities",
    "ShortestPaths": "algorithms.paths",
    "Subsequence": "algorithms.lis",
    "Trace": "engine.trace",
    "greedy_coloring": "algorithms.greedy.coloring",
    "huffman": "algorithms.huffman",
    "knapsack": "algorithms.knapsack",
    "lis": "algorithms.lis",
    "maximal_independent_set": "algorithms.greedy.independent_set",
    "maximal_matching": "algorithms.greedy.matching",
    "read_graph": "io.graphs",
    "select_activities": "algorithms.activities",
    "shortest_paths": "algorithms.paths",
    "whac_a_mole": "algorithms.moles",
}

if not TYPE_CHECKING:  # a type checker would otherwise accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'phasedask' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"phasedask.{_HOMES[name]}"), name)
        return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
