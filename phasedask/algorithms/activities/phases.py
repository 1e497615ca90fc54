"""The weighted recurrence as rounds.

Threads divide the groups among them and go through thin phases without a round. A thick phase gets
a round, in which they divide its frontier. A shard's first group waits for its donors, so one long
timeline passes from shard to shard, while groups that lie within a shard all run at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.activities import kernels
from phasedask.algorithms.activities.kernels import HEAD, SETTLED, TAIL, Recurrence
from phasedask.algorithms.activities.timeline import Layout, Timeline
from phasedask.algorithms.weights import is_real
from phasedask.engine.plan import Plan
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import Array
from phasedask.structures.multimap import new_multimap

_METHODS = {"auto": kernels.RUN, "range": kernels.RANGE, "pivot": kernels.PIVOT}
_SECONDS_PER_ACTIVITY = 8e-9
_SLICE = 1 << 20  # activities between two looks at the clock


def choose(run: Run, layout: Layout, method: str, is_weighted: bool) -> None:
    """Give every shard its activities' `ranks`, and which are `chosen`."""
    plan, thick = run.plan, run.plan.thick(_SECONDS_PER_ACTIVITY)
    states = run.round(Open(_METHODS[method]))
    while any(state.frontier for state in states):
        shared = [state.widest >= thick for state in states]
        partitions = [_partitions(plan, *each) for each in zip(states, shared, strict=True)]
        states = run.round(Phases(thick, shared), partitions)
        run.advance(layout.bounds[-1] - sum(s.unfinished for s in states), layout.bounds[-1])
    if not is_weighted:
        run.collect(_choose_greedily)
        return
    limit = INT64_MAX
    for shard in reversed(layout.held()):
        (limit,) = run.collect(partial(_walk_back, limit), only=[shard])
        limit = limit if layout.donors[shard] else INT64_MAX


class State(NamedTuple):
    frontier: int  # of all groups that are not waiting for a donor
    widest: int
    groups: int  # that have a frontier
    unfinished: int


def _partitions(plan: Plan, state: State, shared: bool) -> int:
    if shared:
        return min(plan.partitions(state.frontier * _SECONDS_PER_ACTIVITY), state.frontier)
    return min(plan.partitions(state.unfinished * _SECONDS_PER_ACTIVITY), state.groups)


class Maxima(NamedTuple):
    """A message: what a later shard's ghosts stand for."""

    best: Array
    most: Array


def _first_open(shard: Timeline) -> int:
    return 1 if shard.ghosts else 0


def _state(shard: Timeline) -> State:
    cursors = shard.stage.cursors
    sizes = (cursors[:, TAIL] - cursors[:, HEAD])[_first_open(shard) :]
    unfinished = int((shard.group_bounds[1:] - cursors[:, HEAD]).sum())
    return State(
        int(sizes.sum()), int(sizes.max(initial=0)), int(np.count_nonzero(sizes)), unfinished
    )


@dataclass(frozen=True)
class Open(Step[Timeline, State]):
    method: int

    def process(self, shard: Timeline, task: Task) -> int:
        count, bounds = len(shard.ends), shard.group_bounds
        best = np.empty(0, np.int64)
        if shard.weights is not None:
            best = shard.new_cells(np.int64, 0)
            best[:count] = shard.weights.view(np.int64)
        real, shard.weights = is_real(shard.weights), None
        waiters = count if self.method == kernels.PIVOT else 0
        state = shard.stage = Recurrence(
            bounds,
            shard.last_fits,
            best,
            shard.new_cells(np.int32, 0),
            shard.ranks,
            np.empty(0 if self.method == kernels.RUN else count, np.int32),
            new_multimap(waiters, waiters),
            np.repeat(bounds[:-1].astype(np.int32), 3).reshape(-1, 3),
            self.method,
            real,
        )
        scratch = state.most  # whose cells are all written before they are next read
        if self.method == kernels.PIVOT:
            kernels.find_latest_starts(shard.starts, bounds, scratch)
            kernels.file_pivots(state, scratch)
            if shard.plan.detail:
                shard.note_pivots(scratch)
        else:
            kernels.open_groups(state, scratch)
        return count

    def reconcile(self, shard: Timeline, inbox: Mapping[int, Any]) -> State:
        return _state(shard)


@dataclass(frozen=True)
class Phases(Step[Timeline, State]):
    thick: int
    shared: list[bool]  # by shard: whether this round is one phase, which its threads share

    def process(self, shard: Timeline, task: Task) -> int:
        state, first = shard.stage, _first_open(shard)
        if self.shared[shard.index]:
            return kernels.process_share(state, first, task.partition, task.partitions)
        share, finished = task.share(len(shard.ends)), 0
        group, end = shard.group_bounds.searchsorted([share.start, share.stop]).tolist()
        group = max(group, first)
        while group < end:
            group, count = kernels.run_phases(state, group, end, self.thick, _SLICE)
            finished += count
            if task.should_return():
                break
        return finished

    def send(self, shard: Timeline) -> Mapping[int, Maxima]:
        state: Recurrence = shard.stage
        if self.shared[shard.index]:
            kernels.advance_all(state, _first_open(shard))
        if state.cursors[-1, SETTLED] < len(shard.ends):
            return {}
        asked, shard.asked = shard.asked, {}
        best = state.best if len(state.best) else state.most
        return {asker: Maxima(best[at], state.most[at]) for asker, at in asked.items()}

    def reconcile(self, shard: Timeline, inbox: Mapping[int, Maxima]) -> State:
        for donor, (best, most) in inbox.items():
            ghosts = shard.ghosts.pop(donor)
            shard.stage.most[ghosts] = most
            if len(shard.stage.best):
                shard.stage.best[ghosts] = best
        return _state(shard)


def _choose_greedily(shard: Timeline) -> None:
    carry, shard.stage = int(shard.stage.most[kernels.CARRY]), None
    kernels.choose_greedily(shard.ranks, shard.group_bounds, carry, shard.chosen)


def _walk_back(limit: int, shard: Timeline) -> int:
    """The last group's choice has to end by `limit`. Returns the limit that the donors get."""
    bounds, state, shard.stage = shard.group_bounds, shard.stage, None
    entry = bounds[-2] + shard.ends[bounds[-2] :].searchsorted(limit, "right") - 1
    kernels.walk_back(state, int(entry), shard.chosen)
    earliest = shard.chosen[: bounds[1]].argmax()
    if shard.chosen[earliest]:
        return int(shard.starts[earliest])
    return limit if len(bounds) == 2 else INT64_MAX
