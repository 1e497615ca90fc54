"""A set of numbers that tells each member's place among the members, in 1.5 bits a number."""

from typing import NamedTuple

import numpy as np

from phasedask.structures.bits import count_ones, unsigned
from phasedask.structures.jit import Array, frozen, inline


class RankedBits(NamedTuple):
    words: Array
    before: Array  # the members in earlier words


def ranked(words: Array) -> RankedBits:
    """From int64 words, in which number i is bit i % 64 of word i // 64."""
    before = np.zeros(len(words) + 1, np.uint32)
    np.cumsum(np.bitwise_count(words.view(np.uint64)), out=before[1:], dtype=np.uint32)
    return RankedBits(frozen(words), frozen(before))


def words_of(mask: Array) -> Array:
    packed = np.zeros(len(mask) // 64 + 1, np.int64)
    packed.view(np.uint8)[: -(-len(mask) // 8)] = np.packbits(mask, bitorder="little")
    return packed


@inline
def place_of(members: RankedBits, number: int) -> int:
    """How many members are less than this number."""
    word = unsigned(number >> 6)
    return members.before[word] + count_ones(members.words[word] & ((1 << (number & 63)) - 1))
