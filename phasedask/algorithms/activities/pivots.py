"""Activity selection as a Type 2 algorithm.

An activity's pivot is the one in its prefix that starts last. None there has a higher rank, so once
the pivot has finished, the activity is ready, and it never needs another.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from phasedask.algorithms.activities.prefixes import find_latest_starts
from phasedask.algorithms.activities.recurrence import (
    SECONDS_PER_ACTIVITY,
    Cells,
    Recurrence,
    evaluate,
    settle,
)
from phasedask.framework.pivots import CompiledPivotLoop
from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, kernel
from phasedask.structures.pivots import READY, Pivots, run_thin_phases
from phasedask.structures.search_index import lower_bound


@kernel
def _find_pivots(cells: Cells, latest: Array) -> None:
    """In place of the latest start up to each activity, put that of its prefix."""
    for i in range(len(latest) - 1, -1, -1):
        latest[i] = latest[unsigned(cells.last_fits[i])] if cells.last_fits[i] >= 0 else READY


@kernel
def _attempt(cells: Cells, todo: Array, found: Array) -> int:
    for k in range(len(todo)):
        evaluate(cells, unsigned(todo[k]))
        found[k] = READY
    return len(todo)


@kernel
def _finish(cells: Cells, frontier: Array) -> None:
    """Settle from each activity that is the first unsettled one of its group."""
    for i in frontier:
        if cells.most[i] == 0 and (cells.most[i - 1] or cells.last_fits[i] < 0):
            group = lower_bound(cells.group_bounds, 0, len(cells.group_bounds), i + 1) - 1
            if i == cells.group_bounds[group] or cells.most[i - 1]:
                settle(cells, group, i)


@kernel
def _run_phases(cells: Cells, pivots: Pivots, budget: int, thick: int) -> int:
    return run_thin_phases(_attempt, _finish, cells, pivots, budget, thick)


class ByPivots(CompiledPivotLoop[Recurrence]):
    seconds_per_object = SECONDS_PER_ACTIVITY

    def __init__(self, host: Recurrence) -> None:
        super().__init__(host, host.count)
        cells, pivots = host.cells, np.empty(self.count, np.int32)
        find_latest_starts(host.host.starts, cells.group_bounds, pivots)
        _find_pivots(cells, pivots)
        self.wait_for(pivots)
        free = np.flatnonzero(pivots == READY)
        # Those of the first group may yet wait for its donors.
        self.held, due = np.split(free, [free.searchsorted(cells.group_bounds[host.first_open])])
        self.release(due)

    def attempt(self, todo: Array, found: Array) -> int:
        return _attempt(self.host.cells, todo, found)

    def finish(self, frontier: Array) -> None:
        _finish(self.host.cells, frontier)

    def run_phases(self, budget: int, thick: int) -> int:
        return _run_phases(self.host.cells, self.pivots, budget, thick)

    def messages(self) -> Mapping[int, Any]:
        return self.host.messages()

    def receive(self, inbox: Mapping[int, Any]) -> None:
        self.host.receive(inbox)
        if inbox and self.host.first_open == 0:
            self.release(self.held)
