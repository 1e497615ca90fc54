"""Numbers the distinct labels of long columns, on all threads.

A library's hash table waits for a few cache misses at each label. Here the slots of those to come
are fetched early. Text is hashed first. Equal hashes are taken for equal strings, and a last pass
makes sure of that.
"""

import secrets
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from phasedask.engine.threads import shares, thread_map
from phasedask.structures.bits import prefetch, scramble, unsigned
from phasedask.structures.jit import Array, as_input, frozen, kernel

_FEW = 1 << 17  # labels, which a library numbers in less time than loading a kernel takes
_MOST_HASHED = 1 << 21  # sorted labels. A table of more could take all the room that a worker has
_BLOCK = 1 << 16
_AHEAD = 32
_MOST_TABLES = 8  # each of which may come to hold every label
_KEY, _NUMBER = range(2)  # the cells of a slot. Its number counts from 1, and is 0 if it is free


def ranked_integers(u: Array, v: Array) -> tuple[Array, Array, Array]:
    """The distinct values of two int64 columns, sorted, and the position of each element."""
    if len(u) + len(v) <= _FEW:
        labels, places = np.unique(np.concatenate([u, v]), return_inverse=True)
        return labels, places[: len(u)].astype(np.int32), places[len(u) :].astype(np.int32)
    ends = [as_input(end) for end in (u, v)]
    positions = [np.empty(len(end), np.int32) for end in ends]
    pairs = list(zip(ends, positions, strict=True))
    parts = [
        [(end[cut], out[cut]) for end, out in pairs if len(end[cut])]
        for cut in shares(max(len(u), len(v)), _MOST_TABLES)
    ]
    extremes = thread_map(lambda part: [f(end) for end, _ in part for f in (np.min, np.max)], parts)
    low, high = int(min(map(min, extremes))), int(max(map(max, extremes)))
    # A plain table beats hashing if the labels are dense, or if it is small enough for the cache.
    is_dense = high - low <= max(4 * len(u), min(32 * len(u), 1 << 24))
    labels = _by_table(parts, low, high) if is_dense else _by_hashing(parts)
    return labels, positions[0], positions[1]


Part = list[tuple[Array, Array]]  # one thread's stretches of labels, each with room for positions


def _by_table(parts: list[Part], low: int, high: int) -> Array:
    def mark(part: Part) -> Array:
        present = np.zeros(high - low + 1, bool)  # threads would fight over a shared one
        for ends, _ in part:
            _mark(ends, low, present)
        return present

    present = np.logical_or.reduce(thread_map(mark, parts))
    table = np.cumsum(present, dtype=np.int32) - 1
    thread_map(lambda part: [_look_up(ends, low, table, out) for ends, out in part], parts)
    return np.flatnonzero(present) + low


def _by_hashing(parts: list[Part]) -> Array:
    def number(part: Part) -> Array:
        table = _HashTable()
        for ends, out in part:
            table.add(ends, out)
        return table.keys()

    met = thread_map(number, parts)
    labels = sorted_distinct(np.concatenate(met))
    places = positions_among(labels)

    def rank(number: int) -> None:
        table = places(met[number])
        for _, out in parts[number]:
            renumber(table, out)

    thread_map(rank, range(len(parts)))
    return labels


def numbered_integers(u: Array, v: Array) -> tuple[Array, Array, Array]:
    """Like `ranked_integers`, on one thread, and with the values in any order."""
    table = _HashTable(min(max(len(u) // 4, 2 * _BLOCK), 1 << 20))
    sources, targets = (table.add(np.require(end, None, ["C", "A"])) for end in (u, v))
    return table.keys(), sources, targets


def sorted_distinct(values: Array) -> Array:
    """`values` is sorted on the way."""
    values.sort(kind="stable" if values.dtype == object else None)  # which merges sorted runs
    return values[np.r_[True, values[1:] != values[:-1]][: len(values)]]


def positions_among(labels: Array) -> Callable[[Array], Array]:
    """A function that finds any of these sorted labels as int32, and that threads may share."""
    if labels.dtype != np.int64 or len(labels) <= _FEW:
        return lambda wanted: labels.searchsorted(wanted).astype(np.int32)
    if len(labels) > _MOST_HASHED:
        return partial(_search_in_order, labels)
    table = _HashTable(len(labels) + _BLOCK)
    table.add(labels)
    return table.add


def _search_in_order(labels: Array, wanted: Array) -> Array:
    """Rising keys keep the search in the cache."""
    order, positions = wanted.argsort(), np.empty(len(wanted), np.int32)
    positions[order] = labels.searchsorted(wanted[order])
    return positions


def numbered(cells: Any) -> tuple[Any, Array]:
    """The distinct strings in the order of their first appearance, and each cell's index there.

    `cells` is a chunked array of `large_string`, with none missing.
    """
    import pyarrow as pa

    if len(cells) <= _FEW:
        encoded = cells.combine_chunks().dictionary_encode()
        return encoded.dictionary, np.asarray(encoded.indices)
    blocks = [
        chunk[at : at + _BLOCK] for chunk in cells.chunks for at in range(0, len(chunk), _BLOCK)
    ]
    while True:  # until no two hashes collide, which a file cannot bring about on purpose
        table, numbers, firsts = _HashTable(), [], []
        for hashes in thread_map(partial(_hashes, secrets.randbits(63)), blocks):
            numbers.append(table.add(hashes))
            firsts.append(table.latest())
        distinct = pa.concat_arrays(map(pa.Array.take, blocks, firsts))
        if all(thread_map(partial(_spells, distinct), zip(numbers, blocks, strict=True))):
            return distinct, np.concatenate(numbers)


def in_order(distinct: Any, numbers: Array) -> tuple[Any, Array]:
    """What `numbered` returns, with the strings sorted. UTF-8 sorts as Python's text does."""
    import pyarrow.compute as pc

    order, places = pc.sort_indices(distinct), np.empty(len(distinct), np.int32)
    places[np.asarray(order)] = np.arange(len(distinct))
    return distinct.take(order), places[numbers]


def _spells(distinct: Any, numbered_block: tuple[Array, Any]) -> bool:
    numbers, block = numbered_block
    return bool(distinct.take(numbers).equals(block))


def _hashes(secret: int, block: Any) -> Array:
    _, starts, text = block.buffers()
    starts = np.frombuffer(starts, np.int64, len(block) + 1, 8 * block.offset)
    hashes = np.empty(len(block), np.int64)
    _hash(frozen(np.frombuffer(text, np.uint8)), frozen(starts), secret, hashes)
    return hashes


class _HashTable:
    """Numbers int64 keys in the order of their first appearance."""

    def __init__(self, room: int = 2 * _BLOCK) -> None:
        self._slots = np.zeros((1 << (2 * room - 1).bit_length(), 2), np.int64)
        self._secret, self._count = secrets.randbits(63), 0
        self._firsts, self._new = np.empty(_BLOCK, np.int32), 0

    def add(self, keys: Array, numbers: Array | None = None) -> Array:
        """Each key's number. Nothing changes if all are known, and a block more would fit."""
        numbers = np.empty(len(keys), np.int32) if numbers is None else numbers
        for first in range(0, len(keys), _BLOCK):
            if 2 * (self._count + _BLOCK) > len(self._slots):
                self._grow()
            part = slice(first, first + _BLOCK)
            self._new = new = _insert(
                self._slots,
                self._secret,
                self._count,
                frozen(keys[part]),
                numbers[part],
                self._firsts,
            )
            if new:
                self._count += new
        return numbers

    def latest(self) -> Array:
        """Where the keys stand that were new in the last block."""
        return self._firsts[: self._new].copy()

    def keys(self) -> Array:
        in_order = np.empty(self._count + 1, np.int64)
        in_order[self._slots[:, _NUMBER]] = self._slots[:, _KEY]
        return in_order[1:]

    def _grow(self) -> None:
        known = self.keys()
        self._slots, self._count = np.zeros((2 * len(self._slots), 2), np.int64), 0
        self.add(known)


@kernel
def _mark(ends: Array, low: int, present: Array) -> None:
    for end in ends:
        present[unsigned(end - low)] = True


@kernel
def _look_up(ends: Array, low: int, table: Array, positions: Array) -> None:
    for i in range(len(ends)):
        positions[i] = table[unsigned(ends[i] - low)]


@kernel
def renumber(table: Array, numbers: Array) -> None:
    """In place."""
    for i in range(len(numbers)):
        numbers[i] = table[unsigned(numbers[i])]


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
def _insert(
    slots: Array, secret: int, count: int, keys: Array, numbers: Array, firsts: Array
) -> int:
    """Returns how many are new. Until a key's turn comes, its number holds its first slot."""
    mask, new = len(slots) - 1, 0
    for i in range(len(keys)):
        numbers[i] = scramble(secret, keys[i]) & mask
    for i in range(len(keys)):
        prefetch(slots, 2 * (numbers[unsigned(min(i + _AHEAD, len(keys) - 1))] & mask))
        place = numbers[i] & mask
        while slots[unsigned(place), _KEY] != keys[i] and slots[unsigned(place), _NUMBER]:
            place = (place + 1) & mask
        slot = unsigned(place)
        if not slots[slot, _NUMBER]:
            firsts[new], new = i, new + 1
            slots[slot, _KEY], slots[slot, _NUMBER] = keys[i], count + new
        numbers[i] = slots[slot, _NUMBER] - 1
    return new
