"""The Type 2 case of the phase loop, for objects that cannot tell in which phase they are ready.

Each object waits in a multi-map for one unfinished blocker, its pivot:

    while there are objects to try:
        try each in parallel: it is ready and gets its value, or else it gets a new pivot
        file those that wait under their pivots
        the next to be tried are those that waited for the ready ones
"""

from phasedask.engine.step import Task
from phasedask.engine.trace.snapshots import Snapshot
from phasedask.framework.phases import PhaseLoop
from phasedask.framework.shard import Host
from phasedask.structures import pivots
from phasedask.structures.jit import Array
from phasedask.structures.pivots import FILED, FINISHED, TODO, TRIED


class PivotLoop(PhaseLoop[Host]):
    """An algorithm gives each object a pivot or releases it, and its kernel calls `run_pivots`."""

    def __init__(self, host: Host, objects: int) -> None:
        super().__init__(host)
        self.pivots = pivots.new_pivots(objects, self.plan.detail)

    def release(self, objects: Array) -> None:
        """Have these objects tried for the first time."""
        pivots.add_todo(self.pivots, objects)

    @property
    def finished(self) -> Array:
        """In the order in which they did."""
        return self.pivots.finished[: self.pivots.counts[FINISHED]]

    def frontier_size(self) -> int:
        return int(self.pivots.counts[TODO])

    def prepare(self) -> None:
        super().prepare()
        self.pivots.counts[TRIED] = 0

    def work(self, task: Task) -> int:
        finished = super().work(task)
        if task.partition == 0:  # no task returns before the round's last phase has ended
            task.counters["wakeups"] += int(self.pivots.counts[TRIED])
        return finished

    def progress(self) -> float:
        return len(self.finished)

    def snapshot(self) -> Snapshot:
        waiters, awaited = self.positions(self.pivots.filed[: self.pivots.counts[FILED]]).T.tolist()
        return Snapshot(self.positions(self.finished), [*zip(waiters, awaited, strict=True)])
