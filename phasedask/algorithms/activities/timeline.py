"""What all methods share: the order of the activities, each one's prefix, and the way back.

Activities are sorted by group, end and start, and each shard takes a run of that order:

    shard 0            shard 1            shard 2
    [a a a b b b c c]  [c c c c c c c c]  [c c d d d e e e]

Only a shard's first group can go on from earlier shards, its donors. An activity whose prefix ends
on a donor has a ghost cell here, which the donor fills. The first ghost, the carry, stands for the
whole of the group on the donors.
"""

from collections.abc import Mapping
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.activities.inputs import Activities, check_on_shards
from phasedask.algorithms.activities.prefixes import CARRY, find_last_fits
from phasedask.engine.run import Run, load_and_release
from phasedask.engine.step import Rebuilt
from phasedask.framework.passes import map_blocks
from phasedask.framework.shard import Columns, Shard
from phasedask.framework.stages.routing import Addressed, by_owner, deliver
from phasedask.framework.stages.sorting import Rows, Sorted, sort
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import Array

_SECONDS_PER_SEARCH = 1.5e-8


class Extent(NamedTuple):
    """What the driver needs to know of a shard that is not empty."""

    first_group: int
    last_group: int
    earliest_end: int  # in the last group
    has_moved: bool


class Layout(NamedTuple):
    bounds: Array  # of the shards' runs of the order
    donors: list[dict[int, int]]  # of each shard, with their earliest ends
    has_moved: bool  # as in `Sorted`


class Timeline(Shard):
    """A shard. A ghost has a negative index, so its cell lies at the end of an array."""

    def __init__(self, shard: Shard, rows: Sorted) -> None:
        super().__init__(shard.plan, shard.index, rows.first, count := len(rows.positions))
        *groups, self.ends, self.starts = rows.keys
        self.origins, self.weights = rows.positions, rows.columns[0] if rows.columns else None
        changes: Any = np.flatnonzero(groups[0][1:] != groups[0][:-1]) + 1 if groups else []
        self.group_bounds = np.concatenate([[0], changes, [count] if count else []]).astype("i8")
        self.last_fits = np.empty(count, np.int32)  # where each activity's prefix ends
        self.ranks, self.chosen = np.zeros(count, np.int32), np.zeros(count, bool)
        self.ghosts: dict[int, Array] = {}  # by donor
        self.asked: dict[int, Array] = {}  # the cells that each later shard has ghosts of

    def positions(self, objects: Array) -> Array:
        return self.origins[objects]

    def new_cells(self, dtype: type, fill: int) -> Array:
        """A cell for each activity, each ghost, and the end of a prefix that is empty."""
        count = self.count + sum(map(len, self.ghosts.values())) - CARRY
        return np.full(count, fill, dtype) if fill else np.zeros(count, dtype)

    def find_prefixes(self, block: slice) -> None:
        find_last_fits(
            self.ends, self.starts, self.group_bounds, block.start, block.stop, self.last_fits
        )

    def ask_donors(self, _: list[None], all_donors: list[dict[int, int]]) -> Mapping[int, Array]:
        """Make the ghosts, and send each donor the starts whose prefixes end there."""
        if not (donors := all_donors[self.index]):
            return {}
        guests = np.flatnonzero(self.last_fits[: self.group_bounds[1]] < 0)
        starts = np.concatenate([[INT64_MAX], self.starts[guests]])  # the carry comes first
        ghosts, questions = np.full(len(starts), CARRY + 1, np.int32), {}
        names, free = list(donors), CARRY - 1
        for owner, chosen in by_owner(np.array(list(donors.values())), starts):
            ghosts[chosen] = free - np.arange(len(chosen))
            ghosts[0], free = CARRY, free - len(chosen)
            self.ghosts[names[owner]], questions[names[owner]] = ghosts[chosen], starts[chosen]
        self.last_fits[guests] = ghosts[1:]
        return questions

    def keep_questions(self, inbox: Mapping[int, Array]) -> None:
        for asker, starts in inbox.items():
            first = self.group_bounds[-2]
            self.asked[asker] = first + self.ends[first:].searchsorted(starts, "right") - 1

    def ranks_by_position(self) -> Addressed:
        return Addressed(self.origins, self.ranks)

    def keep_ranks(self, ranks: Array) -> int:
        self.ranks = ranks
        return self.highest_rank()

    def highest_rank(self) -> int:
        return int(self.ranks.max(initial=0))

    def count_chosen(self) -> int:
        return int(np.count_nonzero(self.chosen))

    def chosen_positions(self) -> Array:
        return self.origins.compress(self.chosen)

    def chosen_rows(self) -> Rows:
        """The numbers of groups break no tie, since they depend on how the labels were read."""
        keys = [column[self.chosen] for column in (self.starts, self.ends, self.origins)]
        return Rows(keys, [], self.first)

    def keep_chosen(self, rows: Sorted) -> Array:
        return rows.keys[-1]


def arrange(run: Run, activities: Activities) -> Layout:
    count = len(activities.start)
    load_and_release(run, Columns, run.split(*activities), but=activities.weights)
    check_on_shards(run, activities)
    bounds, extents = sort(run, count, _rows, _keep_sorted)
    donors = [
        {
            donor: earlier.earliest_end
            for donor, earlier in enumerate(extents[:shard])
            if extent and earlier and earlier.last_group == extent.first_group
        }
        for shard, extent in enumerate(extents)
    ]
    map_blocks(
        run,
        Timeline.find_prefixes,
        run.plan.spread(count * _SECONDS_PER_SEARCH),
        combine=partial(Timeline.ask_donors, all_donors=donors),
        receive=Timeline.keep_questions,
    )
    return Layout(bounds, donors, any(extent.has_moved for extent in extents if extent))


def _rows(shard: Columns) -> Rows:
    (start, end, weights, groups), shard.columns = shard.columns, []  # to be freed once sorted
    keys = [end, start] if groups is None else [groups, end, start]
    return Rows(keys, [] if weights is None else [weights], shard.first)


def _keep_sorted(shard: Columns, rows: Sorted) -> Rebuilt:
    timeline = Timeline(shard, rows)
    if timeline.count == 0:
        return Rebuilt(timeline)
    first, last = rows.keys[0][[0, -1]].tolist() if len(rows.keys) > 2 else (0, 0)
    return Rebuilt(
        timeline, Extent(first, last, int(timeline.ends[timeline.group_bounds[-2]]), rows.has_moved)
    )


def read_choice(run: Run, layout: Layout, grouped: bool) -> tuple[Array, Array]:
    """The chosen positions in time order, and the ranks by position."""
    bounds = np.array(run.plan.bounds(int(layout.bounds[-1])))
    if layout.has_moved:
        highest = deliver(run, bounds, Timeline.ranks_by_position, Timeline.keep_ranks)
    else:
        highest = run.collect(Timeline.highest_rank)
    run.trace.phases = max(highest)
    ranks = run.column(attrgetter("ranks"))
    if grouped:  # then the shards' order is not yet the order in time
        count = sum(run.collect(Timeline.count_chosen))
        _, parts = sort(run, count, Timeline.chosen_rows, Timeline.keep_chosen)
    else:
        parts = run.collect(Timeline.chosen_positions)
    return np.concatenate(parts, dtype=np.int64), ranks
