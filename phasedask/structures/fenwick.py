"""Fenwick trees of maxima, each in the `size` cells of an array from `start`.

Cell i - 1 covers the `i & -i` positions that end at position i - 1.
"""

from phasedask.structures.atomics import fetch_max
from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, inline


@inline
def prefix_max(cells: Array, start: int, length: int) -> int:
    """The largest value at the first `length` positions, or 0."""
    best = 0
    while length:
        best = max(best, cells[unsigned(start + length - 1)])
        length &= length - 1
    return best


@inline
def raise_to(cells: Array, start: int, size: int, position: int, value: int) -> None:
    """Raise the value at a position. Threads may do this together."""
    i = position + 1
    # Whoever raised a cell this far goes on to the cells above it.
    while i <= size and cells[unsigned(start + i - 1)] < value:
        fetch_max(cells, start + i - 1, value)
        i += i & -i
