"""Algorithm 3 of the paper: the pivot method on a 2D range tree.

With random pivots an object is tried O(log n) times with high probability, so the work is
O(n log³ n).

Each shard has the tree and the multi-map for its own run of positions. The paper's virtual point,
which is every object's first pivot, here stands for all earlier shards together. It lets an object
go once their lowest unfinished key is no longer below the object's. For that, shards tell the later
ones that key, and the staircase of the totals that they have finished.
"""

from collections.abc import Mapping
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from phasedask.algorithms.chains import pivot_kernels as kernels
from phasedask.algorithms.chains.points import Given, Piece, begin
from phasedask.algorithms.chains.waking import WakeUp, Waking
from phasedask.engine.program import Size
from phasedask.engine.run import Run
from phasedask.structures import range_tree, staircase
from phasedask.structures.jit import Array
from phasedask.structures.staircase import Staircase
from phasedask.structures.wakeups import FINISHED, add_todo

_ATTEMPTS_PER_OBJECT = 5


def size_by_pivots(count: int, random: bool = False) -> Size:
    seconds = count * _ATTEMPTS_PER_OBJECT * PivotShard.seconds_per_attempt
    return Size(count, seconds, count * (12 if random else 8) * (count.bit_length() + 4))


def total_by_pivots(
    run: Run, count: int, given: Given | None = None, random_seed: int | None = None
) -> int:
    """Give every shard its points' `totals`, and return the largest.

    Without a seed, the pivot is the rightmost unfinished predecessor.
    """
    begin(run, partial(PivotShard, random_seed), given)
    run.trace.counters["wakeups"] = 0
    states = run.round(WakeUp())  # nothing is due yet; the shards learn what blocks them
    while any(state.todo for state in states):
        partitions = [PivotShard.partitions(run.plan, state.todo) for state in states]
        states = run.round(WakeUp(), partitions)
        run.advance(sum(state.finished for state in states), count)
    return max(state.top for state in states)


class News(NamedTuple):
    """A message to the later shards."""

    lowest: int | None  # the least unfinished key
    finished: Staircase  # since the last news


class PivotShard(Waking):
    seconds_per_attempt = 1.5e-7

    def __init__(self, random_seed: int | None, piece: Piece) -> None:
        super().__init__(piece)
        points, random = piece.points, random_seed is not None
        keys, count = points.keys(), len(points)
        self.by_height = range_tree.order_by_height(keys, points.strict)
        self.keys = keys[self.by_height]
        self.side: Literal["left", "right"] = "right" if points.strict else "left"
        tree = range_tree.new_range_tree(self.by_height, counting=random)
        self.totals = tree.values[:count]
        earlier, seed = np.zeros(count, np.int64), (random_seed or 0) ^ piece.first
        self.plane = kernels.Plane(tree, earlier, points.words(), points.real, random, seed)
        self.released = 0  # the objects below this height no longer wait for the virtual point
        self.lowest_earlier: dict[int, int | None] = {}
        self.announced = 0

    @property
    def ranks(self) -> Array:
        """If there are no weights."""
        return self.totals.astype(np.int32)

    def attempt(self, todo: Array, pivots: Array) -> int:
        return kernels.attempt(self.plane, todo, pivots)

    def finish_frontier(self) -> int:
        return kernels.finish_frontier(self.plane, self.wakeups)

    def run_phases(self, budget: int, thick: int) -> int:
        return kernels.run_phases(self.plane, self.wakeups, budget, thick)

    def patience(self) -> float:
        if self.piece.shard == self.piece.plan.shards - 1:
            return super().patience()
        return max(len(self.keys), self.piece.plan.band_seconds / self.seconds_per_attempt)

    def news(self) -> Mapping[int, News]:
        tree, end = self.plane.tree, self.wakeups.counts[FINISHED]
        fresh, self.announced = self.wakeups.finished[self.announced : end], end
        self.top = max(self.top, int(tree.values[fresh].max(initial=0)))
        if not (later := range(self.piece.shard + 1, self.piece.plan.shards)):
            return {}
        heights = np.sort(tree.heights[fresh])
        totals = tree.values[self.by_height[heights]]
        finished = staircase.with_points(staircase.FLAT, self.keys[heights], totals)
        lowest = None if end == len(self.keys) else int(self.keys[tree.lowest[1]])
        return dict.fromkeys(later, News(lowest, finished))

    def take_in(self, inbox: Mapping[int, News]) -> None:
        for sender, (lowest, (keys, totals)) in inbox.items():
            self.lowest_earlier[sender] = lowest
            kernels.note_earlier(self.plane, self.keys.searchsorted(keys, self.side), totals.copy())
        blocking = [key for key in self.lowest_earlier.values() if key is not None]
        end = self.keys.searchsorted(min(blocking), self.side) if blocking else len(self.keys)
        add_todo(self.wakeups, np.sort(self.by_height[self.released : end]))
        self.released = int(end)
