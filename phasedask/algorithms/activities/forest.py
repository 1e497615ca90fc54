"""Unweighted selection by contracting the pivot tree.

An activity's pivot is the one in its prefix that starts last, and its rank is one more than its
pivot's. So ranks are depths in the forest of pivots, and O(log n) rounds find them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from phasedask.algorithms.activities import kernels
from phasedask.algorithms.activities.timeline import Layout, Timeline
from phasedask.algorithms.stages.tour import ROOT, Subtrees, contract_forest
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.structures.jit import Array

Leader = tuple[int, int]  # a start, and the place in the order of the activity that has it


def choose(run: Run, layout: Layout) -> None:
    """Give every shard its activities' `ranks`, and which are `chosen`."""
    leaders = run.round(FindLeaders())
    run.round(SharePivots([max((leaders[d] for d in own), default=None) for own in layout.donors]))
    highest = contract_forest(run, layout.bounds, _pivots, _keep_depths)
    carries = [max((highest[donor] for donor in own), default=0) for own in layout.donors]
    run.collect(partial(_choose, carries))


class FindLeaders(Step[Timeline, Leader]):
    def process(self, shard: Timeline, task: Task) -> int:
        shard.stage = shard.new_cells(np.int32, ROOT)
        kernels.find_latest_starts(shard.starts, shard.group_bounds, shard.stage)
        return len(shard.starts)

    def reconcile(self, shard: Timeline, inbox: Mapping[int, Any]) -> Leader:
        if len(shard.starts) == 0:
            return 0, ROOT  # an empty shard is no donor
        leader = int(shard.stage[len(shard.starts) - 1])
        return int(shard.starts[leader]), shard.first + leader


@dataclass(frozen=True)
class SharePivots(Step[Timeline, None]):
    carried: list[Leader | None]  # by shard: the leader among its donors

    def send(self, shard: Timeline) -> Mapping[int, Array]:
        latest, overtaken = shard.stage[: len(shard.starts)], 0
        if (carried := self.carried[shard.index]) is not None:
            overtaken = shard.starts[latest[: shard.group_bounds[1]]].searchsorted(carried[0])
            latest[:overtaken] = carried[1]
        latest[overtaken:] += shard.first
        return {asker: latest[cells] for asker, cells in shard.asked.items()}

    def reconcile(self, shard: Timeline, inbox: Mapping[int, Array]) -> None:
        for donor, pivots in inbox.items():
            shard.stage[shard.ghosts[donor]] = pivots


def _pivots(shard: Timeline) -> Array:
    return shard.stage[shard.last_fits]


def _keep_depths(shard: Timeline, subtrees: Subtrees) -> int:
    """Returns the highest rank in the last group."""
    shard.ranks = subtrees.depths() + 1
    return int(shard.ranks[shard.group_bounds[-2] :].max()) if len(shard.ranks) else 0


def _choose(carries: list[int], shard: Timeline) -> None:
    kernels.choose_greedily(shard.ranks, shard.group_bounds, carries[shard.index], shard.chosen)
