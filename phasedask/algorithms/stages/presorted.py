"""The sort's short cut for rows that rise already, or that strictly fall.

Logs and tables often come so, and a serial program would then spend next to nothing on sorting. One
pass makes sure. Rising rows stay where they are, and falling ones go to the opposite shard.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.stages import Staged
from phasedask.algorithms.stages.rows import Rows, Sorted
from phasedask.arrays import offsets, order_keys
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.structures.jit import Array, frozen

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
    """As `sort` returns, or None if the rows at `shard.stage.rows` need sorting after all."""
    partitions = run.plan.spread(count * _SECONDS_PER_ROW)
    found = run.round(CheckOrder(falling), partitions)
    ends = np.hstack([own.ends for own in found])
    joints = (ends[:, last : last + 2] for last in range(1, ends.shape[1] - 1, 2))
    if not all(own.is_ordered for own in found):
        return None
    if not all(are_in_order(joint, falling) for joint in joints):
        return None
    bounds = offsets([own.rows for own in (found[::-1] if falling else found)])
    return bounds, run.round(KeepOrder(falling, bounds, keep), partitions)


class Finding(NamedTuple):
    is_ordered: bool
    rows: int
    ends: Array  # the keys of the first row and the last, unless there is none


@dataclass(frozen=True)
class CheckOrder(Step[Staged, Finding]):
    falling: bool

    def prepare(self, shard: Staged) -> None:
        shard.stage.is_ordered = True

    def process(self, shard: Staged, task: Task) -> int:
        stage = shard.stage
        for block in task.blocks(stage.count):
            keys = [order_keys(key[block.start : block.stop + 1]) for key in stage.rows.keys]
            if not (stage.is_ordered and are_in_order(keys, self.falling)):
                stage.is_ordered = False
                break
        return 0

    def reconcile(self, shard: Staged, inbox: Mapping[int, Any]) -> Finding:
        stage = shard.stage
        ends = [order_keys(np.concatenate([key[:1], key[-1:]])) for key in stage.rows.keys]
        return Finding(stage.is_ordered, stage.count, np.stack(ends))


@dataclass(frozen=True)
class KeepOrder(Step[Staged, Any]):
    falling: bool
    bounds: Array
    keep: Callable[[Any, Sorted], Any]

    def prepare(self, shard: Staged) -> None:
        rows: Rows = shard.stage.rows
        keys = [self._room_for(key, np.dtype(np.int64)) for key in rows.keys]
        columns = [self._room_for(column, column.dtype) for column in rows.columns]
        way = -1 if self.falling else 1
        shard.stage = rows, Sorted(keys, np.empty(len(keys[0]), np.int32), columns, 0, way)

    def process(self, shard: Staged, task: Task) -> int:
        rows, output = shard.stage
        way = slice(None, None, output.way)
        for block in task.blocks(len(output.positions)):
            first = rows.first + block.start
            output.positions[way][block] = np.arange(first, rows.first + block.stop, dtype=np.int32)
            for target, key in zip(output.keys, rows.keys, strict=True):
                if target is not key:
                    target[way][block] = order_keys(key[block])
            for target, column in zip(output.columns, rows.columns, strict=True):
                if target is not column:
                    target[way][block] = column[block]
        return len(task.share(len(output.positions)))

    def send(self, shard: Staged) -> Mapping[int, Sorted]:
        (_, output), shard.stage = shard.stage, None
        return {len(self.bounds) - 2 - shard.index if self.falling else shard.index: output}

    def reconcile(self, shard: Staged, inbox: Mapping[int, Sorted]) -> Any:
        (output,) = inbox.values()
        return self.keep(shard, read_only(output._replace(first=int(self.bounds[shard.index]))))

    def _room_for(self, values: Array, dtype: np.dtype[Any]) -> Array:
        can_stay = not self.falling and values.dtype == dtype and values.flags.c_contiguous
        return values if can_stay and values.flags.aligned else np.empty(len(values), dtype)


def read_only(rows: Sorted) -> Sorted:
    """So that kernels get one type of array, whether or not it is the user's."""
    keys, columns = ([frozen(own) for own in arrays] for arrays in (rows.keys, rows.columns))
    return rows._replace(keys=keys, positions=frozen(rows.positions), columns=columns)
