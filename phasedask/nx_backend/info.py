"""What NetworkX adds to the help of each function that the backend has."""

from typing import Any

_PATHS = "Weights must be finite ints or floats from 0 up, under an attribute's name."
DIJKSTRA = (
    "all_pairs_dijkstra_path_length",
    "dijkstra_path",
    "dijkstra_path_length",
    "multi_source_dijkstra",
    "multi_source_dijkstra_path",
    "multi_source_dijkstra_path_length",
    "single_source_dijkstra",
    "single_source_dijkstra_path",
    "single_source_dijkstra_path_length",
)
_REMARKS = dict.fromkeys(DIJKSTRA, _PATHS) | {
    "greedy_color": "For undirected graphs and 'largest_first', without interchange.",
    "maximal_independent_set": "A seed fixes the set, but not to the one that NetworkX picks.",
    "maximal_matching": "The same edges, each the same way round.",
    "topological_generations": "The same generations, each in the same order.",
}


def get_info() -> dict[str, Any]:
    runner = {"runner : phasedask.Runner, optional": "Where and how to run."}
    return {
        "backend_name": "phasedask",
        "project": "phasedask",
        "package": "phasedask",
        "short_summary": "Sequential answers, found in parallel on Dask and numba.",
        "functions": {
            name: {"additional_docs": remark, "additional_parameters": runner}
            for name, remark in _REMARKS.items()
        },
    }
