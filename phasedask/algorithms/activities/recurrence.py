"""The recurrence that the paper's two algorithms share, and the way back through it.

Every query of the paper's tree T_DP is for a prefix that has finished, so running maxima do its
job. An activity is settled once they have reached it. Groups do not depend on each other. Only a
shard's first group waits, for its donors, so one long timeline passes from shard to shard, while
groups that lie within a shard all run at once.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.activities.prefixes import CARRY, NOTHING
from phasedask.algorithms.activities.timeline import Layout, Timeline
from phasedask.engine.run import Run, become, next_stage, watch_ranks
from phasedask.engine.threads import shares, thread_map
from phasedask.engine.trace.snapshots import Snapshot
from phasedask.framework.loops import run_loop
from phasedask.framework.passes import fold
from phasedask.framework.phases import PhaseLoop
from phasedask.framework.shard import Stage
from phasedask.framework.weights import is_real
from phasedask.structures.bits import INT64_MAX, unsigned
from phasedask.structures.jit import Array, inline, kernel
from phasedask.structures.totals import extended

SECONDS_PER_ACTIVITY = 8e-9


class Cells(NamedTuple):
    group_bounds: Array
    last_fits: Array
    best: Array  # an activity's weight, then its total, and then the largest total up to it
    # Without weights `best` is empty, since totals are ranks.
    most: Array  # the largest rank up to each activity, which is positive once that is settled
    ranks: Array  # 0 until an activity has finished
    real: bool


@inline
def evaluate(cells: Cells, i: int) -> None:
    """Finish an activity whose prefix is settled."""
    last = cells.last_fits[i]
    if len(cells.best):
        cells.best[i] = extended(cells.best[last], cells.best[i], cells.real)
    cells.ranks[i] = cells.most[last] + 1


@inline
def settle(cells: Cells, group: int, first: int) -> int:
    """From a group's first unsettled activity, take the maxima past all that have finished."""
    end, (best, most) = cells.group_bounds[group + 1], maxima_before(cells, group, first)
    while first < end and cells.ranks[unsigned(first)]:
        i = unsigned(first)
        if len(cells.best):
            cells.best[i] = best = max(best, cells.best[i])
        cells.most[i] = most = max(most, cells.ranks[i])
        first += 1
    return first


@inline
def maxima_before(cells: Cells, group: int, i: int) -> tuple[int, int]:
    before = _cell_before(cells, group, i)
    return cells.best[before] if len(cells.best) else 0, cells.most[before]


@inline
def _cell_before(cells: Cells, group: int, i: int) -> int:
    if i > cells.group_bounds[group]:
        return i - 1
    return CARRY if group == 0 else NOTHING


@kernel
def _walk_back(cells: Cells, entry: int, chosen: Array) -> None:
    """Mark the best choice of each group. The last group's lies in the prefix up to `entry`."""
    groups = len(cells.group_bounds) - 1
    for group in range(groups):
        i = entry if group == groups - 1 else cells.group_bounds[group + 1] - 1
        while i >= cells.group_bounds[group]:
            if cells.best[i] > cells.best[_cell_before(cells, group, i)]:
                chosen[i] = True
                i = cells.last_fits[i]
            else:
                i -= 1


@kernel
def choose_greedily(ranks: Array, group_bounds: Array, carry: int, chosen: Array) -> None:
    """Mark the first activity of each rank, which is the choice of the earliest-end rule."""
    for group in range(len(group_bounds) - 1):
        most = carry if group == 0 else 0
        for i in range(unsigned(group_bounds[group]), unsigned(group_bounds[group + 1])):
            chosen[i] = ranks[i] > most
            most = max(most, ranks[i])


class Recurrence(Stage[Timeline]):
    def __init__(self, host: Timeline) -> None:
        super().__init__(host)
        best, real = np.empty(0, np.int64), is_real(host.weights)
        if host.weights is not None:
            best = host.new_cells(np.int64, 0)
            thread_map(partial(_copy_words, host.weights, best), shares(self.count))
            host.weights = None
        most = host.new_cells(np.int32, 0)
        self.cells = Cells(host.group_bounds, host.last_fits, best, most, host.ranks, real)

    @property
    def first_open(self) -> int:
        """The first group that waits for no donor."""
        return 1 if self.host.ghosts else 0

    def messages(self) -> Mapping[int, tuple[Array, Array]]:
        """The maxima that later shards have ghosts of, once the last group is settled."""
        most = self.cells.most
        if most[self.count - 1] <= 0:
            return {}
        asked, self.host.asked = self.host.asked, {}
        best = self.cells.best if len(self.cells.best) else most
        return {asker: (best[at], most[at]) for asker, at in asked.items()}

    def receive(self, inbox: Mapping[int, tuple[Array, Array]]) -> None:
        for donor, (best, most) in inbox.items():
            ghosts = self.host.ghosts.pop(donor)
            self.cells.most[ghosts] = most
            if len(self.cells.best):
                self.cells.best[ghosts] = best

    def snapshot(self) -> Snapshot:
        return Snapshot(self.host.origins[self.cells.ranks > 0])

    def ranks_of(self, objects: Array) -> Array:
        return self.cells.ranks[objects]

    def choose_greedily(self) -> None:
        cells = self.cells
        choose_greedily(cells.ranks, cells.group_bounds, int(cells.most[CARRY]), self.host.chosen)

    def walk_back(self, limit: int, donors: list[dict[int, int]]) -> int:
        """The last group's choice has to end by `limit`. Returns the limit that the donors get."""
        if self.count == 0:
            return limit
        timeline, bounds = self.host, self.host.group_bounds
        entry = bounds[-2] + timeline.ends[bounds[-2] :].searchsorted(limit, "right") - 1
        _walk_back(self.cells, int(entry), timeline.chosen)
        earliest = timeline.chosen[: bounds[1]].argmax()
        if donors[self.index] and timeline.chosen[earliest]:
            return int(timeline.starts[earliest])
        return limit if donors[self.index] and len(bounds) == 2 else INT64_MAX


def _copy_words(weights: Array, best: Array, cut: slice) -> None:
    best[cut] = weights[cut].view(np.int64)


class RecurrencePhases(PhaseLoop[Recurrence]):
    """What the two types of algorithm have in common."""

    seconds_per_object = SECONDS_PER_ACTIVITY

    @abstractmethod
    def open_first_group(self) -> None:
        """Its donors have all been heard."""

    def send(self) -> Mapping[int, tuple[Array, Array]]:
        return self.host.messages()

    def receive(self, inbox: Mapping[int, tuple[Array, Array]]) -> None:
        self.host.receive(inbox)
        if inbox and self.host.first_open == 0:
            self.open_first_group()


def choose(
    run: Run, layout: Layout, method: Callable[[Recurrence], RecurrencePhases], is_weighted: bool
) -> None:
    """Give every `Timeline` its activities' `ranks`, and which are `chosen`."""
    count = layout.bounds[-1]
    watch_ranks(run, int(count))
    next_stage(run, 0.5)
    become(run, Recurrence)
    become(run, method)
    run_loop(run, "Phases", run.plan.spread(count * SECONDS_PER_ACTIVITY), count)
    become(run, Stage.leave)
    if is_weighted:
        fold(run, partial(Recurrence.walk_back, donors=layout.donors), INT64_MAX, backwards=True)
    else:
        run.collect(Recurrence.choose_greedily)
    become(run, Stage.leave)
