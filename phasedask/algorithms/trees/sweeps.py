"""Depths and subtree sums by plain sweeps, for a forest whose links mostly point one way.

Each shard sweeps its nodes in the direction that suits more of its links. A link that points the
other way, or to another shard, is cut. It is an exit, which a row of siblings shares. The exits are
a small forest of their own, the skeleton:

    nodes      0 <- 1 <- 2  |  3 <- 4  |  5 <- 6        3 hangs from 2 by exit a, 5 from 4 by b
    skeleton               a     <-   b                 a spans 3 steps, and b spans 2

Only the skeleton is contracted, so rounds stay O(log n). Sweeps then spread its results.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from phasedask import arrays
from phasedask.algorithms.stages import tour
from phasedask.algorithms.stages.routing import Addressed, by_owner, fetch
from phasedask.algorithms.trees import sweep_kernels as kernels
from phasedask.algorithms.trees import totals
from phasedask.algorithms.trees.links import Keep, Links, Read
from phasedask.algorithms.trees.sweep_kernels import Course
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.structures.jit import Array

_NODES_PER_EXIT = 16  # with fewer, contracting them all is as quick
_SECONDS_TO_SURVEY = 1e-9

Stretch = Callable[[int, int, int], int]  # a kernel's start, end and exit


@dataclass(frozen=True)
class Swept:
    """A forest whose depths have been found."""

    run: Run
    bounds: Array
    exit_bounds: Array

    def sum_subtrees(self, read: Read, keep: Keep) -> None:
        if self.exit_bounds[-1]:
            self.run.round(Sweep(partial(_ascend, read)))
            totals.sum_subtrees(self.run, self.exit_bounds, attrgetter("at_exits"), _keep_at_exits)
            self.run.exchange(partial(_send_through_exits, self.bounds), _keep_arrivals)
        self.run.round(Sweep(partial(_ascend, read), partial(_hand_over, keep)))


def find_depths(run: Run, bounds: Array) -> Swept | None:
    """Give every shard its `depths`. Returns None if there are too many exits, or a cycle."""
    if not run.plan.fuse:
        return None
    most_exits = sum(run.round(Survey(), run.plan.spread(bounds[-1] * _SECONDS_TO_SURVEY)))
    if most_exits * _NODES_PER_EXIT > bounds[-1]:
        return None
    exit_bounds = np.zeros_like(bounds)
    if most_exits:
        exit_bounds = arrays.offsets(run.round(Sweep(_list_exits, _count_exits)))
        if not _contract_skeleton(run, bounds, exit_bounds):
            return None
    run.round(Sweep(_find_depths))
    return Swept(run, bounds, exit_bounds)


def _contract_skeleton(run: Run, bounds: Array, exit_bounds: Array) -> bool:
    """Leave in `at_exits` the depth of the nodes that take each. Returns False on a cycle."""
    exits, cells = attrgetter("course.exits"), attrgetter("depths")
    run.round(Sweep(partial(_find_exits_above, exit_bounds)))
    fetch(run, bounds, exits, cells, _keep_at_exits)
    stuck = tour.contract_forest(run, exit_bounds, attrgetter("at_exits"), Links.keep_subtrees)
    if any(own is not None for own in stuck):
        return False
    run.round(Sweep(_count_steps_to_exits))
    fetch(run, bounds, exits, cells, _keep_at_exits)
    totals.sum_paths(run, exit_bounds, _spans, _keep_at_exits)
    return True


class Survey(Step[Links, int]):
    """Choose each shard's direction. The summary is at least the number of its exits."""

    def prepare(self, shard: Links) -> None:
        shard.stage = [(0, 0)]

    def process(self, shard: Links, task: Task) -> int:
        parents = shard.links()
        for block in task.blocks(len(parents), 1 << 18):
            shard.stage.append(kernels.survey(parents, shard.first, block.start, block.stop))
        return len(task.share(len(parents)))

    def reconcile(self, shard: Links, inbox: Mapping[int, Any]) -> int:
        (rising, falling), nothing = np.sum(shard.stage, axis=0).tolist(), np.empty(0, np.int32)
        shard.course = Course(shard.links(), shard.first, 1 if rising <= falling else -1, nothing)
        shard.at_exits, shard.stage = nothing, min(rising, falling)
        return shard.stage


@dataclass(frozen=True)
class Sweep(Step[Links, Any]):
    """One task takes each shard through its nodes, with the kernel that `begin` sets up."""

    begin: Callable[[Links], Stretch]
    end: Callable[[Links], Any] | None = None

    def process(self, shard: Links, task: Task) -> int:
        stretch, shard.last_exit = self.begin(shard), -1
        for block in task.blocks(len(shard.links()), 1 << 18):
            shard.last_exit = stretch(block.start, block.stop, shard.last_exit)
        return len(shard.links())

    def reconcile(self, shard: Links, inbox: Mapping[int, Any]) -> Any:
        return self.end and self.end(shard)


def _list_exits(shard: Links) -> Stretch:
    shard.course = shard.course._replace(exits=np.empty(shard.stage, np.int32))
    return partial(kernels.list_exits, shard.course)


def _count_exits(shard: Links) -> int:
    shard.course = shard.course._replace(exits=shard.course.exits[: shard.last_exit + 1])
    return len(shard.course.exits)


def _descend(shard: Links, at_root: int, at_exits: Array, growth: int) -> Stretch:
    """All descents write to the room for the depths."""
    if len(shard.depths) != len(shard.links()):
        shard.depths = np.empty(len(shard.links()), np.int32)
    seeds = at_exits.astype(np.int32)
    return partial(kernels.descend, shard.course, at_root, seeds, growth, shard.depths)


def _find_exits_above(exit_bounds: Array, shard: Links) -> Stretch:
    return _descend(shard, tour.ROOT, np.arange(*exit_bounds[shard.index :][:2]), 0)


def _count_steps_to_exits(shard: Links) -> Stretch:
    return _descend(shard, 0, np.zeros_like(shard.course.exits), 1)


def _find_depths(shard: Links) -> Stretch:
    return _descend(shard, 0, shard.at_exits, 1)


def _keep_at_exits(shard: Links, values: Array) -> None:
    shard.at_exits = values


def _spans(shard: Links) -> Array:
    return np.add(shard.at_exits, 1, dtype=np.int64)


def _ascend(read: Read, shard: Links) -> Stretch:
    shard.rising_sums = np.require(read(shard), requirements="W")
    while shard.arrivals:
        np.add.at(shard.rising_sums, *shard.arrivals.pop())
    shard.at_exits = np.zeros(len(shard.course.exits), np.int64)
    return partial(kernels.ascend, shard.course, shard.rising_sums, shard.at_exits)


def _send_through_exits(bounds: Array, shard: Links) -> Mapping[int, Addressed]:
    exits = shard.course.exits
    del shard.rising_sums
    return {
        owner: Addressed(exits[chosen] - np.int32(bounds[owner]), shard.at_exits[chosen])
        for owner, chosen in by_owner(bounds[:-1], exits)
    }


def _keep_arrivals(shard: Links, inbox: Mapping[int, Addressed]) -> None:
    shard.arrivals = list(inbox.values())


def _hand_over(keep: Keep, shard: Links) -> None:
    keep(shard, shard.rising_sums)
    del shard.rising_sums
