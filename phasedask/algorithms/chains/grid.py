"""Chains in four keys, on a k-d tree for each shard.

One shard at a time finishes its points, by a sweep in their order or by pivots, and sends its
tree to all later shards, whose threads look their own points up in it. So a shard holds at most two
trees. With k shards the work is at most O(k n^(7/4)), and near O(k n log n) on the benchmark's
inputs. The pivot method pays for a query at each wake-up.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from phasedask.algorithms.chains import grid_kernels as kernels
from phasedask.algorithms.chains.points import Points
from phasedask.engine.run import Run, become
from phasedask.engine.step import Task
from phasedask.framework.loops import Loop, run_loop, until_due
from phasedask.framework.passes import map_blocks
from phasedask.framework.pivots import CompiledPivotLoop
from phasedask.framework.shard import Stage
from phasedask.structures import kd_tree
from phasedask.structures.jit import Array, frozen
from phasedask.structures.kd_tree import KdTree, Values

SECONDS_PER_POINT = 1e-6
_SLICE = 1 << 12  # points between two looks at the clock


def total_on_grid(run: Run, bounds: Array, by_pivots: bool) -> None:
    """Give every shard its `totals`. Its `Points` have int32 keys without ties."""
    plan, sizes = run.plan, np.diff(bounds).tolist()
    threads = {s: plan.partitions(size * SECONDS_PER_POINT) for s, size in enumerate(sizes) if size}
    run.rebuild(Grid)
    if by_pivots:
        run.trace.counters["wakeups"] = 0
    for shard in threads:
        become(run, GridPivots if by_pivots else GridSweep, only=[shard])
        run_loop(run, "WakeUp" if by_pivots else "Sweep", {shard: threads[shard]}, bounds[-1])
        become(run, Stage.leave, only=[shard])
        if later := {other: count for other, count in threads.items() if other > shard}:
            run.exchange(partial(Grid.send_tree, sender=shard, to=list(later)), Grid.keep_tree)
            map_blocks(run, Grid.look_up, later, size=_SLICE, combine=Grid.drop_tree)
    become(run, Stage.leave)


class Grid(Stage[Points]):
    def __init__(self, points: Points) -> None:
        super().__init__(points)
        tree, slots = kd_tree.new_kd_tree(points.values)
        finished, keys = kd_tree.new_values(tree, slots, 0), frozen(points.values)
        self.space = kernels.Space(
            keys, points.words(), points.real, points.totals, tree, slots, finished
        )
        self.earlier: list[tuple[KdTree, Values]] = []

    def send_tree(self, sender: int, to: list[int]) -> Mapping[int, tuple[KdTree, Values]]:
        tree = self.space.tree, self.space.finished
        return dict.fromkeys(to, tree) if self.index == sender else {}

    def keep_tree(self, inbox: Mapping[int, tuple[KdTree, Values]]) -> None:
        for (points, boxes, leaf_size), values in inbox.values():
            # Arrays come off the wire read-only or not, and the kernel takes one form.
            writable = Values(*(np.require(array, None, "W") for array in values))
            self.earlier.append((KdTree(frozen(points), frozen(boxes), leaf_size), writable))

    def look_up(self, block: slice) -> None:
        ((tree, values),), space = self.earlier, self.space
        kernels.look_up(tree, values, space.points, block.start, block.stop, space.totals)

    def drop_tree(self, _: list[None]) -> None:
        self.earlier.clear()


class GridSweep(Loop[Grid]):
    def __init__(self, host: Grid) -> None:
        super().__init__(host)
        self.cursors = np.zeros(2 * kernels.SWEPT, np.int64)

    def partitions(self) -> int:
        return self.count - int(self.cursors[kernels.SWEPT])

    def work(self, task: Task) -> int:
        return until_due(task, partial(kernels.sweep, self.host.space, self.cursors, _SLICE))

    def progress(self) -> float:
        return self.first + int(self.cursors[kernels.SWEPT])


class GridPivots(CompiledPivotLoop[Grid]):
    seconds_per_object = SECONDS_PER_POINT

    def __init__(self, host: Grid) -> None:
        super().__init__(host, host.count)
        space, everyone = host.space, np.arange(self.count)
        unfinished = kd_tree.new_values(space.tree, space.slots, everyone + 1)
        self.blockers = kernels.Blockers(space, unfinished)
        self.release(everyone)

    def attempt(self, todo: Array, found: Array) -> int:
        return kernels.attempt(self.blockers, todo, found)

    def finish(self, frontier: Array) -> None:
        kernels.finish(self.blockers, frontier)

    def run_phases(self, budget: int, thick: int) -> int:
        return kernels.run_phases(self.blockers, self.pivots, budget, thick)

    def progress(self) -> float:
        return self.first + len(self.finished)
