"""A stable sample sort across shards and their threads.

    (sample)      each shard draws some rows, and the driver chooses splitters from them
    CountRows     each partition finds its rows' buckets
    Scatter       rows move to their buckets, and each shard gets an equal run of buckets
    SortBuckets   threads take one bucket at a time, and sort it in the cache

Ties are broken by position, so the order is the same on every runner, and equal keys divide as
evenly as distinct ones. Work is O(n log n), and a row crosses between shards at most once. If the
sample is in order, `presorted` first tries its short cut.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.run import Run, become
from phasedask.engine.step import Rebuilt, Step, Task
from phasedask.framework.passes import map_blocks
from phasedask.framework.shard import Host, Shard, Stage
from phasedask.framework.stages import presorted
from phasedask.framework.stages.routing import Addressed, Delivery, send_all
from phasedask.framework.stages.sorted_rows import Rows, Sorted, Unsorted
from phasedask.inputs.arrays import key_rows, offsets, order_keys
from phasedask.structures.bucket_sort import stable_order
from phasedask.structures.jit import Array
from phasedask.structures.scatter import scatter
from phasedask.structures.splitters import (
    Splitters,
    buckets_of,
    claim_slots,
    from_sample,
    sample_of,
)

SECONDS_PER_ROW = 2.5e-8
_BUCKET = 1 << 15  # rows that stay in a core's cache
_MOST_BUCKETS = 1024  # more would make scattering miss the cache
_SAMPLES_PER_BUCKET = 16
_SAMPLES_PER_SHARD = 2048


def sort(
    run: Run, count: int, read: Callable[[Host], Rows], keep: Callable[[Host, Sorted], Any]
) -> tuple[Array, list[Any]]:
    """Sort the `count` rows that `read` finds on the shards, and hand each its run to `keep`.

    Returns the bounds of the shards' runs, and what `keep` returned on each.
    """
    shards, partitions = run.plan.shards, run.plan.spread(count * SECONDS_PER_ROW)
    each = max(min(-(-count // (shards * _BUCKET)), _MOST_BUCKETS // shards), partitions[0])
    buckets = shards * each
    become(run, Unsorted, read)
    if buckets == 1:  # which needs no splitters, and so saves a small input three rounds
        become(run, _one_bucket)
        return np.array([0, count]), run.round(SortBuckets(keep))
    rate = max(buckets * _SAMPLES_PER_BUCKET, shards * _SAMPLES_PER_SHARD) / max(count, 1)
    sample = np.hstack(run.collect(partial(_sample, rate)))
    for falling in (False, True):
        is_likely = sample.shape[1] > 1 and presorted.are_in_order(sample[:-1], falling)
        if is_likely and (kept := presorted.keep_if_in_order(run, count, falling, keep)):
            return kept
    become(run, _Scatter, from_sample(sample, buckets), buckets)
    sizes = map_blocks(run, _Scatter.count_rows, partitions, combine=_Scatter.lay_out)
    bounds = offsets(np.sum(sizes, axis=0))[::each]
    receive = partial(_Scatter.receive, shard_bounds=bounds)
    map_blocks(run, _Scatter.scatter, partitions, combine=_Scatter.send, receive=receive)
    return bounds, run.round(SortBuckets(keep), partitions)


def find_places(
    run: Run, bounds: Array, read: Callable[[Host], Rows], keep: Callable[[Host, Array], None]
) -> None:
    """`keep` gets the place in sorted order of a shard's rows, which stay where they are."""
    sort(run, int(bounds[-1]), read, partial(_address_places, bounds, keep))
    send_all(run, bounds)


def neighbouring(ends: list[list[Any]], shard: int, lowest: Any, highest: Any) -> tuple[Any, Any]:
    """The rows just before and after a shard's run, from each shard's first and last, if any."""
    return [lowest, *chain(*ends[:shard])][-1], [*chain(*ends[shard + 1 :]), highest][0]


def _address_places(bounds: Array, keep: Any, shard: Shard, rows: Sorted) -> Rebuilt:
    places = np.arange(rows.first, rows.first + len(rows.positions), dtype=np.int32)
    return Rebuilt(Delivery(shard, bounds, lambda _: Addressed(rows.positions, places), keep))


def _sample(rate: float, shard: Unsorted[Any]) -> Array:
    drawn = sample_of(shard.count, rate, seed=shard.index)
    return np.vstack([key_rows(shard.rows.keys, drawn), shard.rows.first + drawn])


def _room_for(rows: Rows, count: int, first: int) -> Sorted:
    keys: Any = np.empty((len(rows.keys), count), np.int64)  # in one array, for the kernels
    columns = [np.empty(count, column.dtype) for column in rows.columns]
    positions = np.empty(0 if rows.is_bare else count, np.int32)
    return Sorted(keys, positions, columns, first, is_bare=rows.is_bare)


def _copy(rows: Rows, block: slice, output: Sorted, cursors: Array, buckets: Array) -> None:
    """Each row goes to the cursor of its bucket."""
    slots = buckets.astype(np.int32)
    claim_slots(slots, cursors, rows.first + block.start, output.positions)
    for key, target in zip(rows.keys, output.keys, strict=True):
        scatter(order_keys(key[block]), slots, target)
    for column, target in zip(rows.columns, output.columns, strict=True):
        scatter(column[block], slots, target)


class _BucketRows(NamedTuple):
    """A message: one shard's rows for a run of buckets."""

    sizes: Array
    arrays: list[Array]


class _Scatter(Stage[Host]):
    def __init__(self, shard: Unsorted[Host], splitters: Splitters, buckets: int) -> None:
        super().__init__(shard.host)
        self.rows, self.count, self.splitters = shard.rows, shard.count, splitters
        self.buckets = np.empty(self.count, np.min_scalar_type(buckets))  # of each row
        self.sizes = np.zeros(buckets, np.int64)
        self.before: dict[int, Array] = {}  # by block: each bucket's rows in the earlier blocks
        self.output = _room_for(self.rows, self.count, 0)

    def count_rows(self, block: slice) -> tuple[int, Array]:
        keys = key_rows(self.rows.keys, block)
        self.buckets[block], sizes = buckets_of(self.splitters, keys, self.rows.first + block.start)
        return block.start, sizes

    def lay_out(self, blocks: list[tuple[int, Array]]) -> Array:
        for start, sizes in blocks:
            self.before[start] = self.sizes.copy()
            self.sizes[: len(sizes)] += sizes
        return self.sizes

    def scatter(self, block: slice) -> None:
        cursors = offsets(self.sizes)[:-1] + self.before.pop(block.start)
        _copy(self.rows, block, self.output, cursors, self.buckets[block])

    def send(self, _: list[None]) -> Mapping[int, _BucketRows]:
        if self.plan.shards == 1:
            return {}
        output, self.output = self.output, _room_for(self.rows, 0, 0)
        self.rows = self.rows._replace(keys=self.output.keys, columns=self.output.columns)
        self.buckets = np.empty(0)
        messages, bounds, each = {}, offsets(self.sizes), len(self.sizes) // self.plan.shards
        for receiver in range(self.plan.shards):
            cuts = bounds[receiver * each :][: each + 1]
            arrays = [array[cuts[0] : cuts[-1]] for array in output.arrays]
            if receiver == self.index:  # a view would keep all that was sent from being freed
                arrays = [array.copy() for array in arrays]
            messages[receiver] = _BucketRows(np.diff(cuts), arrays)
        return messages

    def receive(self, inbox: Mapping[int, _BucketRows], shard_bounds: Array) -> Rebuilt:
        if not inbox:  # the rows of a lone shard are where they belong
            return Rebuilt(_Buckets(self.host, self.output, offsets(self.sizes)))
        bounds = offsets(sum(message.sizes for message in inbox.values()))
        output = _room_for(self.rows, bounds[-1], int(shard_bounds[self.index]))
        return Rebuilt(_Buckets(self.host, output, bounds, inbox.values()))


class _Buckets(Stage[Host]):
    """Their rows are in `output` already, or else in the parts that the shards have `sent`."""

    def __init__(
        self, host: Host, output: Sorted, bounds: Array, sent: Iterable[_BucketRows] = ()
    ) -> None:
        super().__init__(host)
        self.output = output
        self.unclaimed = iter([*enumerate(pairwise(bounds.tolist()))])
        self.sent = [(offsets(sizes), arrays) for sizes, arrays in sent]

    def fetch(self, bucket: int, first: int) -> None:
        """Just before it is sorted, so that its rows are then in the cache."""
        for bounds, arrays in self.sent:
            start, end = bounds[bucket : bucket + 2].tolist()
            for target, source in zip(self.output.arrays, arrays, strict=True):
                target[first : first + end - start] = source[start:end]
            first += end - start


def _one_bucket(shard: Unsorted[Host]) -> _Buckets[Host]:
    output = _room_for(shard.rows, shard.count, 0)
    _copy(shard.rows, slice(0, shard.count), output, np.zeros(1, np.int64), np.zeros(shard.count))
    return _Buckets(shard.host, output, np.array([0, shard.count]))


@dataclass(frozen=True)
class SortBuckets(Step[_Buckets[Host], Any]):
    keep: Callable[[Host, Sorted], Any]

    def process(self, shard: _Buckets[Host], task: Task) -> int:
        rows = 0
        for bucket, (first, end) in shard.unclaimed:
            if task.cancelled.is_set():
                break
            shard.fetch(bucket, first)
            rows += end - first
            if shard.output.is_bare:
                shard.output.keys[0][first:end].sort()
                continue
            order = stable_order(np.asarray(shard.output.keys), first, end)
            for array in shard.output.arrays:
                array[first:end] = array[first:end].take(order, mode="wrap")  # which has no checks
        return rows

    def reconcile(self, shard: _Buckets[Host], inbox: Mapping[int, Any]) -> Rebuilt:
        shard.sent = []
        return shard.hand_over(self.keep, shard.output.read_only())
