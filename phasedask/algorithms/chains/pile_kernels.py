"""Patience sorting of one block of positions, a band of piles at a time.

An object goes on the first pile whose top is not below it, and that pile's number is its rank.
What happens on the piles from `low` to `high` depends only on those piles and on the objects that
no lower pile took. So while one thread works on the high piles for a block, another can work on
the low piles for the next block, in the same array of tops. The array stays sorted throughout,
since low piles are ahead in time and tops only fall.
"""

from typing import NamedTuple

from phasedask.structures import search_index
from phasedask.structures.atomics import CELLS_APART, load, store
from phasedask.structures.bits import INT64_MAX, trailing_zeros, unsigned
from phasedask.structures.jit import Array, inline, kernel, outline
from phasedask.structures.phase_loop import Hand, held, wait_for
from phasedask.structures.search_index import PADDING, SearchIndex, aligned
from phasedask.structures.vectors import LANES, mask_at_most

_BATCH = 32  # objects searched for at once; the more, the more often two meet on a pile
_NARROW_BAND = 1024


class Piles(NamedTuple):
    tops: Array  # INT64_MAX where a pile is empty
    used: Array  # one cell: how many piles are not empty
    first_rank: int  # the rank of pile 0
    strict: bool


class Scratch(NamedTuple):
    """One thread's working space."""

    tops: Array
    levels: Array
    positions: Array
    probes: Array
    found: Array


class _Tops(NamedTuple):
    tops: Array
    low: int
    high: int
    first_rank: int
    lift: int  # 1 if a key goes above a top that equals it


def new_scratch(piles: Piles) -> Scratch:
    batches = (aligned(_BATCH + 4 * LANES) for _ in range(3))
    levels = search_index.room_for_levels(len(piles.tops))
    return Scratch(aligned(_NARROW_BAND + PADDING), levels, *batches)


@kernel
def settle_block(
    piles: Piles, keys: Array, ranks: Array, cuts: Array, done: Array, scratch: Scratch, hand: Hand
) -> int:
    """Rank the held block's objects that fall on the piles below `cuts[-1]`, and count them.

    `ranks` is 0 for an object without one. `done[b * CELLS_APART]` is how many piles the blocks
    before block b are done with. We tell the next block of our progress at each of the `cuts`.
    """
    low = settled = cut = 0
    block, _ = held(hand)
    while cut < len(cuts) and wait_for(hand, done, block * CELLS_APART, low + 1):
        high = min(cuts[cut], load(done, block * CELLS_APART))
        if settled < len(keys):
            settled += _settle_tile(piles, keys, ranks, low, high, scratch)
        store(done, (block + 1) * CELLS_APART, high)
        low = high
        cut += high == cuts[cut]
    return settled


@inline
def _settle_tile(
    piles: Piles, keys: Array, ranks: Array, low: int, high: int, scratch: Scratch
) -> int:
    high = min(high, len(piles.tops) - PADDING)
    count = load(piles.used, 0)
    if count < low or high <= low:
        return 0  # a lower band had an empty pile, so it left nothing
    narrow = high - low <= _NARROW_BAND
    if narrow:
        # These tops change so often that a cache line shared with the next band would crawl.
        base, tops = low, scratch.tops
        for pile in range(high - low + PADDING):
            tops[pile] = piles.tops[low + pile] if low + pile < high else INT64_MAX
    else:
        base = low - low % LANES
        tops = piles.tops[base:]
    band = _Tops(tops, low - base, high - base, piles.first_rank + base, 0 if piles.strict else 1)
    settled, new_count = _sort_onto(band, count - base, keys, ranks, scratch)
    if narrow:
        for pile in range(high - low):
            piles.tops[low + pile] = tops[pile]
    if base + new_count > count:
        store(piles.used, 0, base + new_count)
    return settled


@inline
def _sort_onto(
    band: _Tops, count: int, keys: Array, ranks: Array, scratch: Scratch
) -> tuple[int, int]:
    """Returns how many objects the band took, and the new `count` of piles that are not empty."""
    tops, positions, probes, found = band.tops, scratch.positions, scratch.probes, scratch.found
    index = _index(tops, scratch.levels, count, band.high)
    settled = position = 0
    pile = band.low
    while position < len(keys):
        if index.size <= min(count, band.high - 1):
            index = _index(tops, scratch.levels, count, band.high)
        size, position = _gather(keys, ranks, position, tops[band.high - 1], positions)
        settled += size

        # Sorted-looking data falls on the last pile used or the next, and needs no search.
        first = 0
        while first < size:
            at = unsigned(positions[unsigned(first)])
            key = keys[at]
            if key == INT64_MAX or not _belongs(band, pile, key + band.lift):
                if key == INT64_MAX or pile + 1 == band.high:
                    break
                if not _belongs(band, pile + 1, key + band.lift):
                    break
                pile += 1
            search_index.lower(index, pile, key)
            ranks[at] = band.first_rank + pile
            count = max(count, pile + 1)
            first += 1

        for i in range(first, size):
            key = keys[unsigned(positions[unsigned(i)])]
            probes[unsigned(i)] = key + (band.lift & (key != INT64_MAX))
        search_index.search_all(index, probes, found, first, size)
        for i in range(first, size):
            # The search saw the tops before this batch lowered them, so it may have stopped short.
            at, target = unsigned(positions[unsigned(i)]), found[unsigned(i)]
            while target < band.high and tops[unsigned(target)] < probes[unsigned(i)]:
                target += 1
            if keys[at] == INT64_MAX and band.lift:
                target = count  # it goes above equal tops, though they look like empty piles
            if target >= band.high:
                settled -= 1
                continue
            pile = target
            search_index.lower(index, pile, keys[at])
            ranks[at] = band.first_rank + pile
            count = max(count, pile + 1)
    return settled, count


@inline
def _belongs(band: _Tops, pile: int, probe: int) -> bool:
    if band.tops[unsigned(pile)] < probe:
        return False
    return pile == band.low or bool(band.tops[unsigned(pile - 1)] < probe)


@outline
def _index(tops: Array, levels: Array, count: int, width: int) -> SearchIndex:
    return search_index.build(tops, levels, min(width, count + count // 8 + LANES))


@inline
def _gather(
    keys: Array, ranks: Array, position: int, ceiling: int, positions: Array
) -> tuple[int, int]:
    """List the next unranked objects with keys up to `ceiling`. Returns (how many, up to where)."""
    size = 0
    while size < _BATCH and position + 4 * LANES <= len(keys):
        mask = 0
        for lane in range(0, 4 * LANES, LANES):
            at = position + lane
            mask |= (mask_at_most(keys, at, ceiling) & mask_at_most(ranks, at, 0)) << lane
        if mask == -1:
            for lane in range(4 * LANES):
                positions[unsigned(size + lane)] = position + lane
            size, mask = size + 4 * LANES, 0
        while mask:
            positions[unsigned(size)] = position + trailing_zeros(mask)
            size, mask = size + 1, mask & (mask - 1)
        position += 4 * LANES
    while size < _BATCH and position < len(keys):
        positions[unsigned(size)] = position
        size += keys[position] <= ceiling and ranks[position] == 0
        position += 1
    return size, position
