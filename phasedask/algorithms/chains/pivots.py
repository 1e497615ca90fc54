"""Algorithm 3 of the paper: the pivot method on a 2D range tree.

An object is ready once no unfinished one lies to its lower left, and then its total is its weight
and the best total there. Until then, it waits for the rightmost of them or a random one. With
random pivots an object is tried O(log n) times with high probability, so the work is O(n log³ n).

Each shard has the tree and the multi-map for its own run of positions. The paper's virtual point,
which is every object's first pivot, here stands for all earlier shards together. It lets an object
go once their lowest unfinished key is no longer below the object's. For that, shards tell the later
ones that key, and the staircase of the totals that they have finished.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from phasedask.algorithms.chains.points import Points
from phasedask.engine.plan import Size
from phasedask.engine.run import Run, become, watch_ranks
from phasedask.engine.step import Task
from phasedask.framework.loops import run_loop
from phasedask.framework.pivots import PivotLoop
from phasedask.framework.shard import Stage
from phasedask.structures import fenwick, range_tree, staircase
from phasedask.structures.bits import scramble
from phasedask.structures.jit import Array, inline, kernel
from phasedask.structures.phase_loop import Hand
from phasedask.structures.pivots import READY, TRIED, Pivots, run_pivots
from phasedask.structures.range_tree import NONE, RangeTree
from phasedask.structures.staircase import Staircase
from phasedask.structures.totals import extended

_ATTEMPTS_PER_OBJECT = 5


class Plane(NamedTuple):
    tree: RangeTree
    earlier: Array  # a Fenwick tree by height, of the best totals on the shards before this one
    weights: Array
    real: bool
    random: bool
    seed: int


@inline
def _attempt(plane: Plane, x: int, later: int) -> int:
    tree = plane.tree
    range_tree.expect(tree, later)
    blocker = range_tree.rightmost_blocker(tree, x)
    if blocker == NONE:
        outside = fenwick.prefix_max(plane.earlier, 0, tree.heights[x] + 1)
        before = max(range_tree.best_before(tree, x), outside)
        range_tree.set_value(tree, x, extended(before, plane.weights[x], plane.real))
        return READY
    if not plane.random:
        return blocker
    # The count falls from one attempt to the next, so each draws a fresh number.
    count = range_tree.count_blockers(tree, x)
    return range_tree.select_blocker(tree, x, scramble(scramble(plane.seed, x), count) % count)


@inline
def _finish(plane: Plane, x: int) -> None:
    range_tree.finish(plane.tree, x)


@kernel
def _run_phases(plane: Plane, pivots: Pivots, hand: Hand) -> int:
    return run_pivots(_attempt, _finish, plane, pivots, hand)


@kernel
def _note_earlier(plane: Plane, heights: Array, totals: Array) -> None:
    """Earlier shards have objects of these totals, which precede ours from these heights up."""
    for i in range(len(heights)):
        fenwick.raise_to(plane.earlier, 0, len(plane.earlier), heights[i], totals[i])


class Blocking(NamedTuple):
    """A message to the later shards."""

    lowest: int | None  # the least unfinished key
    finished: Staircase  # since the last message


class PlanePivots(PivotLoop[Points]):
    seconds_per_object = 1.5e-7

    def __init__(self, points: Points, random_seed: int | None) -> None:
        super().__init__(points, points.count)
        keys, random = points.keys(), random_seed is not None
        self.by_height = range_tree.order_by_height(keys, points.strict)
        self.keys = keys[self.by_height]
        self.side: Literal["left", "right"] = "right" if points.strict else "left"
        tree = range_tree.new_range_tree(self.by_height, counting=random)
        points.totals = tree.values[: self.count]
        earlier, seed = np.zeros(self.count, np.int64), (random_seed or 0) ^ self.first
        self.plane = Plane(tree, earlier, points.words(), points.real, random, seed)
        self.released = 0  # the objects below this height no longer wait for the virtual point
        self.lowest_earlier: dict[int, int | None] = {}
        self.announced = 0

    def run_kernel(self, hand: Hand) -> int:
        return _run_phases(self.plane, self.pivots, hand)

    def ranks_of(self, objects: Array) -> Array | None:
        return self.host.totals[objects] if self.host.weights is None else None

    def is_due(self, task: Task) -> bool:
        enough = max(self.count, self.plan.band_seconds / self.seconds_per_object)
        return task.should_return() or (not self.is_last and self.pivots.counts[TRIED] >= enough)

    def send(self) -> Mapping[int, Blocking]:
        if self.is_last:
            return {}
        tree = self.plane.tree
        heights = np.sort(tree.heights[self.finished[self.announced :]])
        totals, self.announced = tree.values[self.by_height[heights]], len(self.finished)
        finished = staircase.with_points(staircase.FLAT, self.keys[heights], totals)
        lowest = None if self.announced == self.count else int(self.keys[tree.lowest[1]])
        return dict.fromkeys(range(self.index + 1, self.plan.shards), Blocking(lowest, finished))

    def receive(self, inbox: Mapping[int, Blocking]) -> None:
        for sender, (lowest, (keys, totals)) in inbox.items():
            self.lowest_earlier[sender] = lowest
            _note_earlier(self.plane, self.keys.searchsorted(keys, self.side), totals.copy())
        blocking = [key for key in self.lowest_earlier.values() if key is not None]
        end = self.keys.searchsorted(min(blocking), self.side) if blocking else len(self.keys)
        self.release(np.sort(self.by_height[self.released : end]))
        self.released = int(end)


def size_by_pivots(count: int, random: bool = False) -> Size:
    seconds = count * _ATTEMPTS_PER_OBJECT * PlanePivots.seconds_per_object
    return Size(count, seconds, count * (12 if random else 8) * (count.bit_length() + 4))


def total_by_pivots(run: Run, count: int, random_seed: int | None = None) -> None:
    """Give every shard of `Points` its `totals`. Without a seed, pivots are the rightmost."""
    run.trace.counters["wakeups"] = 0
    become(run, PlanePivots, random_seed)
    run_loop(run, "WakeUp", run.plan.spread(size_by_pivots(count).seconds), count)
    become(run, Stage.leave)


def rank_by_pivots(run: Run, count: int, random_seed: int | None = None) -> int:
    """The same for `ranks`, which are the totals without weights. Returns the highest."""
    watch_ranks(run, count)
    total_by_pivots(run, count, random_seed)
    return max(run.collect(_keep_ranks))


def _keep_ranks(points: Points) -> int:
    points.ranks[:] = points.totals
    return int(points.ranks.max(initial=0))
