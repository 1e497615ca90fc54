"""A wavefront of tiles, each of which needs the one before it in its block and in its band.

            shard 0         shard 1
bands ^   |  2 |  3 |     |  2 |  3 |      threads take a round's tiles by diagonals
      |   |  1 |  2 | --> |  1 |  2 |      a band's border goes down the pipeline of shards
      +-----------------------------> blocks
"""

import itertools
import math
import threading
from abc import abstractmethod
from typing import Any, Generic, TypeVar

from phasedask.engine.plan import Plan
from phasedask.engine.step import FUSED_SECONDS, Task
from phasedask.framework.loops import Loop
from phasedask.framework.pipeline import Pipeline
from phasedask.framework.shard import Host

Border = TypeVar("Border")


class Tiling(Pipeline[Host, dict[int, Border]], Generic[Host, Border]):
    """An algorithm writes two methods. A border is what the blocks so far mean for a band."""

    def __init__(self, host: Host, blocks: int, bands: int, seconds: float) -> None:
        super().__init__(host)
        self.blocks, self.bands, self.bands_taken = blocks, bands, 0
        portions = _portions(self.plan, bands, seconds)
        self._ends = iter([bands * own // portions for own in range(1, portions + 1)])

    @abstractmethod
    def first_border(self, band: int) -> Border: ...

    @abstractmethod
    def sweep(self, block: int, band: int, border: Border) -> tuple[int, Border]:
        """Do one tile. Returns its number of objects, and the border after it."""

    def take(self, bands: list[dict[int, Border]]) -> Loop[Any]:
        borders = {band: border for own in bands for band, border in own.items()}
        if not borders:
            new = range(self.bands_taken, next(self._ends))
            borders = {band: self.first_border(band) for band in new}
        self.bands_taken += len(borders)
        return _Tiles(self, borders)

    def is_spent(self) -> bool:
        return self.bands_taken == self.bands

    def progress(self) -> float:
        return self.bands_taken


def _portions(plan: Plan, bands: int, seconds: float) -> int:
    """A round takes one portion of the bands. Later shards wait for the first, so that is short."""
    if not plan.fuse:
        return bands
    threads = plan.partitions(each := seconds / plan.shards)
    for_shards = max(min(4 * (plan.shards - 1), each / plan.band_seconds), plan.shards)
    for_progress = min(each / threads / FUSED_SECONDS, bands // threads)  # a band for each thread
    return min(math.ceil(max(for_shards, for_progress)), bands)


class _Tiles(Loop[Tiling[Any, Any]]):
    """Those of some bands, which take one round."""

    def __init__(self, host: Tiling[Any, Any], borders: dict[int, Any]) -> None:
        super().__init__(host)
        tiles = sorted(itertools.product(range(host.blocks), borders), key=sum)
        self.borders, self.claims = borders, iter(tiles)
        self.swept, self.has_failed = {tile: threading.Event() for tile in tiles}, False

    def partitions(self) -> int:
        return sum(not tile.is_set() for tile in self.swept.values())

    def work(self, task: Task) -> int:
        count = 0
        # Tiles are claimed in order, so those that one waits for are always running.
        for block, band in self.claims:
            try:
                for needed in ((block - 1, band), (block, band - 1)):
                    if needed in self.swept:
                        self.swept[needed].wait()
                if not (task.cancelled.is_set() or self.has_failed):
                    objects, self.borders[band] = self.host.sweep(block, band, self.borders[band])
                    count += objects
            except BaseException:
                self.has_failed = True
                raise
            finally:  # an error here must not leave the next tiles waiting
                self.swept[block, band].set()
        return count

    def summary(self) -> dict[int, Any]:
        return self.borders
