"""Unweighted selection by contracting the pivot tree.

An activity's pivot is the one in its prefix that starts last, and its rank is one more than its
pivot's. So ranks are depths in the forest of pivots, and O(log n) rounds find them.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from phasedask.algorithms.activities.prefixes import find_latest_starts
from phasedask.algorithms.activities.recurrence import choose_greedily
from phasedask.algorithms.activities.timeline import Layout, Timeline
from phasedask.engine.run import Run, become
from phasedask.engine.step import Rebuilt
from phasedask.framework.shard import Stage
from phasedask.framework.stages.tour import ROOT, Subtrees, contract_forest
from phasedask.structures.jit import Array

Leader = tuple[int, int]  # a start, and the place in the order of the activity that has it


def choose(run: Run, layout: Layout) -> None:
    """Give every shard its activities' `ranks`, and which are `chosen`."""
    become(run, PivotForest)
    leaders = run.collect(PivotForest.leader)
    carried = [max((leaders[donor] for donor in donors), default=None) for donors in layout.donors]
    run.exchange(partial(PivotForest.share_pivots, carried=carried), PivotForest.keep_pivots)
    highest = contract_forest(run, layout.bounds, PivotForest.pivots, PivotForest.keep_depths)
    carries = [max((highest[donor] for donor in donors), default=0) for donors in layout.donors]
    run.collect(partial(_choose, carries))


class PivotForest(Stage[Timeline]):
    def __init__(self, host: Timeline) -> None:
        super().__init__(host)
        self.latest = host.new_cells(np.int32, ROOT)
        find_latest_starts(host.starts, host.group_bounds, self.latest)

    def leader(self) -> Leader:
        if self.count == 0:
            return 0, ROOT  # an empty shard is no donor
        leader = int(self.latest[self.count - 1])
        return int(self.host.starts[leader]), self.first + leader

    def share_pivots(self, carried: list[Leader | None]) -> Mapping[int, Array]:
        """`carried` is by shard: the leader among its donors."""
        timeline, latest, overtaken = self.host, self.latest[: self.count], 0
        if (leader := carried[self.index]) is not None:
            overtaken = int(
                timeline.starts[latest[: timeline.group_bounds[1]]].searchsorted(leader[0])
            )
            latest[:overtaken] = leader[1]
        latest[overtaken:] += self.first
        return {asker: latest[cells] for asker, cells in timeline.asked.items()}

    def keep_pivots(self, inbox: Mapping[int, Array]) -> None:
        for donor, pivots in inbox.items():
            self.latest[self.host.ghosts[donor]] = pivots

    def pivots(self) -> Array:
        return self.latest[self.host.last_fits]

    def keep_depths(self, subtrees: Subtrees) -> Rebuilt:
        """The summary is the highest rank in the last group."""
        timeline = self.host
        timeline.ranks = subtrees.depths() + 1
        return Rebuilt(
            timeline, int(timeline.ranks[timeline.group_bounds[-2] :].max()) if self.count else 0
        )


def _choose(carries: list[int], shard: Timeline) -> None:
    choose_greedily(shard.ranks, shard.group_bounds, carries[shard.index], shard.chosen)
