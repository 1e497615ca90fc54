"""What the reader of each graph format returns, and the checks that they share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phasedask.io import cells
from phasedask.io.files import File
from phasedask.io.limits import most_vertices
from phasedask.io.table import Table
from phasedask.structures.jit import Array


class EdgeList(NamedTuple):
    labels: range | Array | None  # None if the ends are integer labels; else they are positions
    sources: Array
    targets: Array
    weights: Array | None
    directed: bool
    place_of: Callable[[int], str]


def check_vertices(file: File, count: int, line: int | None) -> None:
    """A header's count is the only trace of isolated vertices, so the file's size is no bound."""
    if count > (most := most_vertices()):
        raise file.error(f"{count:,} vertices are more than the {most:,} that fit here", line)


def positions(table: Table, column: int, vertices: int) -> Array:
    """A column of vertices from 1, as positions from 0."""
    ends = cells.numbers(table, column)
    is_bad = (ends < 1) | (ends > vertices)
    if ends.dtype.kind == "f":
        is_bad |= np.floor(ends) != ends
    table.refuse(column, is_bad, f"which is not a vertex from 1 to {vertices}")
    return ends.astype(np.int32) - 1


def mirrored(edges: EdgeList, chosen: Array | bool = True, *, sign: int = 1) -> EdgeList:
    """With the reverse of the `chosen` edges too, and their weights times the `sign`."""
    twice = np.flatnonzero((edges.sources != edges.targets) & chosen)
    entries, weights = np.r_[np.arange(len(edges.sources)), twice], edges.weights
    return edges._replace(
        sources=np.r_[edges.sources, edges.targets[twice]],
        targets=np.r_[edges.targets, edges.sources[twice]],
        weights=None if weights is None else np.r_[weights, sign * weights[twice]],
        place_of=lambda edge: edges.place_of(int(entries[edge])),
    )


def with_undirected(edges: EdgeList, is_undirected: Array) -> EdgeList:
    """For a file that says so of each edge. Among directed ones, such an edge is two."""
    if not is_undirected.any():
        return edges
    return edges._replace(directed=False) if is_undirected.all() else mirrored(edges, is_undirected)
