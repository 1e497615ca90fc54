"""Sets of positions that start full, with counting and selection in logarithmic time.

A set of `size` positions, a power of two from 64, is a bit for each, under a Fenwick tree that
counts whole words. That is small enough to stay in the cache. Many sets share one array, with a row
of (bits, count) for each word; a set is named by `start`, its first position among them all.
"""

import numpy as np

from phasedask.structures.bits import count_ones, trailing_zeros, unsigned
from phasedask.structures.jit import Array, inline

_BITS, _COUNT = range(2)


def room_for(positions: int) -> Array:
    return np.empty((positions // 64, 2), np.int64)


@inline
def fill(words: Array, start: int, size: int) -> None:
    for i in range(1, size // 64 + 1):
        words[start // 64 + i - 1, _BITS] = -1
        words[start // 64 + i - 1, _COUNT] = 64 * (i & -i)


@inline
def remove(words: Array, start: int, size: int, position: int) -> None:
    first, i = start >> 6, (position >> 6) + 1
    words[unsigned(first + i - 1), _BITS] &= ~(1 << (position & 63))
    while i <= size >> 6:
        words[unsigned(first + i - 1), _COUNT] -= 1
        i += i & -i


@inline
def count_before(words: Array, start: int, position: int) -> int:
    first, i, count = start >> 6, position >> 6, 0
    if position & 63:
        count = count_ones(words[unsigned(first + i), _BITS] & ((1 << (position & 63)) - 1))
    while i:
        count += words[unsigned(first + i - 1), _COUNT]
        i &= i - 1
    return count


@inline
def select(words: Array, start: int, size: int, skipped: int) -> int:
    """The member that has `skipped` members before it."""
    first, i, step = start >> 6, 0, size >> 7
    while step:
        count = words[unsigned(first + i + step - 1), _COUNT]
        if count <= skipped:
            i, skipped = i + step, skipped - count
        step >>= 1
    bits = words[unsigned(first + i), _BITS]
    for _ in range(skipped):
        bits &= bits - 1
    return 64 * i + trailing_zeros(bits)
