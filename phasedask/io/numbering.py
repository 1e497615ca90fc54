"""Numbers the distinct strings of a long column.

Arrow's own table waits for a few cache misses at each string. Here threads hash the strings first,
so that the slots of those to come can be fetched early. Equal hashes are taken for equal strings,
and a last pass makes sure of that.
"""

import secrets
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from phasedask.structures.bits import prefetch, scramble, unsigned
from phasedask.structures.jit import Array, frozen, kernel

_FEW = 1 << 17  # strings, which Arrow numbers in less time than loading a kernel takes
_BLOCK = 1 << 16
_AHEAD = 24
_HASH, _NUMBER = range(2)  # the cells of a slot. Its number counts from 1, and is 0 if it is free


def numbered(cells: Any) -> tuple[Any, Array]:
    """The distinct strings in the order of their first appearance, and each cell's index there.

    `cells` is a chunked array of `large_string`, with none missing.
    """
    if len(cells) <= _FEW:
        encoded = cells.combine_chunks().dictionary_encode()
        return encoded.dictionary, np.asarray(encoded.indices)
    blocks = [own[at : at + _BLOCK] for own in cells.chunks for at in range(0, len(own), _BLOCK)]
    with ThreadPoolExecutor(pa.cpu_count()) as threads:
        while True:  # until no two hashes collide, which a file cannot bring about on purpose
            hashes = threads.map(partial(_hashes, secrets.randbits(63)), blocks)
            table = _HashTable()
            numbers, firsts = zip(*map(table.add, hashes), strict=True)
            distinct = pa.concat_arrays(map(pa.Array.take, blocks, firsts))
            if all(threads.map(partial(_spells, distinct), numbers, blocks)):
                return distinct, np.concatenate(numbers)


def _spells(distinct: Any, numbers: Array, block: Any) -> bool:
    return distinct.take(numbers).equals(block)


def _hashes(secret: int, block: Any) -> Array:
    _, starts, text = block.buffers()
    starts = np.frombuffer(starts, np.int64, len(block) + 1, 8 * block.offset)
    hashes = np.empty(len(block), np.int64)
    _hash(frozen(np.frombuffer(text, np.uint8)), frozen(starts), secret, hashes)
    return hashes


class _HashTable:
    def __init__(self) -> None:
        self._slots, self._count = np.zeros((4 * _BLOCK, 2), np.int64), 0

    def add(self, hashes: Array) -> tuple[Array, Array]:
        """Each hash's number, and where those stand that are new."""
        if 2 * (self._count + len(hashes)) > len(self._slots):
            self._grow()
        numbers, firsts = np.empty(len(hashes), np.int32), np.empty(len(hashes), np.int32)
        new = _insert(self._slots, self._count, hashes, numbers, firsts)
        self._count += new
        return numbers, firsts[:new].copy()

    def _grow(self) -> None:
        taken = self._slots[self._slots[:, _NUMBER] > 0]
        in_order = np.empty(len(taken), np.int64)
        in_order[taken[:, _NUMBER] - 1] = taken[:, _HASH]
        self._slots, self._count = np.zeros((2 * len(self._slots), 2), np.int64), 0
        self.add(in_order)


@kernel
def _hash(text: Array, starts: Array, secret: int, hashes: Array) -> None:
    for i in range(len(hashes)):
        first, end = starts[i], starts[i + 1]
        mixed = scramble(secret, end - first)
        while first < end:
            word, stop = 0, min(first + 8, end)
            for at in range(first, stop):
                word = word << 8 | text[unsigned(at)]
            mixed, first = scramble(mixed, word), stop
        hashes[i] = mixed


@kernel
def _insert(slots: Array, count: int, hashes: Array, numbers: Array, firsts: Array) -> int:
    """Returns how many are new."""
    mask, new = len(slots) - 1, 0
    for i in range(len(hashes)):
        prefetch(slots, 2 * (hashes[unsigned(min(i + _AHEAD, len(hashes) - 1))] & mask))
        slot = hashes[i] & mask
        while slots[slot, _NUMBER] and slots[slot, _HASH] != hashes[i]:
            slot = (slot + 1) & mask
        if not slots[slot, _NUMBER]:
            firsts[new], new = i, new + 1
            slots[slot, _HASH], slots[slot, _NUMBER] = hashes[i], count + new
        numbers[i] = slots[slot, _NUMBER] - 1
    return new
