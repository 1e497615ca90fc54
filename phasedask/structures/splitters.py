"""The first half of a sample sort: splitters, and the bucket that they give each row.

A row is a few int64 keys and then its position. No two rows are equal, so splitters can divide a
run of equal keys as evenly as any other.
"""

from typing import NamedTuple

import numpy as np

from phasedask.structures.bits import INT64_MAX, prefetch, unsigned
from phasedask.structures.jit import Array, frozen, inline, kernel
from phasedask.structures.search_index import lower_bound

_CELL_BITS = 4  # so that most cells of the table of guesses hold no splitter


class Splitters(NamedTuple):
    rows: Array  # by key, then by splitter; the last key is the position
    run_ends: Array  # where the splitters end that agree with this one up to this key
    size: int
    guesses: Array  # how many lie below each cell of leading keys, which begin at the lowest
    shift: int  # a cell is 2**shift wide


def new_splitters(rows: Array) -> Splitters:
    """From rising rows, given by key and then by splitter."""
    size = rows.shape[1]
    padded = np.full((len(rows), size + 2), INT64_MAX)
    padded[:, :size] = rows
    runs = np.cumsum(np.logical_or.accumulate(rows != np.roll(rows, 1, axis=1)), axis=1)
    run_ends = np.array([run.searchsorted(run, "right") for run in runs], np.int64)
    heights = rows[0].view(np.uint64) - padded[0, :1].view(np.uint64)
    shift = max(int(heights.max(initial=0)).bit_length() - size.bit_length() - _CELL_BITS, 0)
    cells = np.bincount((heights >> np.uint64(shift)).astype(np.int64), minlength=1)
    guesses = np.concatenate([[0], cells.cumsum()], dtype=np.int32)
    return Splitters(frozen(padded), frozen(run_ends), size, frozen(guesses), shift)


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


def buckets_of(splitters: Splitters, keys: Array, first: int) -> tuple[Array, Array]:
    """How many splitters lie below each row, where the rows have the positions from `first`.

    Returns that, and how many rows each bucket has.
    """
    buckets, sizes = np.empty(keys.shape[1], np.int32), np.zeros(splitters.size + 1, np.int64)
    _classify(splitters, frozen(keys), first, buckets, sizes, np.empty(len(buckets) + 1, np.int32))
    return buckets, sizes


@kernel
def _classify(
    splitters: Splitters, keys: Array, first: int, buckets: Array, sizes: Array, doubtful: Array
) -> None:
    """A guess and one step find most buckets without a branch. The other rows are listed."""
    leading, guesses, count = splitters.rows[0], splitters.guesses, 0
    lowest, shift, last = leading[0], unsigned(splitters.shift), unsigned(len(guesses) - 1)
    for i, key in enumerate(keys[0]):
        bucket = guesses[min((unsigned(max(key, lowest)) - unsigned(lowest)) >> shift, last)]
        bucket += leading[unsigned(bucket)] < key
        buckets[unsigned(i)], doubtful[unsigned(count)] = bucket, i
        count += leading[unsigned(bucket)] <= key
    for i in doubtful[:count]:
        bucket = buckets[i]
        if leading[unsigned(bucket)] < keys[0, i]:
            bucket = lower_bound(leading, bucket, splitters.size, keys[0, i])
        buckets[i] = _break_tie(splitters, keys, i, first + i, bucket)
    for bucket in buckets:
        sizes[unsigned(bucket)] += 1


@inline
def _break_tie(splitters: Splitters, keys: Array, i: int, position: int, low: int) -> int:
    high = splitters.size
    for level in range(len(keys)):
        if low == high or splitters.rows[level, low] != keys[level, i]:
            break
        high = splitters.run_ends[level, low]
        key = keys[level + 1, i] if level + 1 < len(keys) else position
        low = lower_bound(splitters.rows[level + 1], low, high, key)
    return low


@kernel
def claim_slots(rows: Array, cursors: Array, first: int, positions: Array) -> None:
    """Replace each row's bucket by the next free slot of that bucket, and note any positions."""
    for i in range(len(rows)):
        slot = cursors[unsigned(rows[i])]
        cursors[unsigned(rows[i])], rows[i] = slot + 1, slot
        if len(positions):
            prefetch(positions, slot + 16)
            positions[unsigned(slot)] = first + i
