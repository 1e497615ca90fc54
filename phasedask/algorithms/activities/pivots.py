"""Activity selection as a Type 2 algorithm.

An activity's pivot is the one in its prefix that starts last. None there has a higher rank, so once
the pivot has finished, the activity is ready. Each is therefore tried at most twice.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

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


class Waiting(NamedTuple):
    cells: Cells  # until an activity is settled, its `most` is ~(the latest to start up to it)
    groups: Array  # of each activity


@kernel
def _attempt(waiting: Waiting, todo: Array, found: Array) -> int:
    cells, ready = waiting.cells, 0
    for k in range(len(todo)):
        most = cells.most[cells.last_fits[unsigned(todo[k])]]
        found[k] = ~most if most < 0 else READY
        if most >= 0:
            evaluate(cells, unsigned(todo[k]))
            ready += 1
    return ready


@kernel
def _finish(waiting: Waiting, frontier: Array) -> None:
    cells = waiting.cells
    for i in frontier:
        if cells.most[i] < 0 and (
            cells.most[i - 1] > 0 or i == cells.group_bounds[waiting.groups[i]]
        ):
            settle(cells, waiting.groups[i], i)


@kernel
def _run_phases(waiting: Waiting, pivots: Pivots, budget: int, thick: int) -> int:
    return run_thin_phases(_attempt, _finish, waiting, pivots, budget, thick)


class ByPivots(CompiledPivotLoop[Recurrence]):
    seconds_per_object = SECONDS_PER_ACTIVITY

    def __init__(self, host: Recurrence) -> None:
        super().__init__(host, host.count)
        bounds, latest = host.cells.group_bounds, host.cells.most[: self.count]
        find_latest_starts(host.host.starts, bounds, latest)
        np.invert(latest, out=latest)
        groups = np.repeat(np.arange(len(bounds) - 1, dtype=np.int32), np.diff(bounds))
        self.waiting = Waiting(host.cells, groups)
        self.release(np.arange(bounds[host.first_open], self.count, dtype=np.int32))

    def attempt(self, todo: Array, found: Array) -> int:
        return _attempt(self.waiting, todo, found)

    def finish(self, frontier: Array) -> None:
        _finish(self.waiting, frontier)

    def run_phases(self, budget: int, thick: int) -> int:
        return _run_phases(self.waiting, self.pivots, budget, thick)

    def messages(self) -> Mapping[int, Any]:
        return self.host.messages()

    def receive(self, inbox: Mapping[int, Any]) -> None:
        self.host.receive(inbox)
        if inbox and self.host.first_open == 0:
            self.release(np.arange(self.host.cells.group_bounds[1], dtype=np.int32))
