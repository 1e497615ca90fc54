"""Chains in four keys, on a k-d tree for each shard.

Shards take turns. One finishes its points, by a sweep in their order or by pivots, and sends its
tree to all later shards, whose threads look their own points up in it. So a shard holds at most two
trees. With k shards the work is at most O(k n^(7/4)), and near O(k n log n) on the benchmark's
inputs. The pivot method pays for a query at each wake-up.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from phasedask.algorithms.chains import grid_kernels as kernels
from phasedask.algorithms.chains.points import Piece, begin
from phasedask.algorithms.chains.waking import WakeUp, Waking
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.structures import kd_tree
from phasedask.structures.jit import Array, frozen
from phasedask.structures.kd_tree import KdTree, Values
from phasedask.structures.wakeups import add_todo

SECONDS_PER_POINT = 1e-6
_SLICE = 1 << 12  # points between two looks at the clock


def total_on_grid(run: Run, bounds: Array, by_pivots: bool) -> int:
    """Give every shard its points' `totals`, and return the largest.

    The shards hold pieces between the `bounds`, whose keys are int32 and have no ties.
    """
    begin(run, PivotGridShard if by_pivots else GridShard, None)
    sizes, top = {s: int(size) for s, size in enumerate(np.diff(bounds)) if size}, 0
    if by_pivots:
        run.trace.counters["wakeups"] = 0
    for shard, size in sizes.items():
        todo, finished = size, 0
        while finished < size:
            if by_pivots:
                partitions = PivotGridShard.partitions(run.plan, todo)
                ((todo, finished, own),) = run.round(WakeUp(), {shard: partitions})
            else:
                partitions = run.plan.partitions(size * SECONDS_PER_POINT)
                ((finished, own),) = run.round(Sweep(), {shard: partitions})
            run.advance(bounds[shard] + finished, bounds[-1])
            top = max(top, own)
        if later := [other for other in sizes if other > shard]:
            run.round(SendTree(later), {shard: 1} | dict.fromkeys(later, 0))
            seconds = {other: sizes[other] * SECONDS_PER_POINT for other in later}
            run.round(LookUp(), {other: run.plan.partitions(seconds[other]) for other in later})
    return top


class GridShard:
    def __init__(self, piece: Piece) -> None:
        self.piece, points = piece, piece.points
        self.totals = np.zeros(len(points), np.int64)
        tree, slots = kd_tree.new_kd_tree(points.values)
        finished, keys = kd_tree.new_values(tree, slots, 0), frozen(points.values)
        self.space = kernels.Space(
            keys, points.words(), points.real, self.totals, tree, slots, finished
        )
        self.progress = np.zeros(2 * kernels.SWEPT, np.int64)
        self.earlier: list[tuple[KdTree, Values]] = []


class PivotGridShard(GridShard, Waking):
    seconds_per_attempt = SECONDS_PER_POINT

    def __init__(self, piece: Piece) -> None:
        GridShard.__init__(self, piece)
        Waking.__init__(self, piece)
        everyone = np.arange(len(piece.points))
        self.unfinished = kd_tree.new_values(self.space.tree, self.space.slots, everyone + 1)
        add_todo(self.wakeups, everyone)

    def attempt(self, todo: Array, pivots: Array) -> int:
        return kernels.attempt(self.space, self.unfinished, todo, pivots)

    def finish_frontier(self) -> int:
        return kernels.finish_frontier(self.space, self.unfinished, self.wakeups)

    def run_phases(self, budget: int, thick: int) -> int:
        return kernels.run_phases(self.space, self.unfinished, self.wakeups, budget, thick)

    def news(self) -> Mapping[int, Any]:
        self.top = int(self.space.finished.peaks[1])
        return {}

    def take_in(self, inbox: Mapping[int, Any]) -> None:
        """Nothing comes during a shard's own turn."""


class Sweep(Step[GridShard, tuple[int, int]]):
    def process(self, shard: GridShard, task: Task) -> int:
        swept = 0
        while count := kernels.sweep(shard.space, shard.progress, _SLICE):
            swept += count
            if task.should_return():
                break
        return swept

    def reconcile(self, shard: GridShard, inbox: Mapping[int, Any]) -> tuple[int, int]:
        return int(shard.progress[kernels.SWEPT]), int(shard.space.finished.peaks[1])


@dataclass(frozen=True)
class SendTree(Step[GridShard, None]):
    receivers: list[int]

    def send(self, shard: GridShard) -> Mapping[int, tuple[KdTree, Values]]:
        return dict.fromkeys(self.receivers, (shard.space.tree, shard.space.finished))

    def reconcile(self, shard: GridShard, inbox: Mapping[int, tuple[KdTree, Values]]) -> None:
        for (points, boxes, leaf_size), values in inbox.values():
            # Arrays come off the wire read-only or not, and the kernel takes one form.
            writable = Values(*(np.require(array, None, "W") for array in values))
            shard.earlier.append((KdTree(frozen(points), frozen(boxes), leaf_size), writable))


class LookUp(Step[GridShard, None]):
    def process(self, shard: GridShard, task: Task) -> int:
        ((tree, values),) = shard.earlier
        for block in task.blocks(len(shard.totals), _SLICE):
            kernels.look_up(tree, values, shard.space.points, block.start, block.stop, shard.totals)
        return len(task.share(len(shard.totals)))

    def reconcile(self, shard: GridShard, inbox: Mapping[int, Any]) -> None:
        shard.earlier.clear()
