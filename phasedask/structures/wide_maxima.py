"""Prefix maxima in a 16-way tree, for one thread and a size that fits in the cache.

A node's cell holds the largest value under its earlier siblings. So a query reads one cell on each
level, and an update is one vector operation on each. Neither has a branch that depends on the data,
which makes them several times as fast as a Fenwick tree's.
"""

from typing import NamedTuple

import numpy as np

from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, inline
from phasedask.structures.search_index import aligned
from phasedask.structures.vectors import LANES, raise_after


class WideMaxima(NamedTuple):
    cells: Array
    starts: Array  # of the levels, from the leaves


def new_wide_maxima(size: int) -> WideMaxima:
    """Of `size` zeros."""
    starts = [0]
    while size > 1:
        size = -(-size // LANES)
        starts.append(starts[-1] + size * LANES)
    cells = aligned(starts[-1])
    cells[:] = 0
    return WideMaxima(cells, np.array(starts[:-1], np.int64))


@inline
def max_before(tree: WideMaxima, position: int) -> int:
    best = 0
    for start in tree.starts:
        best, position = max(best, tree.cells[unsigned(start + position)]), position >> 4
    return best


@inline
def raise_to(tree: WideMaxima, position: int, value: int) -> None:
    for start in tree.starts:
        lane = position & (LANES - 1)
        raise_after(tree.cells, start + position - lane, lane, value)
        position >>= 4
