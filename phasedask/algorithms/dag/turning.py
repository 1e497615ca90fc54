"""Turns a shard's arcs round, which gives each node its inputs in order.

A plain counting sort would miss the cache three times for each arc. So threads first spread the
arcs over buckets of targets, and then sort one bucket at a time within the cache.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from phasedask.algorithms.dag.nodes import DagShard
from phasedask.arrays import offsets
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.structures.bits import unsigned
from phasedask.structures.csr import Arcs, make_arcs, owner_of, some_arcs
from phasedask.structures.jit import Array, kernel

_LEAST_BITS = 13  # of the targets in one bucket
_MOST_BUCKET_BITS = 9


def find_inputs(run: Run, partitions: Mapping[int, int]) -> None:
    """Give the `active` nodes of these shards their `inputs` and `in_degrees`."""
    for step in (CountTargets(), SpreadArcs(), SortArcs()):
        run.round(step, partitions)


class _Turning:
    def __init__(self, arcs: Arcs) -> None:
        self.arcs, self.count = arcs, len(arcs.offsets) - 1
        self.shift = max(self.count.bit_length() - _MOST_BUCKET_BITS, _LEAST_BITS)
        self.buckets = (self.count >> self.shift) + 1
        self.sizes: dict[int, Array] = {}  # of each partition's part of each bucket
        self.pairs = np.empty((len(arcs.targets), 2), np.int32)
        self.starts = np.zeros(self.count + 1, np.int64)
        self.sources = np.empty(len(arcs.targets), np.int32)
        self.has_repeats = False

    def bounds(self) -> Array:
        return offsets(sum(self.sizes.values()))


class CountTargets(Step[DagShard, None]):
    def prepare(self, shard: DagShard) -> None:
        shard.stage = _Turning(shard.active.arcs)

    def process(self, shard: DagShard, task: Task) -> int:
        own: _Turning = shard.stage
        sizes = own.sizes[task.partition] = np.zeros(own.buckets, np.int64)
        for block in task.blocks(len(own.pairs)):
            _count(own.arcs.targets[block], own.shift, sizes)
        return 0


class SpreadArcs(Step[DagShard, None]):
    def process(self, shard: DagShard, task: Task) -> int:
        own: _Turning = shard.stage
        cursors = own.bounds()[:-1] + sum(own.sizes[other] for other in range(task.partition))
        for block in task.blocks(len(own.pairs)):
            _spread(own.arcs, block.start, block.stop, own.shift, cursors, own.pairs)
        return 0


class SortArcs(Step[DagShard, None]):
    def process(self, shard: DagShard, task: Task) -> int:
        own: _Turning = shard.stage
        bounds, cursors = own.bounds(), np.empty((1 << own.shift, 2), np.int64)
        for bucket in range(task.partition, own.buckets, task.partitions):
            if task.cancelled.is_set():
                break
            first, (start, end) = bucket << own.shift, bounds[bucket : bucket + 2]
            ends = own.starts[first + 1 :][: len(cursors)]
            if _sort(own.pairs[start:end], first, start, cursors, ends, own.sources):
                own.has_repeats = True
        return 0

    def reconcile(self, shard: DagShard, inbox: Mapping[int, Any]) -> None:
        own, shard.stage = shard.stage, None
        del own.pairs
        inputs = make_arcs(own.starts, own.sources, None)
        shard.active.in_degrees = np.subtract(
            own.starts[1:], own.starts[:-1], dtype=np.int32, casting="unsafe"
        )
        if own.has_repeats:
            is_new = np.ones(len(own.sources) + 1, bool)
            is_new[1:-1] = own.sources[1:] != own.sources[:-1]
            is_new[own.starts] = True
            dropped = np.flatnonzero(~is_new)
            inputs = some_arcs(inputs, own.starts - dropped.searchsorted(own.starts), is_new[:-1])
        shard.active.inputs = inputs


@kernel
def _count(targets: Array, shift: int, sizes: Array) -> None:
    for target in targets:
        sizes[unsigned(target >> shift)] += 1


@kernel
def _spread(arcs: Arcs, first: int, end: int, shift: int, cursors: Array, pairs: Array) -> None:
    source = owner_of(arcs, first)
    while first < end:
        stop = min(arcs.offsets[unsigned(source + 1)], end)
        for arc in range(first, stop):
            target = arcs.targets[unsigned(arc)]
            slot = unsigned(cursors[unsigned(target >> shift)])
            pairs[slot, 0], pairs[slot, 1] = source, target
            cursors[unsigned(target >> shift)] += 1
        first, source = stop, source + 1


@kernel
def _sort(
    pairs: Array, first: int, start: int, cursors: Array, ends: Array, sources: Array
) -> bool:
    """Returns whether an arc is repeated. Beside each cursor stands the latest source."""
    cursors[:], has_repeats = 0, False
    for arc in range(len(pairs)):
        cursors[unsigned(pairs[arc, 1] - first), 0] += 1
    for target in range(len(ends)):
        start += cursors[target, 0]
        ends[target], cursors[target, 0], cursors[target, 1] = start, start - cursors[target, 0], -1
    for arc in range(len(pairs)):
        source, target = pairs[arc, 0], unsigned(pairs[arc, 1] - first)
        has_repeats |= cursors[target, 1] == source
        sources[unsigned(cursors[target, 0])] = source
        cursors[target, 0], cursors[target, 1] = cursors[target, 0] + 1, source
    return has_repeats
