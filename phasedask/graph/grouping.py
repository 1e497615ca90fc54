"""Arcs in any order, grouped by their sources into compressed sparse rows, on all threads.

A plain counting sort would miss the cache three times for each arc. So threads first spread the
arcs over buckets of sources, and then sort one bucket at a time within the cache.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from phasedask.engine.threads import shares, thread_map
from phasedask.inputs.arrays import offsets
from phasedask.structures.bits import unsigned
from phasedask.structures.csr import Arcs, make_arcs, owner_of
from phasedask.structures.jit import Array, as_input, kernel

_BUCKET_BITS = 9  # so many streams of writes still stay in the cache
_MOST_ROW_BITS = 15
_MIRRORED = 1 << _MOST_ROW_BITS
_LOT = 1 << 18  # arcs, in buckets that a thread sorts in one go


class Pairs(NamedTuple):
    sources: Array
    targets: Array
    weights: Array | None
    is_mirror: bool = False  # the reverse of some edges, whose loops are then left out

    def some(self, which: Array | slice) -> "Pairs":
        weights = None if self.weights is None else self.weights[which]
        return Pairs(self.sources[which], self.targets[which], weights, self.is_mirror)

    def reversed(self, *, is_mirror: bool = False) -> "Pairs":
        return Pairs(self.targets, self.sources, self.weights, is_mirror)


class Grouped(NamedTuple):
    arcs: Arcs
    given: Array  # by row: how many of its arcs are not mirrored


class _Spread(NamedTuple):
    """Arcs by bucket. Each has the low bits of its source, and whether it is mirrored."""

    rows: Array
    targets: Array
    weights: Array  # empty if there are none


def pairs_of(arcs: Arcs) -> Pairs:
    return Pairs(_sources(arcs), arcs.targets, arcs.weights if arcs.weight_step else None)


def group_arcs(blocks: list[Pairs], count: int, weighted: bool, first: int = 0) -> Grouped:
    """The rows of `count` sources from `first`. A row's arcs keep their order.

    `blocks` is emptied, so that each can be freed as soon as it has been read.
    """
    shift = min(max(count.bit_length() - _BUCKET_BITS, 0), _MOST_ROW_BITS)
    parts = [block.some(cut) for block in blocks for cut in shares(len(block.sources))]
    each = partial(thread_map, work=sum(len(part.sources) for part in parts))
    waiting = dict(enumerate(each(typed, parts)))
    blocks[:], parts[:] = [], []
    sizes = np.zeros((len(waiting), (count >> shift) + 1), np.int64)
    each(lambda i: _count(waiting[i], first, shift, sizes[i]), range(len(waiting)))
    bounds = offsets(sizes.sum(axis=0))
    cursors, total = bounds[:-1] + sizes.cumsum(axis=0) - sizes, int(bounds[-1])
    spread = _empty(total, weighted)
    each(lambda i: _spread(waiting.pop(i), first, shift, cursors[i], spread), range(len(waiting)))
    ends, given = np.zeros(count + 1, np.int64), np.zeros(count, np.int64)

    def sort(buckets: Array) -> None:
        scratch = _empty(int(np.diff(bounds)[buckets].max()), weighted)
        _sort(spread, bounds, buckets[0], buckets[-1] + 1, shift, scratch, ends[1:], given)

    lots = np.flatnonzero(np.diff(bounds[:-1] // _LOT)) + 1
    each(sort, np.split(np.arange(len(bounds) - 1), lots))
    return Grouped(make_arcs(ends, spread.targets, spread.weights if weighted else None), given)


def reversed_arcs(arcs: Arcs, vertices: int | None = None, *, weighted: bool = True) -> Arcs:
    """Rows rise. There is one for each of the `vertices`, by default those that have one now."""
    count, weighted = vertices or len(arcs.offsets) - 1, weighted and bool(arcs.weight_step)
    blocks = [Pairs(arcs.targets, _sources(arcs), arcs.weights if weighted else None)]
    return group_arcs(blocks, count, weighted).arcs


def _sources(arcs: Arcs) -> Array:
    """As `sources_of`, but on all threads, for a whole graph."""
    sources = np.empty(len(arcs.targets), np.int32)
    thread_map(lambda cut: _list_sources(arcs, cut.start, sources[cut]), shares(len(sources)))
    return sources


@kernel
def _list_sources(arcs: Arcs, first: int, sources: Array) -> None:
    """Of the arcs from `first`."""
    source = owner_of(arcs, first)
    for i in range(len(sources)):
        while arcs.offsets[unsigned(source + 1)] <= first + i:
            source += 1
        sources[i] = source


def typed(pairs: Pairs) -> Pairs:
    """As kernels take them, with empty weights in place of none."""
    sources, targets = (as_input(ends, np.int32) for ends in pairs[:2])
    weights = np.empty(0) if pairs.weights is None else pairs.weights
    return Pairs(sources, targets, as_input(weights, np.float64), pairs.is_mirror)


def _empty(count: int, weighted: bool) -> _Spread:
    return _Spread(
        np.empty(count, np.uint16), np.empty(count, np.int32), np.empty(count * weighted)
    )


@kernel
def _count(pairs: Pairs, first: int, shift: int, sizes: Array) -> None:
    for arc in range(len(pairs.sources)):
        is_kept = not pairs.is_mirror or pairs.sources[arc] != pairs.targets[arc]
        sizes[unsigned((pairs.sources[arc] - first) >> shift)] += is_kept


@kernel
def _spread(pairs: Pairs, first: int, shift: int, cursors: Array, spread: _Spread) -> None:
    for arc in range(len(pairs.sources)):
        if not pairs.is_mirror or pairs.sources[arc] != pairs.targets[arc]:
            row = pairs.sources[arc] - first
            slot = unsigned(cursors[unsigned(row >> shift)])
            cursors[unsigned(row >> shift)] += 1
            spread.rows[slot] = row & ((1 << shift) - 1) | _MIRRORED * pairs.is_mirror
            spread.targets[slot] = pairs.targets[arc]
            if len(spread.weights):
                spread.weights[slot] = pairs.weights[arc]  # type: ignore[index]


@kernel
def _sort(
    spread: _Spread,
    bounds: Array,
    first: int,
    end: int,
    shift: int,
    scratch: _Spread,
    ends: Array,
    given: Array,
) -> None:
    """These buckets, in place. A row's end serves as its cursor."""
    for bucket in range(first, end):
        start, size, low = bounds[bucket], bounds[bucket + 1] - bounds[bucket], bucket << shift
        for i in range(size):
            code = spread.rows[unsigned(start + i)]
            ends[unsigned(low + (code & (_MIRRORED - 1)))] += 1
            given[unsigned(low + (code & (_MIRRORED - 1)))] += code < _MIRRORED
        for i in range(size):
            scratch.targets[i] = spread.targets[unsigned(start + i)]
        for i in range(size if len(spread.weights) else 0):
            scratch.weights[i] = spread.weights[unsigned(start + i)]
        cursor = start
        for row in range(low, min(low + (1 << shift), len(ends))):
            ends[row], cursor = cursor, cursor + ends[row]
        for i in range(size):
            row = unsigned(low + (spread.rows[unsigned(start + i)] & (_MIRRORED - 1)))
            slot = unsigned(ends[row])
            ends[row] += 1
            spread.targets[slot] = scratch.targets[i]
            if len(spread.weights):
                spread.weights[slot] = scratch.weights[i]
