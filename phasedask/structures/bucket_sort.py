"""The second half of a sample sort: the stable order of one bucket, which fits in the cache.

NumPy sorts plain integers with vector instructions, many times as fast as it finds an order. So
each row becomes one word, with as many leading bits of its keys as there is room for:

    [ key 0 - its least | key 1 - its least | ... cut off here | index ]

The keys of a bucket are close together, so the cut seldom loses a bit that matters.
"""

import numpy as np

from phasedask.structures.bits import INT64_MAX, leading_zeros, unsigned
from phasedask.structures.jit import Array, frozen, inline, kernel

_MOVES_PER_ROW = 8  # past which repairing costs more than a general sort


def stable_order(keys: Array, first: int, end: int) -> Array:
    """The indices, from 0, that sort the rows from `first` to `end`. `keys` is by key, then row."""
    keys, words = frozen(keys), np.zeros(end - first, np.int64)
    index_bits = len(words).bit_length()
    is_whole = _pack(keys, first, index_bits, words)
    words.sort()
    if not is_whole and not _repair(keys, first, index_bits, words):
        return np.lexsort(keys[::-1, first:end])
    words &= (1 << index_bits) - 1
    return words


@kernel
def _pack(keys: Array, first: int, index_bits: int, words: Array) -> bool:
    """Returns whether every bit found room."""
    room = 63 - index_bits
    for level in range(len(keys)):
        key = keys[level][first : first + len(words)]
        least, most = INT64_MAX, -INT64_MAX - 1
        for i in range(len(key)):
            least, most = min(least, key[i]), max(most, key[i])
        width = 64 - leading_zeros(np.int64(unsigned(most) - unsigned(least)))
        kept = min(width, room)
        if kept > 0:
            for i in range(len(key)):
                leading = (unsigned(key[i]) - unsigned(least)) >> unsigned(width - kept)
                words[i] = words[i] << kept | np.int64(leading)
        room -= width
    for i in range(len(words)):
        words[i] = words[i] << index_bits | i
    return room >= 0


@kernel
def _repair(keys: Array, first: int, index_bits: int, words: Array) -> bool:
    """Sort by insertion the words whose kept bits are equal. Gives up if there are too many."""
    mask, moves = (1 << index_bits) - 1, _MOVES_PER_ROW * len(words)
    for i in range(1, len(words)):
        word, slot = words[i], i
        while (
            slot > 0
            and words[slot - 1] ^ word <= mask
            and _is_less(keys, first + (word & mask), first + (words[slot - 1] & mask))
        ):
            words[slot], words[slot - 1] = words[slot - 1], word
            slot -= 1
        moves -= i - slot
        if moves < 0:
            return False
    return True


@inline
def _is_less(keys: Array, row: int, other: int) -> bool:
    for level in range(len(keys)):
        if keys[level, row] != keys[level, other]:
            return keys[level, row] < keys[level, other]
    return False
