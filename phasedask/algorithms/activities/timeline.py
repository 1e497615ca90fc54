"""What all methods share: the order of the activities, each one's prefix, and the way back.

Activities are sorted by group, end and start, and each shard takes a run of that order:

    shard 0            shard 1            shard 2
    [a a a b b b c c]  [c c c c c c c c]  [c c d d d e e e]

Only a shard's first group can go on from earlier shards, its donors. An activity whose prefix ends
on a donor has a ghost cell here, which the donor fills. The first ghost, the carry, stands for the
whole of the group on the donors.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.activities.inputs import Activities, check_on_shards
from phasedask.algorithms.activities.kernels import CARRY, Recurrence, find_last_fits
from phasedask.algorithms.stages import Columns
from phasedask.algorithms.stages.routing import Addressed, by_owner, deliver
from phasedask.algorithms.stages.sorting import Rows, Sorted, sort
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.engine.watch import Glimpse, Watched
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import Array

_SECONDS_PER_SEARCH = 1.5e-8


class Edges(NamedTuple):
    """What the driver needs to know of a shard that is not empty."""

    first_group: int
    last_group: int
    earliest_end: int  # in the last group
    way: int


class Layout(NamedTuple):
    bounds: Array  # of the shards' runs of the order
    donors: list[dict[int, int]]  # of each shard, with their earliest ends
    way: int  # as in `Sorted`

    def held(self) -> list[int]:
        return np.flatnonzero(np.diff(self.bounds)).tolist()


class Timeline(Columns, Watched):
    """A shard. A ghost has a negative index, so its cell lies at the end of an array."""

    def rows(self) -> Rows:
        (start, end, weights, groups), self.columns = self.columns, []  # to be freed once sorted
        keys = [end, start] if groups is None else [groups, end, start]
        return Rows(keys, [] if weights is None else [weights], self.first)

    def keep_sorted(self, rows: Sorted) -> Edges | None:
        *groups, self.ends, self.starts = rows.keys
        self.positions, self.first, count = rows.positions, rows.first, len(rows.positions)
        self.weights = rows.columns[0] if rows.columns else None
        changes: Any = np.flatnonzero(groups[0][1:] != groups[0][:-1]) + 1 if groups else []
        self.group_bounds = np.concatenate([[0], changes, [count] if count else []]).astype("i8")
        self.last_fits = np.empty(count, np.int32)  # where each activity's prefix ends
        self.ranks, self.chosen = np.zeros(count, np.int32), np.zeros(count, bool)
        self.ghosts: dict[int, Array] = {}  # by donor
        self.asked: dict[int, Array] = {}  # the cells that each later shard has ghosts of
        self.pivot_pairs: list[tuple[int, int]] = []
        if count == 0:
            return None
        first, last = groups[0][[0, -1]].tolist() if groups else (0, 0)
        return Edges(first, last, int(self.ends[self.group_bounds[-2]]), rows.way)

    def new_cells(self, dtype: type, fill: int) -> Array:
        """A cell for each activity, each ghost, and the end of a prefix that is empty."""
        count = len(self.ends) + sum(map(len, self.ghosts.values())) - CARRY
        return np.full(count, fill, dtype) if fill else np.zeros(count, dtype)

    def note_pivots(self, latest: Array) -> None:
        waiters = np.flatnonzero(self.last_fits >= 0)
        ends = (self.positions[own].tolist() for own in (waiters, latest[self.last_fits[waiters]]))
        self.pivot_pairs += zip(*ends, strict=True)

    def glimpse(self) -> Glimpse | None:
        if not isinstance(self.stage, Recurrence):
            return None
        return Glimpse(self.positions[self.ranks > 0], self.pivot_pairs)

    def ranks_by_position(self) -> Addressed:
        return Addressed(self.positions, self.ranks)

    def keep_ranks(self, ranks: Array) -> int:
        self.ranks = ranks
        return self.highest_rank()

    def send_ranks_back(self) -> Mapping[int, Array]:
        """Reversed rows came from the opposite shard. The prefixes are done with by now."""
        self.last_fits[:] = self.ranks[::-1]
        return {self.plan.shards - 1 - self.index: self.last_fits}

    def take_ranks_back(self, inbox: Mapping[int, Array]) -> int:
        return self.keep_ranks(*inbox.values())

    def highest_rank(self) -> int:
        return int(self.ranks.max(initial=0))

    def count_chosen(self) -> int:
        return int(np.count_nonzero(self.chosen))

    def chosen_positions(self) -> Array:
        return self.positions.compress(self.chosen)

    def chosen_rows(self) -> Rows:
        """The numbers of groups break no tie, since they depend on how the labels were read."""
        keys = [own[self.chosen] for own in (self.starts, self.ends, self.positions)]
        return Rows(keys, [], self.first)

    def keep_chosen(self, rows: Sorted) -> Array:
        return rows.keys[-1]


def arrange(run: Run, activities: Activities) -> Layout:
    count = len(activities.start)
    run.load(Timeline, run.split(*activities))
    check_on_shards(run, activities)
    bounds, edges = sort(run, count, Timeline.rows, Timeline.keep_sorted)
    donors = [
        {
            donor: earlier.earliest_end
            for donor, earlier in enumerate(edges[:shard])
            if own and earlier and earlier.last_group == own.first_group
        }
        for shard, own in enumerate(edges)
    ]
    run.round(FindPrefixes(donors), run.plan.spread(count * _SECONDS_PER_SEARCH))
    return Layout(bounds, donors, next((own.way for own in edges if own), 1))


@dataclass(frozen=True)
class FindPrefixes(Step[Timeline, None]):
    donors: list[dict[int, int]]

    def process(self, shard: Timeline, task: Task) -> int:
        for block in task.blocks(len(shard.ends)):
            find_last_fits(
                shard.ends,
                shard.starts,
                shard.group_bounds,
                block.start,
                block.stop,
                shard.last_fits,
            )
        return len(task.share(len(shard.ends)))

    def send(self, shard: Timeline) -> Mapping[int, Array]:
        if not (donors := self.donors[shard.index]):
            return {}
        guests = np.flatnonzero(shard.last_fits[: shard.group_bounds[1]] < 0)
        starts = np.concatenate([[INT64_MAX], shard.starts[guests]])  # the carry comes first
        ghosts, questions = np.full(len(starts), CARRY + 1, np.int32), {}
        names, free = list(donors), CARRY - 1
        for owner, chosen in by_owner(np.array(list(donors.values())), starts):
            ghosts[chosen] = free - np.arange(len(chosen))
            ghosts[0], free = CARRY, free - len(chosen)
            shard.ghosts[names[owner]], questions[names[owner]] = ghosts[chosen], starts[chosen]
        shard.last_fits[guests] = ghosts[1:]
        return questions

    def reconcile(self, shard: Timeline, inbox: Mapping[int, Array]) -> None:
        for asker, starts in inbox.items():
            first = shard.group_bounds[-2]
            shard.asked[asker] = first + shard.ends[first:].searchsorted(starts, "right") - 1


def read_choice(run: Run, layout: Layout, grouped: bool) -> tuple[Array, Array]:
    """The chosen positions in time order, and the ranks by position."""
    bounds = np.array(run.plan.bounds(int(layout.bounds[-1])))
    if layout.way > 0:
        highest = run.collect(Timeline.highest_rank)
    elif layout.way < 0:
        highest = run.exchange(Timeline.send_ranks_back, Timeline.take_ranks_back)
    else:
        highest = deliver(run, bounds, Timeline.ranks_by_position, Timeline.keep_ranks)
    run.trace.phases = max(highest)
    ranks = run.column(attrgetter("ranks"))
    if grouped:  # then the shards' order is not yet the order in time
        count = sum(run.collect(Timeline.count_chosen))
        _, parts = sort(run, count, Timeline.chosen_rows, Timeline.keep_chosen)
    else:
        parts = run.collect(Timeline.chosen_positions)
    return np.concatenate(parts, dtype=np.int64), ranks
