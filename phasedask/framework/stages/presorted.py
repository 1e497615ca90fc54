"""The sort's short cut for rows that rise already, or that strictly fall.

Logs and tables often come so, and a serial program would then spend next to nothing on sorting. One
pass makes sure. Rising rows stay where they are, and falling ones go to the opposite shard.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from phasedask.engine.run import Run, become
from phasedask.engine.step import Rebuilt
from phasedask.framework.passes import map_blocks
from phasedask.framework.shard import Host, Stage
from phasedask.framework.stages.sorted_rows import Sorted, Unsorted
from phasedask.inputs.arrays import offsets, order_keys
from phasedask.structures.jit import Array

_SECONDS_PER_ROW = 4e-9


def are_in_order(keys: Any, falling: bool) -> bool:
    """`keys` is by key and then by row. Equal rows rise, since their positions do."""
    first, is_strictly_before = keys[0], np.greater if falling else np.less
    if first[0] != first[-1] and is_strictly_before(first[:-1], first[1:]).all():
        return True  # without ties, later keys need not be read
    *leading, last = keys
    rises = last[:-1] <= last[1:]
    for key in reversed(leading):
        rises &= key[:-1] == key[1:]
        rises |= key[:-1] < key[1:]
    return not rises.any() if falling else bool(rises.all())


def keep_if_in_order(
    run: Run, count: int, falling: bool, keep: Callable[[Any, Sorted], Any]
) -> tuple[Array, list[Any]] | None:
    """As `sort` returns, or None if the `Unsorted` shards need sorting after all."""
    partitions = run.plan.spread(count * _SECONDS_PER_ROW)
    check = partial(_check_order, falling)
    found = map_blocks(run, check, partitions, counted=False, combine=_ends)
    are_ordered, sizes, ends = zip(*found, strict=True)
    keys = np.hstack(ends)
    joints = (keys[:, last : last + 2] for last in range(1, keys.shape[1] - 1, 2))
    if not all(are_ordered) or not all(are_in_order(joint, falling) for joint in joints):
        return None
    bounds = offsets(sizes[::-1] if falling else sizes)
    become(run, _InOrder, falling)
    receive = partial(_InOrder.receive, bounds=bounds, keep=keep)
    return bounds, map_blocks(
        run, _InOrder.keep_order, partitions, combine=_InOrder.send, receive=receive
    )


def _check_order(falling: bool, shard: Unsorted[Any], block: slice) -> bool:
    keys = [order_keys(key[block.start : block.stop + 1]) for key in shard.rows.keys]
    return are_in_order(keys, falling)


def _ends(shard: Unsorted[Any], are_ordered: list[bool]) -> tuple[bool, int, Array]:
    """Whether all blocks are, the number of rows, and the keys of any first and last row."""
    ends = [order_keys(np.concatenate([key[:1], key[-1:]])) for key in shard.rows.keys]
    return all(are_ordered), shard.count, np.stack(ends)


class _InOrder(Stage[Host]):
    def __init__(self, shard: Unsorted[Host], falling: bool) -> None:
        super().__init__(shard.host)
        self.rows, self.count, self.falling = shard.rows, shard.count, falling
        keys = [self._room_for(key, np.dtype(np.int64)) for key in self.rows.keys]
        columns = [self._room_for(column, column.dtype) for column in self.rows.columns]
        self.output = Sorted(keys, np.empty(self.count, np.int32), columns, 0, has_moved=falling)

    def keep_order(self, block: slice) -> None:
        rows, output, way = self.rows, self.output, slice(None, None, -1 if self.falling else 1)
        first = rows.first + block.start
        output.positions[way][block] = np.arange(first, rows.first + block.stop, dtype=np.int32)
        for target, key in zip(output.keys, rows.keys, strict=True):
            if target is not key:
                target[way][block] = order_keys(key[block])
        for target, column in zip(output.columns, rows.columns, strict=True):
            if target is not column:
                target[way][block] = column[block]

    def send(self, _: list[None]) -> Mapping[int, Sorted]:
        return {self.plan.shards - 1 - self.index if self.falling else self.index: self.output}

    def receive(
        self, inbox: Mapping[int, Sorted], bounds: Array, keep: Callable[[Host, Sorted], Any]
    ) -> Rebuilt:
        (output,) = inbox.values()
        return self.hand_over(keep, output._replace(first=int(bounds[self.index])).read_only())

    def _room_for(self, values: Array, dtype: np.dtype[Any]) -> Array:
        can_stay = not self.falling and values.dtype == dtype and values.flags.c_contiguous
        return values if can_stay and values.flags.aligned else np.empty(len(values), dtype)
