"""Reverses the arcs that each shard has, on all its threads.

A plain counting sort would miss the cache three times for each arc. So threads first spread the
arcs over buckets of targets, and then sort one bucket at a time within the cache.
"""

from collections.abc import Callable, Mapping
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.run import Run, become
from phasedask.engine.step import Rebuilt
from phasedask.framework.passes import map_blocks
from phasedask.framework.shard import Stage, Subgraph
from phasedask.inputs.arrays import offsets
from phasedask.structures.bits import unsigned
from phasedask.structures.csr import Arcs, make_arcs, owner_of
from phasedask.structures.jit import Array, kernel

_LEAST_BITS = 13  # of the targets in one bucket
_MOST_BUCKET_BITS = 9
_BLOCK = 1 << 20  # arcs


class Transposed(NamedTuple):
    arcs: Arcs  # a rising row for each own vertex and each ghost
    has_repeats: bool


def transpose(
    run: Run,
    partitions: Mapping[int, int],
    keep: Callable[[Any, Transposed], Any],
    *,
    weighted: bool = False,
) -> None:
    """`keep` gets a `Subgraph`, and the reverse of its arcs."""
    become(run, _Transpose, weighted)
    prepare = partial(map_blocks, run, partitions=partitions, counted=False)
    prepare(_Transpose.count_targets, size=_BLOCK, combine=_Transpose.lay_out)
    prepare(_Transpose.spread_arcs, size=_BLOCK)
    buckets, hand_over = attrgetter("buckets"), partial(_Transpose.finish, keep=keep)
    prepare(_Transpose.sort_arcs, length=buckets, size=8, combine=hand_over)


class _Spread(NamedTuple):
    """Arcs by bucket."""

    pairs: Array  # of a source and a target
    weights: Array  # empty if they are not wanted


class _Transpose(Stage[Subgraph]):
    def __init__(self, host: Subgraph, weighted: bool) -> None:
        super().__init__(host)
        self.arcs, self.count = host.graph.arcs, len(host.graph.arcs.targets)
        self.shift = max(host.graph.size.bit_length() - _MOST_BUCKET_BITS, _LEAST_BITS)
        self.buckets = (host.graph.size >> self.shift) + 1
        self.sizes = np.zeros(self.buckets, np.int64)
        self.before: dict[int, Array] = {}  # by block: each bucket's arcs in the earlier blocks
        weights = self.count * self.arcs.weight_step * weighted
        self.spread = _Spread(np.empty((self.count, 2), np.int32), np.empty(weights))
        self.starts = np.zeros(host.graph.size + 1, np.int64)
        self.sources, self.weights = np.empty(self.count, np.int32), np.empty(weights)

    def count_targets(self, block: slice) -> tuple[int, Array]:
        sizes = np.zeros(self.buckets, np.int64)
        _count(self.arcs.targets[block], self.shift, sizes)
        return block.start, sizes

    def lay_out(self, blocks: list[tuple[int, Array]]) -> None:
        for start, sizes in blocks:
            self.before[start], self.sizes = self.sizes, self.sizes + sizes

    def spread_arcs(self, block: slice) -> None:
        cursors = offsets(self.sizes)[:-1] + self.before.pop(block.start)
        _spread(self.arcs, block.start, block.stop, self.shift, cursors, self.spread)

    def sort_arcs(self, block: slice) -> bool:
        bounds, cursors = offsets(self.sizes), np.empty((1 << self.shift, 2), np.int64)
        has_repeats = False
        for bucket in range(block.start, block.stop):
            first, (start, end) = bucket << self.shift, bounds[bucket : bucket + 2]
            ends = self.starts[first + 1 :][: len(cursors)]
            own = _Spread(*(column[start:end] for column in self.spread))
            has_repeats |= _sort(own, first, start, cursors, ends, self.sources, self.weights)
        return has_repeats

    def finish(self, repeats: list[bool], keep: Callable[[Any, Transposed], Any]) -> Rebuilt:
        self.spread = _Spread(np.empty(0), np.empty(0))  # it would count toward the peak of memory
        arcs = make_arcs(self.starts, self.sources, self.weights if len(self.weights) else None)
        return self.hand_over(keep, Transposed(arcs, any(repeats)))


@kernel
def _count(targets: Array, shift: int, sizes: Array) -> None:
    for target in targets:
        sizes[unsigned(target >> shift)] += 1


@kernel
def _spread(arcs: Arcs, first: int, end: int, shift: int, cursors: Array, spread: _Spread) -> None:
    source, (pairs, weights) = owner_of(arcs, first), spread
    while first < end:
        stop = min(arcs.offsets[unsigned(source + 1)], end)
        for arc in range(first, stop):
            target = arcs.targets[unsigned(arc)]
            slot = unsigned(cursors[unsigned(target >> shift)])
            pairs[slot, 0], pairs[slot, 1] = source, target
            if len(weights):
                weights[slot] = arcs.weights[unsigned(arc)]
            cursors[unsigned(target >> shift)] += 1
        first, source = stop, source + 1


@kernel
def _sort(
    spread: _Spread,
    first: int,
    start: int,
    cursors: Array,
    ends: Array,
    sources: Array,
    weights: Array,
) -> bool:
    """Returns whether an arc is repeated. Beside each cursor stands the latest source."""
    cursors[:], has_repeats, pairs = 0, False, spread.pairs
    for arc in range(len(pairs)):
        cursors[unsigned(pairs[arc, 1] - first), 0] += 1
    for target in range(len(ends)):
        start += cursors[target, 0]
        ends[target], cursors[target, 0], cursors[target, 1] = start, start - cursors[target, 0], -1
    for arc in range(len(pairs)):
        source, target = pairs[arc, 0], unsigned(pairs[arc, 1] - first)
        has_repeats |= cursors[target, 1] == source
        sources[unsigned(cursors[target, 0])] = source
        if len(weights):
            weights[unsigned(cursors[target, 0])] = spread.weights[arc]
        cursors[target, 0], cursors[target, 1] = cursors[target, 0] + 1, source
    return has_repeats
