"""A 16-way search index over a sorted int64 array whose elements only ever fall.

The array itself is the lowest level. Level l holds the last element of each full group of 16**l,
and INT64_MAX from there on, so one vector comparison a level finds the way down:

    level 2   [                              255 | 511 | MAX ...]
    level 1   [15 | 31 | 47 | ... | 255] [271 | ...
    array     [0 1 2 ... 15] [16 ... 31] ...

An index that misses an update is still of use: it leads to a position no later than the true one.
"""

from typing import NamedTuple

import numpy as np

from phasedask.structures.bits import INT64_MAX, unsigned
from phasedask.structures.jit import Array, inline
from phasedask.structures.vectors import LANES, count_below

PADDING = 2 * LANES  # elements that must exist past those that an index covers


class SearchIndex(NamedTuple):
    array: Array
    levels: Array  # level l starts at len(levels) >> l
    size: int  # how many elements it covers
    height: int  # how many levels it has above the array


def aligned(length: int) -> Array:
    """An uninitialised int64 array that starts on a cache line, where vector loads are fastest."""
    spare = np.empty(length + 8, np.int64)
    skip = -spare.ctypes.data // 8 % 8
    return spare[skip : skip + length]


def room_for_levels(size: int) -> Array:
    return aligned(max(8192, 1 << (size // 8 + 4 * LANES).bit_length()))


@inline
def build(array: Array, levels: Array, size: int) -> SearchIndex:
    height, stride = 0, LANES
    while stride < size:
        height += 1
        start, full = len(levels) >> height, (size - 1) // stride
        for group in range(full):
            levels[unsigned(start + group)] = array[unsigned((group + 1) * stride - 1)]
        for group in range(full, (full | (LANES - 1)) + 1):
            levels[unsigned(start + group)] = INT64_MAX
        stride *= LANES
    return SearchIndex(array, levels, size, height)


@inline
def search_all(index: SearchIndex, probes: Array, found: Array, first: int, end: int) -> None:
    """Set `found[i]` to the number of elements below `probes[i]`, for i from `first` up to `end`.

    All probes descend a level together. None then waits for its own last step, which makes this
    twice as fast as searching for one after another.
    """
    for i in range(first, end):
        found[unsigned(i)] = 0
    for level in range(index.height, 0, -1):
        start = len(index.levels) >> level
        for i in range(first, end):
            node = found[unsigned(i)]
            below = count_below(index.levels, start + node, probes[unsigned(i)])
            found[unsigned(i)] = (node + below) * LANES
    for i in range(first, end):
        found[unsigned(i)] += count_below(index.array, found[unsigned(i)], probes[unsigned(i)])


@inline
def lower(index: SearchIndex, position: int, value: int) -> None:
    """Set an element to a value that keeps the array sorted."""
    index.array[unsigned(position)] = value
    if position & (LANES - 1) == LANES - 1 and position + 1 < index.size:
        level = 0
        while position & (LANES - 1) == LANES - 1:
            level, position = level + 1, position >> 4
            index.levels[unsigned((len(index.levels) >> level) + position)] = value


@inline
def lower_bound(array: Array, low: int, high: int, value: int) -> int:
    """The first position from `low` that holds at least `value`, or `high`. It needs no index."""
    span = high - low
    while span > 1:
        half = span >> 1
        low += half * (array[unsigned(low + half - 1)] < value)
        span -= half
    return low + (span == 1 and array[unsigned(low)] < value)
