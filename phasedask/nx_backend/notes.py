"""What is known of a graph. It lies in NetworkX's cache, which a change to the graph empties."""

from dataclasses import dataclass, field
from typing import Any

import networkx as nx

from phasedask.nx_backend.rows import Rows


class Transient:
    """Is None in a pickle or a deep copy of the graph, which so needs nothing of ours to load."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


@dataclass(eq=False)
class Notes(Transient):
    rows: Rows | None = None
    edges: int | None = None
    weight_problems: dict[Any, str | None] = field(default_factory=dict)  # by attribute


def notes_of(graph: Any) -> Notes | None:
    """The same object until the graph changes, or the graph under a view. None without a cache."""
    while _is_view(graph):
        graph = graph._graph
    cache = getattr(graph, "__networkx_cache__", None)
    if cache is None:
        return None
    if cache.get("phasedask") is None:
        cache["phasedask"] = Notes()
    return cache["phasedask"]


def kept_notes(graph: Any) -> Notes | None:
    """The notes, if findings may be kept there. A view's filter can change without a sign."""
    return notes_of(graph) if nx.config.cache_converted_graphs and not _is_view(graph) else None


def _is_view(graph: Any) -> bool:
    return isinstance(getattr(graph, "_graph", None), nx.Graph)
