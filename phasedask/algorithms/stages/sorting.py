"""A stable sample sort across shards and their threads.

    Sample        each shard draws some rows, and the driver chooses splitters from them
    Count         each partition finds its rows' buckets
    Scatter       rows move to their buckets, and each shard gets an equal run of buckets
    SortBuckets   threads take one bucket at a time, and sort it in the cache

Ties are broken by position, so the order is the same on every runner, and equal keys divide as
evenly as distinct ones. Work is O(n log n), and a row crosses between shards at most once. If the
sample is in order, `presorted` first tries its short cut.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from phasedask.algorithms.stages import Staged, presorted
from phasedask.algorithms.stages.routing import Addressed, deliver
from phasedask.algorithms.stages.rows import Rows, Sorted
from phasedask.arrays import key_rows, offsets
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.structures.bucket_sort import stable_order
from phasedask.structures.jit import Array
from phasedask.structures.splitters import (
    Splitters,
    buckets_of,
    claim_slots,
    from_sample,
    sample_of,
)

Shard = TypeVar("Shard", bound=Staged)
Summary = TypeVar("Summary")

SECONDS_PER_ROW = 2.5e-8
_BUCKET = 1 << 15  # rows that stay in a core's cache
_MOST_BUCKETS = 1024  # more would make scattering miss the cache
_SAMPLES_PER_BUCKET = 16
_SAMPLES_PER_SHARD = 2048


def sort(
    run: Run, count: int, read: Callable[[Shard], Rows], keep: Callable[[Shard, Sorted], Summary]
) -> tuple[Array, list[Summary]]:
    """Sort the `count` rows that `read` finds on the shards, and hand each its run to `keep`.

    Returns the bounds of the shards' runs, and what `keep` returned on each.
    """
    shards, partitions = run.plan.shards, run.plan.spread(count * SECONDS_PER_ROW)
    each = max(min(-(-count // (shards * _BUCKET)), _MOST_BUCKETS // shards), partitions[0])
    buckets = shards * each
    if buckets == 1:
        return np.array([0, count]), run.round(SortOneBucket(keep, read))
    rate = max(buckets * _SAMPLES_PER_BUCKET, shards * _SAMPLES_PER_SHARD) / max(count, 1)
    sample = np.hstack(run.round(Sample(read, rate)))
    for falling in (False, True):
        is_likely = sample.shape[1] > 1 and presorted.are_in_order(sample[:-1], falling)
        if is_likely and (kept := presorted.keep_if_in_order(run, count, falling, keep)):
            return kept
    sizes = run.round(Count(from_sample(sample, buckets), buckets), partitions)
    bounds = offsets(np.sum(sizes, axis=0))[::each]
    run.round(Scatter(bounds), partitions)
    return bounds, run.round(SortBuckets(keep), partitions)


def find_places(
    run: Run, bounds: Array, read: Callable[[Shard], Rows], keep: Callable[[Shard, Array], None]
) -> None:
    """`keep` gets the place in sorted order of a shard's rows, which stay where they are."""
    sort(run, int(bounds[-1]), read, _keep_places)
    deliver(run, bounds, attrgetter("stage"), keep)


def _keep_places(shard: Staged, rows: Sorted) -> None:
    places = np.arange(rows.first, rows.first + len(rows.positions), dtype=np.int32)
    shard.stage = Addressed(rows.positions, places)


class _Sorter:
    def __init__(self, rows: Rows) -> None:
        self.rows, self.count = rows, len(rows.keys[0])
        self.key_count, self.dtypes = len(rows.keys), [column.dtype for column in rows.columns]
        self.buckets = np.empty(0)  # of each row
        self.sizes: dict[int, Array] = {}  # of each partition's part of each bucket
        self.bounds = np.array([0, self.count])  # of the buckets in `output`
        self.output = self.room(self.count, 0)
        self.claims = itertools.count()

    def room(self, count: int, first: int) -> Sorted:
        keys: Any = np.empty((self.key_count, count), np.int64)  # in one array, for the kernels
        columns = [np.empty(count, dtype) for dtype in self.dtypes]
        return Sorted(keys, np.empty(count, np.int32), columns, first)

    def copy(self, block: slice, slots: Array | slice) -> None:
        keys, columns, first = self.rows
        positions = np.arange(first + block.start, first + block.stop, dtype=np.int32)
        sources = [*key_rows(keys, block), positions, *(column[block] for column in columns)]
        for target, source in zip(self.output.arrays, sources, strict=True):
            target[slots] = source

    def sort_bucket(self, bucket: int) -> int:
        first, end = self.bounds[bucket : bucket + 2].tolist()
        order = stable_order(np.asarray(self.output.keys), first, end)
        for array in self.output.arrays:
            array[first:end] = array[first:end].take(order, mode="wrap")  # the mode with no checks
        return end - first


@dataclass(frozen=True)
class Sample(Step[Shard, Array]):
    read: Callable[[Shard], Rows]
    rate: float

    def reconcile(self, shard: Shard, inbox: Mapping[int, Any]) -> Array:
        sorter = shard.stage = _Sorter(self.read(shard))
        drawn = sample_of(sorter.count, self.rate, seed=shard.index)
        return np.vstack([key_rows(sorter.rows.keys, drawn), sorter.rows.first + drawn])


@dataclass(frozen=True)
class Count(Step[Staged, Array]):
    splitters: Splitters
    buckets: int

    def prepare(self, shard: Staged) -> None:
        shard.stage.buckets = np.empty(shard.stage.count, np.min_scalar_type(self.buckets))

    def process(self, shard: Staged, task: Task) -> int:
        sorter: _Sorter = shard.stage
        sizes = sorter.sizes[task.partition] = np.zeros(self.buckets, np.int64)
        for block in task.blocks(sorter.count):
            keys = key_rows(sorter.rows.keys, block)
            buckets = buckets_of(self.splitters, keys, sorter.rows.first + block.start)
            sorter.buckets[block] = buckets
            sizes += np.bincount(buckets, minlength=self.buckets)
        return int(sizes.sum())

    def reconcile(self, shard: Staged, inbox: Mapping[int, Any]) -> Array:
        sizes = np.sum(list(shard.stage.sizes.values()), axis=0)
        shard.stage.bounds = offsets(sizes)
        return sizes


class Buckets(NamedTuple):
    """A message: one shard's rows for a run of buckets."""

    sizes: Array
    arrays: list[Array]


@dataclass(frozen=True)
class Scatter(Step[Staged, None]):
    shard_bounds: Array

    def process(self, shard: Staged, task: Task) -> int:
        sorter: _Sorter = shard.stage
        cursors = sorter.bounds[:-1] + sum(sorter.sizes[other] for other in range(task.partition))
        for block in task.blocks(sorter.count):
            slots = sorter.buckets[block].astype(np.int64)
            claim_slots(slots, cursors)
            sorter.copy(block, slots)
        return len(task.share(sorter.count))

    def send(self, shard: Staged) -> Mapping[int, Buckets]:
        sorter: _Sorter = shard.stage
        del sorter.buckets, sorter.rows
        shards, messages = len(self.shard_bounds) - 1, {}
        each = len(sorter.sizes[0]) // shards
        for receiver in range(shards if shards > 1 else 0):
            bounds = sorter.bounds[receiver * each :][: each + 1]
            arrays = [array[bounds[0] : bounds[-1]] for array in sorter.output.arrays]
            if receiver == shard.index:  # a view would keep all that was sent from being freed
                arrays = [array.copy() for array in arrays]
            messages[receiver] = Buckets(np.diff(bounds), arrays)
        if messages:
            del sorter.output
        return messages

    def reconcile(self, shard: Staged, inbox: Mapping[int, Buckets]) -> None:
        if not inbox:  # the rows of a lone shard are where they belong
            return
        sorter: _Sorter = shard.stage
        sorter.bounds = offsets(sum(message.sizes for message in inbox.values()))
        sorter.output = sorter.room(sorter.bounds[-1], int(self.shard_bounds[shard.index]))
        cursors = sorter.bounds[:-1]
        for sizes, arrays in inbox.values():
            slots = np.repeat(cursors - offsets(sizes)[:-1], sizes) + np.arange(len(arrays[0]))
            for target, source in zip(sorter.output.arrays, arrays, strict=True):
                target[slots] = source
            cursors = cursors + sizes


@dataclass(frozen=True)
class SortBuckets(Step[Shard, Summary]):
    keep: Callable[[Shard, Sorted], Summary]

    def process(self, shard: Shard, task: Task) -> int:
        sorter, rows = shard.stage, 0
        while (bucket := next(sorter.claims)) < len(sorter.bounds) - 1:
            if task.cancelled.is_set():
                break
            rows += sorter.sort_bucket(bucket)
        return rows

    def reconcile(self, shard: Shard, inbox: Mapping[int, Any]) -> Summary:
        output, shard.stage = shard.stage.output, None
        return self.keep(shard, presorted.read_only(output))


@dataclass(frozen=True)
class SortOneBucket(SortBuckets[Shard, Summary]):
    """One bucket needs no splitters, which saves a small input three rounds."""

    read: Callable[[Shard], Rows]

    def prepare(self, shard: Shard) -> None:
        sorter = shard.stage = _Sorter(self.read(shard))
        sorter.copy(slice(0, sorter.count), slice(None))
