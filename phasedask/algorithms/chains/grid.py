"""Chains in four keys, on a k-d tree for each shard.

One shard at a time finishes its points, by a sweep in their order or by pivots, and sends its
tree to all later shards, whose threads look their own points up in it. So a shard holds at most two
trees. With k shards the work is at most O(k n^(7/4)), and near O(k n log n) on the benchmark's
inputs. The pivot method pays for a query at each wake-up.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.chains.points import Points
from phasedask.engine.run import Run, become
from phasedask.framework.loops import run_loop
from phasedask.framework.passes import map_blocks
from phasedask.framework.phases import OrderedLoop
from phasedask.framework.pivots import PivotLoop
from phasedask.framework.shard import Stage
from phasedask.structures import kd_tree
from phasedask.structures.jit import Array, frozen, inline, kernel
from phasedask.structures.kd_tree import KdTree, Values
from phasedask.structures.phase_loop import Hand, claim, finished, held, wait_for_earlier
from phasedask.structures.pivots import READY, Pivots, run_pivots
from phasedask.structures.totals import extended

SECONDS_PER_POINT = 1e-6
_BATCH = 64
_BLOCK = 1 << 12  # points between two looks at whether the run was cancelled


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
            map_blocks(run, Grid.look_up, later, size=_BLOCK, combine=Grid.drop_tree)
    become(run, Stage.leave)


class Space(NamedTuple):
    points: Array  # in their order, by key and then by point
    weights: Array
    real: bool
    totals: Array  # until a point finishes, the best that is known to precede it
    tree: KdTree
    slots: Array
    finished: Values  # their totals


class Grid(Stage[Points]):
    def __init__(self, points: Points) -> None:
        super().__init__(points)
        tree, slots = kd_tree.new_kd_tree(points.values)
        totals, keys = kd_tree.new_values(tree, slots, 0), frozen(points.values)
        self.space = Space(keys, points.words(), points.real, points.totals, tree, slots, totals)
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
        _look_up(tree, values, space.points, block.start, block.stop, space.totals)

    def drop_tree(self, _: list[None]) -> None:
        self.earlier.clear()


class GridSweep(OrderedLoop[Grid]):
    def __init__(self, host: Grid) -> None:
        super().__init__(host, host.count)

    def run_kernel(self, hand: Hand) -> None:
        _sweep(self.host.space, hand)

    def progress(self) -> float:
        return self.first + self.claimed


@kernel
def _look_up(
    tree: KdTree, values: Values, points: Array, first: int, end: int, best: Array
) -> None:
    for i in range(first, end):
        best[i] = kd_tree.best_below(tree, values, points, i, best[i])


@kernel
def _sweep(space: Space, hand: Hand) -> None:
    """The queries, which are most of the work, need not wait for the pieces in other hands.

    Those are few, so they are scanned afterwards.
    """
    points, totals = space.points, space.totals
    while claim(hand, _BATCH):
        (first, end), seen = held(hand), finished(hand)
        _look_up(space.tree, space.finished, points, first, end, totals)
        wait_for_earlier(hand, first)
        for i in range(first, end):
            point = points[0, i], points[1, i], points[2, i], points[3, i]
            before = max(totals[i], kd_tree.scan(points, totals, seen, i - seen, point))
            totals[i] = extended(before, space.weights[i], space.real)
            kd_tree.raise_to(space.tree, space.finished, space.slots[i], totals[i])


class GridPivots(PivotLoop[Grid]):
    seconds_per_object = SECONDS_PER_POINT

    def __init__(self, host: Grid) -> None:
        super().__init__(host, host.count)
        # Each point has its index from 1, so that a query finds the latest blocker.
        space, everyone = host.space, np.arange(self.count)
        self.unfinished = kd_tree.new_values(space.tree, space.slots, everyone + 1)
        self.release(everyone)

    def run_kernel(self, hand: Hand) -> int:
        return _run_phases((self.host.space, self.unfinished), self.pivots, hand)

    def progress(self) -> float:
        return self.first + len(self.finished)


@inline
def _attempt(state: tuple[Space, Values], i: int, later: int) -> int:
    space, unfinished = state
    blocker = kd_tree.best_below(space.tree, unfinished, space.points, i, 0)
    if blocker > 0:
        return blocker - 1
    before = kd_tree.best_below(space.tree, space.finished, space.points, i, space.totals[i])
    space.totals[i] = extended(before, space.weights[i], space.real)
    return READY


@inline
def _finish(state: tuple[Space, Values], i: int) -> None:
    space, unfinished = state
    kd_tree.clear(space.tree, unfinished, space.slots[i])
    kd_tree.raise_to(space.tree, space.finished, space.slots[i], space.totals[i])


@kernel
def _run_phases(state: tuple[Space, Values], pivots: Pivots, hand: Hand) -> int:
    return run_pivots(_attempt, _finish, state, pivots, hand)
