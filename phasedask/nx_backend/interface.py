"""The names that NetworkX looks up. Dask and numba are imported only once a call is taken."""

from typing import Any

from phasedask.nx_backend.converted import Converted
from phasedask.nx_backend.declining import can_run, should_run
from phasedask.nx_backend.generations import topological_generations
from phasedask.nx_backend.greedy import greedy_color, maximal_independent_set, maximal_matching
from phasedask.nx_backend.paths import (
    all_pairs_dijkstra_path_length,
    dijkstra_path,
    dijkstra_path_length,
    multi_source_dijkstra,
    multi_source_dijkstra_path,
    multi_source_dijkstra_path_length,
    single_source_dijkstra,
    single_source_dijkstra_path,
    single_source_dijkstra_path_length,
)

__all__ = [
    "all_pairs_dijkstra_path_length",
    "can_run",
    "convert_from_nx",
    "convert_to_nx",
    "dijkstra_path",
    "dijkstra_path_length",
    "greedy_color",
    "maximal_independent_set",
    "maximal_matching",
    "multi_source_dijkstra",
    "multi_source_dijkstra_path",
    "multi_source_dijkstra_path_length",
    "should_run",
    "single_source_dijkstra",
    "single_source_dijkstra_path",
    "single_source_dijkstra_path_length",
    "topological_generations",
]


def convert_from_nx(graph: Any, *_args: Any, **_options: Any) -> Converted:
    """The options name the attributes to keep. Each is read when a call first needs it."""
    return Converted(graph)


def convert_to_nx(result: Any, **_options: Any) -> Any:
    return result.source if isinstance(result, Converted) else result
