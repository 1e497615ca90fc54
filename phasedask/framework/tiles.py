"""A wavefront of tiles, each of which needs the one before it in its block and in its band.

            shard 0         shard 1
bands ^   |  2 |  3 |     |  2 |  3 |      threads take a round's tiles by diagonals
      |   |  1 |  2 | --> |  1 |  2 |      a band's border goes down the pipeline of shards
      +-----------------------------> blocks
"""

import math
import time
from abc import abstractmethod
from typing import Any, Generic, TypeVar

from phasedask.engine.plan import Plan
from phasedask.engine.step import FUSED_SECONDS, Task
from phasedask.framework.loops import Loop
from phasedask.framework.phases import OrderedLoop
from phasedask.framework.pipeline import Pipeline
from phasedask.framework.shard import Host
from phasedask.structures.phase_loop import Hand, wait_for_earlier

Border = TypeVar("Border")


class Tiling(Pipeline[Host, dict[int, Border]], Generic[Host, Border]):
    """An algorithm writes two methods. A border is what the blocks so far mean for a band."""

    longest_round = math.inf  # seconds, after which the rest of a portion waits for the next

    def __init__(self, host: Host, blocks: int, bands: int, seconds: float) -> None:
        super().__init__(host)
        self.blocks, self.bands, self.bands_taken = blocks, bands, 0
        portions = _portions(self.plan, bands, seconds)
        self._ends = iter([bands * portion // portions for portion in range(1, portions + 1)])

    def blocks_of(self, band: int) -> range:
        """Those whose tiles have work. The border passes the others by."""
        return range(self.blocks)

    @abstractmethod
    def first_border(self, band: int) -> Border: ...

    @abstractmethod
    def sweep(self, block: int, band: int, border: Border) -> tuple[int, Border]:
        """Do one tile. Returns its number of objects, and the border after it."""

    def take(self, bands: list[dict[int, Border]]) -> Loop[Any]:
        borders = {band: border for passed in bands for band, border in passed.items()}
        if not borders:
            new = range(self.bands_taken, next(self._ends))
            borders = {band: self.first_border(band) for band in new}
        self.bands_taken += len(borders)
        return _Tiles(self, borders)

    def is_spent(self) -> bool:
        return self.bands_taken == self.bands

    def progress(self) -> float:
        tiles = self._current
        return self.bands_taken - (tiles.bands_left() if isinstance(tiles, _Tiles) else 0)


def _portions(plan: Plan, bands: int, seconds: float) -> int:
    """A round takes one portion of the bands. Later shards wait for the first, so that is short."""
    if not plan.fuse:
        return bands
    threads = plan.partitions(each := seconds / plan.shards)
    for_shards = max(min(4 * (plan.shards - 1), each / plan.band_seconds), plan.shards)
    for_progress = min(each / threads / FUSED_SECONDS, bands // threads)  # a band for each thread
    return min(math.ceil(max(for_shards, for_progress)), bands)


class _Tiles(OrderedLoop[Tiling[Any, Any]]):
    """Those of some bands, which mostly take one round."""

    def __init__(self, host: Tiling[Any, Any], borders: dict[int, Any]) -> None:
        self.borders = borders
        self.tiles = sorted(((b, band) for band in borders for b in host.blocks_of(band)), key=sum)
        self.ends = {tile: end for end, tile in enumerate(self.tiles, 1)}
        super().__init__(host, len(self.tiles))

    def work(self, task: Task) -> int:
        return self.one_by_one(task, self._sweep)

    def prepare(self) -> None:
        self._deadline = time.monotonic() + self.host.longest_round

    def is_due(self, task: Task) -> bool:
        return time.monotonic() > self._deadline

    def bands_left(self) -> float:
        return len(self.borders) * self.partitions() / max(len(self.tiles), 1)

    def summary(self) -> dict[int, Any]:
        return self.borders

    def _sweep(self, position: int, hand: Hand) -> int:
        block, band = self.tiles[position]
        needed = max(self.ends.get(tile, 0) for tile in ((block - 1, band), (block, band - 1)))
        if not wait_for_earlier(hand, needed):
            return 0
        objects, self.borders[band] = self.host.sweep(block, band, self.borders[band])
        return objects
