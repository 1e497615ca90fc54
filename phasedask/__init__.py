"""Run sequential-looking algorithms in parallel on Dask, with exactly the sequential answer."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from phasedask import moved
from phasedask.errors import ClusterError, InputError, InputNotice, PhaseDaskError

if TYPE_CHECKING:
    from phasedask import blocks
    from phasedask.algorithms.activities import Schedule, select_activities
    from phasedask.algorithms.greedy.coloring import Coloring, greedy_coloring
    from phasedask.algorithms.greedy.independent_set import IndependentSet, maximal_independent_set
    from phasedask.algorithms.greedy.matching import Matching, maximal_matching
    from phasedask.algorithms.huffman import HuffmanCode, huffman
    from phasedask.algorithms.knapsack import Packing, knapsack
    from phasedask.algorithms.lis import Subsequence, lis
    from phasedask.algorithms.moles import MoleHits, whac_a_mole
    from phasedask.algorithms.paths import ShortestPaths, shortest_paths
    from phasedask.algorithms.paths.matrix import DistanceMatrix, distance_matrix
    from phasedask.algorithms.paths.routes import Routes, routes
    from phasedask.algorithms.permutation import Permutation, random_permutation
    from phasedask.algorithms.plane.delaunay import Triangulation, delaunay
    from phasedask.algorithms.plane.hull import Hull, convex_hull
    from phasedask.algorithms.trees import ContractedTree, ListRanks, contract_tree, list_rank
    from phasedask.engine.plan import Plan
    from phasedask.engine.program import Program, Size, Slice, Step, Task
    from phasedask.engine.run import Run
    from phasedask.engine.runner import Runner
    from phasedask.engine.trace import Trace
    from phasedask.engine.trace.tracing import traces
    from phasedask.graph.graph import Graph
    from phasedask.io.graphs import read_graph
    from phasedask.programs.dag import run_dag
    from phasedask.programs.evaluation import Evaluation
    from phasedask.programs.kinds import FrontierProgram, PivotProgram
    from phasedask.programs.running import run
    from phasedask.programs.tables.recurrence import Recurrence, recurrence
    from phasedask.programs.tables.rowwise import Rowwise, rowwise
    from phasedask.programs.tables.wavefront import Wavefront, wavefront
    from phasedask.programs.verifying import verify
    from phasedask.scheduler.building.delayed import delayed
    from phasedask.scheduler.get import compute, get

__version__ = "0.3.0"

moved.install()

__all__ = [
    "ClusterError",
    "Coloring",
    "ContractedTree",
    "DistanceMatrix",
    "Evaluation",
    "FrontierProgram",
    "Graph",
    "HuffmanCode",
    "Hull",
    "IndependentSet",
    "InputError",
    "InputNotice",
    "ListRanks",
    "Matching",
    "MoleHits",
    "Packing",
    "Permutation",
    "PhaseDaskError",
    "PivotProgram",
    "Plan",
    "Program",
    "Recurrence",
    "Routes",
    "Rowwise",
    "Run",
    "Runner",
    "Schedule",
    "ShortestPaths",
    "Size",
    "Slice",
    "Step",
    "Subsequence",
    "Task",
    "Trace",
    "Triangulation",
    "Wavefront",
    "blocks",
    "compute",
    "contract_tree",
    "convex_hull",
    "delaunay",
    "delayed",
    "distance_matrix",
    "get",
    "greedy_coloring",
    "huffman",
    "knapsack",
    "lis",
    "list_rank",
    "maximal_independent_set",
    "maximal_matching",
    "random_permutation",
    "read_graph",
    "recurrence",
    "routes",
    "rowwise",
    "run",
    "run_dag",
    "select_activities",
    "shortest_paths",
    "traces",
    "verify",
    "wavefront",
    "whac_a_mole",
]

# Dask and numba take most of a second to import, so each name loads on first use.
_HOMES = {
    "Coloring": "algorithms.greedy.coloring",
    "ContractedTree": "algorithms.trees",
    "DistanceMatrix": "algorithms.paths.matrix",
    "Evaluation": "programs.evaluation",
    "FrontierProgram": "programs.kinds",
    "Graph": "graph.graph",
    "HuffmanCode": "algorithms.huffman",
    "Hull": "algorithms.plane.hull",
    "IndependentSet": "algorithms.greedy.independent_set",
    "ListRanks": "algorithms.trees",
    "Matching": "algorithms.greedy.matching",
    "MoleHits": "algorithms.moles",
    "Packing": "algorithms.knapsack",
    "Permutation": "algorithms.permutation",
    "PivotProgram": "programs.kinds",
    "Plan": "engine.plan",
    "Program": "engine.program",
    "Recurrence": "programs.tables.recurrence",
    "Rowwise": "programs.tables.rowwise",
    "Run": "engine.run",
    "Routes": "algorithms.paths.routes",
    "Runner": "engine.runner",
    "Schedule": "algorithms.activities",
    "ShortestPaths": "algorithms.paths",
    "Size": "engine.program",
    "Slice": "engine.program",
    "Step": "engine.program",
    "Subsequence": "algorithms.lis",
    "Task": "engine.program",
    "Trace": "engine.trace",
    "Triangulation": "algorithms.plane.delaunay",
    "Wavefront": "programs.tables.wavefront",
    "compute": "scheduler.get",
    "contract_tree": "algorithms.trees",
    "convex_hull": "algorithms.plane.hull",
    "delaunay": "algorithms.plane.delaunay",
    "delayed": "scheduler.building.delayed",
    "distance_matrix": "algorithms.paths.matrix",
    "get": "scheduler.get",
    "greedy_coloring": "algorithms.greedy.coloring",
    "huffman": "algorithms.huffman",
    "knapsack": "algorithms.knapsack",
    "lis": "algorithms.lis",
    "list_rank": "algorithms.trees",
    "maximal_independent_set": "algorithms.greedy.independent_set",
    "maximal_matching": "algorithms.greedy.matching",
    "random_permutation": "algorithms.permutation",
    "read_graph": "io.graphs",
    "recurrence": "programs.tables.recurrence",
    "routes": "algorithms.paths.routes",
    "rowwise": "programs.tables.rowwise",
    "run": "programs.running",
    "run_dag": "programs.dag",
    "select_activities": "algorithms.activities",
    "shortest_paths": "algorithms.paths",
    "traces": "engine.trace.tracing",
    "verify": "programs.verifying",
    "wavefront": "programs.tables.wavefront",
    "whac_a_mole": "algorithms.moles",
}

if not TYPE_CHECKING:  # a type checker would otherwise accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name == "blocks":
            return import_module("phasedask.blocks")
        if name not in _HOMES:
            raise AttributeError(f"module 'phasedask' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"phasedask.{_HOMES[name]}"), name)
        return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
