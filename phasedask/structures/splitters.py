"""The first half of a sample sort: splitters, and the bucket that they give each row.

A row is a few int64 keys and then its position. No two rows are equal, so splitters can divide a
run of equal keys as evenly as any other.
"""

from typing import NamedTuple

import numpy as np

from phasedask.structures import search_index
from phasedask.structures.bits import INT64_MAX, unsigned
from phasedask.structures.jit import Array, frozen, inline, kernel

_BATCH = 256


class Splitters(NamedTuple):
    rows: Array  # by key, then by splitter; the last key is the position
    run_ends: Array  # where the splitters end that agree with this one up to this key
    size: int


def new_splitters(rows: Array) -> Splitters:
    """From rising rows, given by key and then by splitter."""
    size = rows.shape[1]
    padded = np.full((len(rows), size + search_index.PADDING), INT64_MAX)
    padded[:, :size] = rows
    runs = np.cumsum(np.logical_or.accumulate(rows != np.roll(rows, 1, axis=1)), axis=1)
    run_ends = np.array([run.searchsorted(run, "right") for run in runs], np.int64)
    return Splitters(frozen(padded), frozen(run_ends), size)


def from_sample(sample: Array, buckets: int) -> Splitters:
    """Splitters that cut a sample of rows into equal parts."""
    count = sample.shape[1]
    cuts = (np.arange(1, buckets if count else 1) * count - 1) // buckets
    return new_splitters(sample[:, np.lexsort(sample[::-1])[cuts]])


def sample_of(count: int, rate: float, seed: int) -> Array:
    """One random index from each of some equal stretches, so that no period can fool it."""
    stretches = min(count, int(np.ceil(count * rate)))
    bounds = np.arange(stretches + 1) * count // max(stretches, 1)
    return np.random.default_rng(seed).integers(bounds[:-1], bounds[1:])


def buckets_of(splitters: Splitters, keys: Array, first: int) -> Array:
    """How many splitters lie below each row, where the rows have the positions from `first`."""
    buckets = np.empty(keys.shape[1], np.int64)
    levels = search_index.room_for_levels(splitters.size)
    _classify(splitters, levels, frozen(keys), first, buckets)
    return buckets


@kernel
def _classify(splitters: Splitters, levels: Array, keys: Array, first: int, buckets: Array) -> None:
    index, leading = search_index.build(splitters.rows[0], levels, splitters.size), keys[0]
    for start in range(0, len(buckets), _BATCH):
        end = min(start + _BATCH, len(buckets))
        search_index.search_all(index, leading, buckets, start, end)
        for i in range(start, end):
            bucket = buckets[unsigned(i)]
            if index.array[unsigned(bucket)] == leading[unsigned(i)]:
                buckets[i] = _break_tie(splitters, keys, i, first + i, bucket)


@inline
def _break_tie(splitters: Splitters, keys: Array, i: int, position: int, low: int) -> int:
    high = splitters.size
    for level in range(len(keys)):
        if low == high or splitters.rows[level, low] != keys[level, i]:
            break
        high = splitters.run_ends[level, low]
        key = keys[level + 1, i] if level + 1 < len(keys) else position
        low = search_index.lower_bound(splitters.rows[level + 1], low, high, key)
    return low


@kernel
def claim_slots(rows: Array, cursors: Array) -> None:
    """Replace each row's bucket by the next free slot of that bucket."""
    for i in range(len(rows)):
        bucket = unsigned(rows[i])
        rows[i] = cursors[bucket]
        cursors[bucket] += 1
