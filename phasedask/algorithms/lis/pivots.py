"""Algorithm 3 of the paper: each object waits for one unfinished predecessor, its pivot.

When the pivot finishes, a query of the range tree either finds the object ready and gives its
rank, or gives a new pivot. With random pivots an object is tried O(log n) times with high
probability, so the work is O(n log³ n).

Each shard has the tree and the multi-map for its own run of positions. The paper's virtual point,
which is every object's first pivot, here stands for all earlier shards together. It lets an object
go once their lowest unfinished key is no longer below the object's. For that, shards tell the later
ones that key, and the lowest key of each rank that they have finished.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from phasedask.algorithms.lis import pivot_kernels as kernels
from phasedask.algorithms.lis.pivot_kernels import FINISHED, TODO, Wakeups
from phasedask.algorithms.lis.sequence import Piece, Sequence, Subsequence, read_subsequence
from phasedask.engine.plan import Plan
from phasedask.engine.program import Size, Step, Task
from phasedask.engine.run import Run
from phasedask.structures import range_tree
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import Array
from phasedask.structures.multimap import new_multimap

_SECONDS_PER_ATTEMPT = 1.5e-7
_ATTEMPTS_PER_OBJECT = 5
_SLICE = 1 << 16  # attempts between two looks at the clock


@dataclass(frozen=True)
class PivotProgram:
    sequence: Sequence
    random: bool
    seed: int
    name = "lis-pivot"

    @property
    def size(self) -> Size:
        count = len(self.sequence.values)
        seconds = count * _ATTEMPTS_PER_OBJECT * _SECONDS_PER_ATTEMPT
        return Size(count, seconds, count * (10 if self.random else 6) * (count.bit_length() + 4))

    def drive(self, run: Run) -> Subsequence:
        plan, count = run.plan, len(self.sequence.values)
        run.load(partial(PivotShard, self.random, self.seed), self.sequence.pieces(plan))
        run.trace.counters["wakeups"] = 0
        states = run.round(WakeUp())  # nothing is due yet; the shards learn what blocks them
        while any(state.todo for state in states):
            partitions = [_partitions(plan, state.todo) for state in states]
            states = run.round(WakeUp(), dict(enumerate(partitions)))
            run.advance(sum(state.finished for state in states), count)
        return read_subsequence(run, max(state.rank for state in states))


def _thick(plan: Plan) -> int:
    """A phase with this many attempts pays for a round of its own, shared among threads."""
    if not plan.fuse:
        return 0
    return int(plan.band_seconds / _SECONDS_PER_ATTEMPT) if plan.threads > 1 else INT64_MAX


def _partitions(plan: Plan, todo: int) -> int:
    return min(todo, plan.partitions(todo * _SECONDS_PER_ATTEMPT) if todo >= _thick(plan) else 1)


class News(NamedTuple):
    """A message to the later shards."""

    lowest: int | None  # the least unfinished key
    keys: Array  # the least newly finished key of each of these ranks
    ranks: Array


class State(NamedTuple):
    todo: int
    finished: int
    rank: int


class PivotShard:
    def __init__(self, random: bool, seed: int, piece: Piece) -> None:
        self.piece = piece
        keys, strict = piece.sequence.keys(), piece.sequence.strict
        count = len(keys)
        # Ties get their heights so that an equal key precedes another only if it may.
        by_height = np.argsort(keys[::-1] if strict else keys, kind="stable").astype(np.int32)
        self.by_height = count - 1 - by_height if strict else by_height
        self.keys = keys[self.by_height]
        self.side: Literal["left", "right"] = "right" if strict else "left"
        tree = range_tree.new_range_tree(self.by_height, counting=random)
        self.ranks = tree.values[:count]
        lists = (np.zeros(count, np.int32) for _ in range(4))
        earlier, todo, pivots, finished = lists
        waiting, counts = new_multimap(count, count), np.zeros(2, np.int64)
        self.state = Wakeups(
            tree, waiting, earlier, todo, pivots, finished, counts, random, seed ^ piece.first
        )
        self.released = 0  # the objects below this height no longer wait for the virtual point
        self.lowest_earlier: dict[int, int | None] = {}
        self.announced = self.rank = 0
        self.frontier: int | None = None  # set while a phase waits to be reconciled
        self.fused = False

    def news(self) -> News:
        tree, end = self.state.tree, self.state.counts[FINISHED]
        fresh = self.state.finished[self.announced : end]
        self.announced = end
        ranks = tree.values[fresh]
        self.rank = max(self.rank, int(ranks.max(initial=0)))
        least_rank = ranks.min(initial=self.rank)
        heights = np.full(self.rank + 1 - least_rank, range_tree.FINISHED, np.int32)
        np.minimum.at(heights, ranks - least_rank, tree.heights[fresh])
        present = np.flatnonzero(heights != range_tree.FINISHED)
        lowest = None if end == len(self.keys) else int(self.keys[tree.lowest[1]])
        return News(lowest, self.keys[heights[present]], present + least_rank)

    def release(self) -> None:
        """Add to `todo` the objects that earlier shards have stopped blocking."""
        blocking = [key for key in self.lowest_earlier.values() if key is not None]
        end = self.keys.searchsorted(min(blocking), self.side) if blocking else len(self.keys)
        freed, count = np.sort(self.by_height[self.released : end]), self.state.counts[TODO]
        self.state.todo[count : count + len(freed)] = freed
        self.state.counts[TODO] += len(freed)
        self.released = int(end)


class WakeUp(Step[PivotShard, State]):
    def prepare(self, shard: PivotShard) -> None:
        shard.fused = shard.state.counts[TODO] < _thick(shard.piece.plan)

    def process(self, shard: PivotShard, task: Task) -> int:
        if shard.fused:
            return self._process_thin_phases(shard, task)
        state, woken = shard.state, 0
        share = task.share(state.counts[TODO])
        for first in share[::_SLICE]:
            if task.cancelled.is_set():
                break
            some = slice(first, min(first + _SLICE, share.stop))
            woken += kernels.attempt(state, state.todo[some], state.pivots[some])
        task.counters["wakeups"] += len(share)
        return woken

    def _process_thin_phases(self, shard: PivotShard, task: Task) -> int:
        plan, state = shard.piece.plan, shard.state
        before = state.counts[FINISHED]
        # Later shards can only follow once they hear from us.
        followed = shard.piece.shard < plan.shards - 1
        band = max(len(shard.keys), plan.band_seconds / _SECONDS_PER_ATTEMPT)
        while attempts := kernels.run_phases(state, _SLICE, _thick(plan)):
            task.counters["wakeups"] += attempts
            if task.should_return() or (followed and task.counters["wakeups"] >= band):
                break
        return int(state.counts[FINISHED] - before)

    def send(self, shard: PivotShard) -> Mapping[int, News]:
        if not shard.fused:
            shard.frontier = kernels.finish_frontier(shard.state)
        later = range(shard.piece.shard + 1, shard.piece.plan.shards)
        return dict.fromkeys(later, shard.news())

    def reconcile(self, shard: PivotShard, inbox: Mapping[int, News]) -> State:
        state = shard.state
        if shard.frontier is not None:
            kernels.rewire(state, shard.frontier)
            shard.frontier = None
        for sender, news in inbox.items():
            shard.lowest_earlier[sender] = news.lowest
            heights = shard.keys.searchsorted(news.keys, shard.side)
            kernels.note_earlier(state, heights, news.ranks.astype(np.int32))
        shard.release()
        return State(int(state.counts[TODO]), int(state.counts[FINISHED]), shard.rank)
