"""Activity selection as a Type 2 algorithm.

An activity's pivot is the one in its prefix that starts last. None there has a higher rank, so once
the pivot has finished, the activity is ready, and it never needs another.
"""

import numpy as np

from phasedask.algorithms.activities.prefixes import find_latest_starts
from phasedask.algorithms.activities.recurrence import (
    Cells,
    Recurrence,
    RecurrencePhases,
    evaluate,
    settle,
)
from phasedask.framework.pivots import PivotLoop
from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, inline, kernel
from phasedask.structures.phase_loop import Hand
from phasedask.structures.pivots import READY, Pivots, file_all, run_pivots
from phasedask.structures.search_index import lower_bound


@kernel
def _find_pivots(cells: Cells, latest: Array) -> None:
    """In place of the latest start up to each activity, put that of its prefix."""
    for i in range(len(latest) - 1, -1, -1):
        latest[i] = latest[unsigned(cells.last_fits[i])] if cells.last_fits[i] >= 0 else READY


@inline
def _attempt(cells: Cells, i: int, later: int) -> int:
    evaluate(cells, unsigned(i))
    return READY


@inline
def _finish(cells: Cells, i: int) -> None:
    """Settle from an activity that is the first unsettled one of its group."""
    if cells.most[i] == 0 and (cells.most[i - 1] or cells.last_fits[i] < 0):
        group = lower_bound(cells.group_bounds, 0, len(cells.group_bounds), i + 1) - 1
        if i == cells.group_bounds[group] or cells.most[i - 1]:
            settle(cells, group, i)


@kernel
def _run_phases(cells: Cells, pivots: Pivots, hand: Hand) -> int:
    return run_pivots(_attempt, _finish, cells, pivots, hand)


class ByPivots(PivotLoop[Recurrence], RecurrencePhases):
    def __init__(self, host: Recurrence) -> None:
        super().__init__(host, host.count)
        cells, pivots = host.cells, np.empty(self.count, np.int32)
        find_latest_starts(host.host.starts, cells.group_bounds, pivots)
        _find_pivots(cells, pivots)
        file_all(self.pivots, pivots)
        free = np.flatnonzero(pivots == READY)
        # Those of the first group may yet wait for its donors.
        self.held, due = np.split(free, [free.searchsorted(cells.group_bounds[host.first_open])])
        self.release(due)

    def run_kernel(self, hand: Hand) -> int:
        return _run_phases(self.host.cells, self.pivots, hand)

    def open_first_group(self) -> None:
        self.release(self.held)
