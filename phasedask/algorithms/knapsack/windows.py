"""The unbounded knapsack as a Type 1 algorithm, on one band of states.

    for each window of states that is as wide as the lightest item:
        each state gets the best of (the state one item lighter, plus that item), in parallel

A window seldom pays for a round. So a fused run leaves the order to `kernels.fill`, whose threads
take tiles, and wait only for the window before.
"""

from collections.abc import Iterator

from phasedask.algorithms.knapsack import kernels
from phasedask.algorithms.knapsack.kernels import CLAIMED, FINISHED, TILE, Band
from phasedask.engine.step import Task
from phasedask.framework.phases import PhaseLoop
from phasedask.framework.shard import Host
from phasedask.structures.search_index import aligned

SECONDS_PER_STATE = 4e-9
_SECONDS_PER_STEP = 2e-10  # one item tried at one state


def seconds_per_state(items: float) -> float:
    return SECONDS_PER_STATE + items * _SECONDS_PER_STEP


class Windows(PhaseLoop[Host]):
    block = TILE

    def __init__(self, host: Host, band: Band, window: int, threads: int) -> None:
        super().__init__(host)
        self.band, self.window, self.threads = band, window, threads
        self.seconds_per_object = seconds_per_state(len(band.weights))

    def frontier_size(self) -> int:
        return min(self.window, len(self.band.states) - int(self.band.progress[FINISHED]))

    def process(self, block: slice, task: Task) -> int:
        first, row = (
            int(self.band.progress[FINISHED]) + block.start,
            aligned(block.stop - block.start),
        )
        kernels.improve(self.band, first, row, 0)
        return len(row)

    def advance(self) -> None:
        self.band.progress[[CLAIMED, FINISHED]] += self.frontier_size()

    def is_thick(self) -> bool:
        return not self.plan.fuse

    def thin_partitions(self) -> int:
        """A window of one tile would leave other threads nothing but waiting."""
        return 1 if self.band.reach < 2 * self.band.tile else self.threads

    def thin_phases(self, task: Task) -> Iterator[int]:
        """The whole band at once, which keeps the shards of the pipeline in step."""
        row, budget = aligned(self.band.tile), 1 + (1 << 26) // (len(self.band.weights) + 16)
        filled = 0
        while not task.cancelled.is_set() and (states := kernels.fill(self.band, row, budget)):
            filled += states
        yield filled
