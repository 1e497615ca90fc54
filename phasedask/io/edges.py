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
