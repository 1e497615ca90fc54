"""The Type 2 case of the phase loop, for objects that cannot tell in which phase they are ready.

Each object waits in a multi-map for one unfinished blocker, its pivot:

    while there are objects to try:
        try each in parallel: it is ready and gets its value, or else it gets a new pivot
        file those that wait under their pivots
        the next to be tried are those that waited for the ready ones
"""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from phasedask.engine.step import Task
from phasedask.engine.trace.snapshots import Snapshot
from phasedask.framework.phases import PhaseLoop
from phasedask.framework.shard import Host
from phasedask.structures import pivots
from phasedask.structures.jit import Array
from phasedask.structures.pivots import FINISHED, READY, TODO


class PivotLoop(PhaseLoop[Host]):
    """An algorithm writes `attempt` and `finish`, and gives each object a pivot or releases it."""

    block = 1 << 14

    def __init__(self, host: Host, objects: int) -> None:
        super().__init__(host)
        self.pivots = pivots.new_pivots(objects)
        self._pairs: list[tuple[int, int]] = []  # of (object, pivot), for a detailed trace

    @abstractmethod
    def attempt(self, todo: Array, found: Array) -> int:
        """Put in `found` each object's pivot, or READY once it has its value. Count the ready."""

    @abstractmethod
    def finish(self, frontier: Array) -> None:
        """Make these objects block no others."""

    def release(self, objects: Array) -> None:
        """Have these objects tried for the first time."""
        pivots.add_todo(self.pivots, objects)

    def wait_for(self, known: Array) -> None:
        """Give each object the first pivot that is known of it, unless that is READY."""
        pivots.file_all(self.pivots, known)
        if self.plan.detail:
            self._note_pivots(np.arange(len(known)), known)

    def wake(self, finished: Array) -> None:
        """Have the objects that wait for these tried again."""
        pivots.wake(self.pivots, finished)

    @property
    def finished(self) -> Array:
        """In the order in which they did."""
        return self.pivots.finished[: self.pivots.counts[FINISHED]]

    def frontier_size(self) -> int:
        return int(self.pivots.counts[TODO])

    def process(self, block: slice, task: Task) -> int:
        task.counters["wakeups"] += block.stop - block.start
        return self.attempt(self.pivots.todo[block], self.pivots.found[block])

    def advance(self) -> None:
        if self.plan.detail:
            tried = slice(self.frontier_size())
            self._note_pivots(self.pivots.todo[tried], self.pivots.found[tried])
        first = pivots.end_phase(self.pivots)
        self.finish(self.finished[first:])
        self.wake(self.finished[first:])

    def progress(self) -> float:
        return len(self.finished)

    def snapshot(self) -> Snapshot:
        return Snapshot(self.positions(self.finished), self._pairs)

    def _note_pivots(self, tried: Array, found: Array) -> None:
        ends = (self.positions(own[found != READY]).tolist() for own in (tried, found))
        self._pairs += zip(*ends, strict=True)


class CompiledPivotLoop(PivotLoop[Host]):
    """One whose thin phases run inside a kernel, since Python takes microseconds for each."""

    @abstractmethod
    def run_phases(self, budget: int, thick: int) -> int:
        """Call a kernel that does `pivots.run_thin_phases`."""

    def thin_phases(self, task: Task) -> Iterator[int]:
        if self.plan.detail:  # which notes the pivots of every phase
            yield from super().thin_phases(task)
            return
        before = len(self.finished)
        while attempts := self.run_phases(self.block, self.thick):
            task.counters["wakeups"] += attempts
            yield len(self.finished) - before
            before = len(self.finished)
