"""A priority queue of (distance, vertex) entries that hands out batches from its front.

It is a radix heap. A key is read as 11 digits of 6 bits, and an entry lies in the bucket named by
the highest digit in which its key differs from the queue's `base`:

    level 2   | . . x x |      far from the base: wide buckets, not yet sorted
    level 1   | . x . x |
    level 0   | x x . x |      next to the base: one key a bucket

The front bucket is split into lower levels only if it holds more than a batch. Keys are the bits
of a float64, so no scale has to be chosen, and an entry moves at most 11 times. A key below the
base is allowed: the levels under it are spliced back into one bucket.

With `width > 0` an entry's key is its window, `floor(distance / width)`, and the entries of one
window leave in the order in which they came.
"""

from typing import NamedTuple

import numpy as np

from phasedask.structures.bits import (
    INT64_MAX,
    as_bits,
    as_float,
    leading_zeros,
    prefetch,
    trailing_zeros,
    unsigned,
)
from phasedask.structures.jit import Array, inline, outline

EMPTY = INT64_MAX  # the front key of a queue with no entries
CHUNK_ENTRIES = 63
FULL = -1  # what `take` returns when it needs more chunks

_LEVELS, _DIGIT_BITS, _RADIX = 11, 6, 64

# A queue is one int64 array, so that threads can keep theirs as the rows of a matrix.
# First come the cells that other threads watch, then those that only the lock's holder touches.
LOCK, FRONT, SIZE = 0, 1, 2
_BASE, _FREE_LIST, _UNUSED, _SPARE, _LEVEL_MASK, _COUNT = range(16, 22)
_SLOT_MASKS = 24
_BUCKETS = 48  # (first chunk, last chunk, least key, unused) for each bucket
_HEAD, _TAIL, _LEAST = range(3)
_CHUNKS = _BUCKETS + 4 * _LEVELS * _RADIX  # (next chunk, entries, distance, vertex, distance, ...)
_NEXT, _FILL, _ENTRIES = range(3)
_CHUNK_CELLS = _ENTRIES + 2 * CHUNK_ENTRIES


class Queue(NamedTuple):
    cells: Array
    width: float


def new_queues(count: int, entries: int) -> Array:
    """The cells of `count` empty queues, each with room for about `entries` entries."""
    chunks = entries // CHUNK_ENTRIES + 4 * _RADIX
    cells = np.empty((count, _CHUNKS + chunks * _CHUNK_CELLS), np.int64)
    cells[:, :_BUCKETS] = 0
    cells[:, FRONT], cells[:, _UNUSED], cells[:, _SPARE] = EMPTY, _CHUNKS, chunks
    return cells


def enlarged(cells: Array, entries: int) -> Array:
    """The same queues with twice the room, or with room for `entries` more in each."""
    chunks = max(
        (cells.shape[1] - _CHUNKS) // _CHUNK_CELLS, entries // CHUNK_ENTRIES + _LEVELS * _RADIX
    )
    larger = np.empty((len(cells), cells.shape[1] + chunks * _CHUNK_CELLS), np.int64)
    for old, new in zip(cells, larger, strict=True):
        new[: old[_UNUSED]] = old[: old[_UNUSED]]
    larger[:, _SPARE] += chunks
    return larger


@inline
def key_of(distance: int, width: float) -> int:
    """The key of a distance, both as the bits of a float64."""
    if width == 0:
        return distance
    return as_bits(np.floor(as_float(distance) / width))


@outline
def push(queue: Queue, entries: Array, count: int) -> int:
    """Add the first `count` (distance, vertex) pairs of `entries`. Returns how many fitted."""
    cells = queue.cells
    added = 0
    while added < count and cells[_SPARE] > 0:
        distance = entries[unsigned(2 * added)]
        key = key_of(distance, queue.width)
        if key < cells[_BASE]:
            _lower_base(cells, key)
        _file(cells, key, distance, entries[unsigned(2 * added + 1)])
        added += 1
    cells[_COUNT] += added
    return added


@outline
def take(queue: Queue, limit: int, wanted: int, entries: Array) -> tuple[int, int]:
    """Copy about `wanted` entries from the front into `entries`, and remove them.

    Returns their number, and how many entries moved down a level on the way.
    No key above `limit` is taken, and the least one always is. `entries` needs room for
    `wanted + CHUNK_ENTRIES` pairs. With `wanted` 1, all that is taken has the least key.
    """
    cells = queue.cells
    taken = moves = 0
    while taken < wanted and cells[_LEVEL_MASK]:
        level, slot = _front_bucket(cells)
        bucket = _bucket(level, slot)
        chunk, least = cells[bucket + _HEAD], cells[bucket + _LEAST]
        fill = cells[chunk + _FILL]
        if least > limit:
            break
        alone = chunk == cells[bucket + _TAIL]
        if level > 0 and not (alone and (fill == 1 or (limit == EMPTY and fill <= wanted))):
            # Splitting ahead of need would be undone by the pushes that this batch leads to.
            if taken:
                break
            # Every bucket of every lower level may need a chunk of its own.
            if cells[_SPARE] <= min(level * _RADIX, cells[_COUNT]):
                return FULL, moves
            moves += _split(queue, level, slot)
            continue
        for cell in range(2 * fill):
            entries[unsigned(2 * taken + cell)] = cells[unsigned(chunk + _ENTRIES + cell)]
        taken += fill
        cells[bucket + _HEAD] = cells[chunk + _NEXT]
        _expect(cells, cells[chunk + _NEXT])
        _release(cells, chunk)
        if alone:
            _mark_empty(cells, level, slot)
    cells[_COUNT] -= taken
    return taken, moves


@inline
def publish(cells: Array) -> None:
    """Bring `FRONT` (the least key) and `SIZE` up to date, for threads that hold no lock."""
    front = EMPTY
    if cells[_LEVEL_MASK]:
        level, slot = _front_bucket(cells)
        front = cells[_bucket(level, slot) + _LEAST]
    cells[FRONT], cells[SIZE] = front, cells[_COUNT]


@inline
def _bucket(level: int, slot: int) -> int:
    return _BUCKETS + 4 * (level * _RADIX + slot)


@inline
def _front_bucket(cells: Array) -> tuple[int, int]:
    level = trailing_zeros(cells[_LEVEL_MASK])
    return level, trailing_zeros(cells[unsigned(_SLOT_MASKS + level)])


@inline
def _place(key: int, base: int) -> tuple[int, int]:
    level = (63 - leading_zeros((key ^ base) | 1)) * 43 >> 8  # divides by 6, below 64
    return level, (key >> (level * _DIGIT_BITS)) & (_RADIX - 1)


@inline
def _mark_filled(cells: Array, level: int, slot: int) -> None:
    cells[unsigned(_SLOT_MASKS + level)] |= 1 << slot
    cells[_LEVEL_MASK] |= 1 << level


@inline
def _mark_empty(cells: Array, level: int, slot: int) -> None:
    cells[unsigned(_SLOT_MASKS + level)] &= ~(1 << slot)
    if cells[unsigned(_SLOT_MASKS + level)] == 0:
        cells[_LEVEL_MASK] &= ~(1 << level)


@inline
def _expect(cells: Array, chunk: int) -> None:
    """A bucket's chunks lie anywhere, so the hardware cannot foresee the next."""
    for cell in range(0, _CHUNK_CELLS if chunk else 0, 8):
        prefetch(cells, chunk + cell)


@inline
def _acquire(cells: Array) -> int:
    chunk: int = cells[_FREE_LIST]
    if chunk:
        cells[_FREE_LIST] = cells[unsigned(chunk + _NEXT)]
    else:
        chunk = cells[_UNUSED]
        cells[_UNUSED] += _CHUNK_CELLS
    cells[_SPARE] -= 1
    cells[unsigned(chunk + _NEXT)] = cells[unsigned(chunk + _FILL)] = 0
    return chunk


@inline
def _release(cells: Array, chunk: int) -> None:
    cells[unsigned(chunk + _NEXT)] = cells[_FREE_LIST]
    cells[_FREE_LIST] = chunk
    cells[_SPARE] += 1


@inline
def _file(cells: Array, key: int, distance: int, vertex: int) -> None:
    level, slot = _place(key, cells[_BASE])
    bucket = _bucket(level, slot)
    if cells[unsigned(_SLOT_MASKS + level)] >> slot & 1:
        chunk = cells[unsigned(bucket + _TAIL)]
        key = min(key, cells[unsigned(bucket + _LEAST)])
        if cells[unsigned(chunk + _FILL)] == CHUNK_ENTRIES:
            filled, chunk = chunk, _acquire(cells)
            cells[unsigned(filled + _NEXT)] = cells[unsigned(bucket + _TAIL)] = chunk
    else:
        _mark_filled(cells, level, slot)
        chunk = _acquire(cells)
        cells[unsigned(bucket + _HEAD)] = cells[unsigned(bucket + _TAIL)] = chunk
    cells[unsigned(bucket + _LEAST)] = key
    fill = cells[unsigned(chunk + _FILL)]
    cells[unsigned(chunk + _ENTRIES + 2 * fill)] = distance
    cells[unsigned(chunk + _ENTRIES + 2 * fill + 1)] = vertex
    cells[unsigned(chunk + _FILL)] = fill + 1


@inline
def _split(queue: Queue, level: int, slot: int) -> int:
    """Move the base up to the front bucket, whose entries then belong to lower levels."""
    cells, bucket = queue.cells, _bucket(level, slot)
    cells[_BASE], chunk = cells[bucket + _LEAST], cells[bucket + _HEAD]
    _mark_empty(cells, level, slot)
    moves = 0
    while chunk:
        following, fill = cells[chunk + _NEXT], cells[chunk + _FILL]
        _expect(cells, following)
        for entry in range(fill):
            cell = chunk + _ENTRIES + 2 * entry
            distance = cells[unsigned(cell)]
            _file(cells, key_of(distance, queue.width), distance, cells[unsigned(cell + 1)])
        moves += fill
        _release(cells, chunk)
        chunk = following
    return moves


@inline
def _lower_base(cells: Array, base: int) -> None:
    """Seen from the new base, the low levels all fall into the bucket of the old one."""
    top, top_slot = _place(cells[_BASE], base)
    merged = _bucket(top, top_slot)
    cells[_BASE] = base
    while cells[_LEVEL_MASK] & ((1 << top) - 1):
        level, slot = _front_bucket(cells)
        bucket = _bucket(level, slot)
        if cells[_SLOT_MASKS + top] >> top_slot & 1:
            cells[cells[merged + _TAIL] + _NEXT] = cells[bucket + _HEAD]
        else:
            _mark_filled(cells, top, top_slot)
            cells[merged + _HEAD] = cells[bucket + _HEAD]
            cells[merged + _LEAST] = cells[bucket + _LEAST]
        cells[merged + _TAIL] = cells[bucket + _TAIL]
        _mark_empty(cells, level, slot)
