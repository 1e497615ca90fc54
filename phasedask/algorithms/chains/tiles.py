"""The default for weights: a wavefront of (positions, keys) tiles, each of which fits the cache.

The sample sort's splitters cut the keys into bands, and each shard cuts its positions into blocks.
What precedes a tile from outside comes down to two staircases and a number:

    keys ^   left: by key   |   the tile
         |   ---------------+----------------------
         |   floor          |   below: by position
         +-----------------------------------------> positions

Threads take a round's tiles by diagonals. A band's `left` and `floor` go on to the next shard,
which works on that band while this one works on the next. Work is O(n log n), and a pass over each
tile's staircases. Those are short unless the input is nearly sorted.
"""

import itertools
import math
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.chains.points import Piece, begin
from phasedask.engine.program import FUSED_SECONDS, Step, Task
from phasedask.engine.run import Run
from phasedask.structures import staircase, wide_maxima
from phasedask.structures.bits import INT64_MAX, unsigned
from phasedask.structures.bucket_sort import stable_order
from phasedask.structures.csr import group_by_source
from phasedask.structures.jit import Array, kernel
from phasedask.structures.splitters import Splitters, buckets_of, from_sample, sample_of
from phasedask.structures.staircase import FLAT, Staircase
from phasedask.structures.totals import extended
from phasedask.structures.wide_maxima import WideMaxima

SECONDS_PER_POINT = 5e-8
_TILE = 1 << 15  # points, on average
_SAMPLES_PER_BAND = 64


def total_by_tiles(run: Run, count: int) -> int:
    """Give every shard its points' `totals`, and return the largest."""
    plan, seconds = run.plan, count * SECONDS_PER_POINT
    partitions = plan.spread(seconds)
    side = math.ceil(math.sqrt(count / _TILE))
    blocks = max(-(-side // plan.shards), 2 * partitions[0] - 1)
    bands = max(side, 2 * partitions[0] * plan.shards - 1)
    begin(run, partial(TileShard, blocks), None)
    sample = np.hstack(run.collect(partial(_sample, bands * _SAMPLES_PER_BAND / max(count, 1))))
    run.round(SplitBlocks(from_sample(sample, bands), bands), partitions)

    # Later shards can start once the first has done one turn, so that should be short.
    turns = min(4 * (plan.shards - 1), seconds / plan.shards / plan.band_seconds)
    turns = max(turns, seconds / plan.shards / partitions[0] / FUSED_SECONDS, plan.shards)
    turns = min(math.ceil(turns), bands) if plan.fuse else bands
    cuts = [bands * turn // turns for turn in range(turns + 1)]
    for round_ in range(turns + plan.shards - 1):
        due = {s: range(*cuts[round_ - s :][:2]) for s in partitions if 0 <= round_ - s < turns}
        tops = run.round(SweepTiles(due), {s: partitions[s] * (s in due) for s in partitions})
        run.advance(round_ + 1, turns + plan.shards - 1)
    return max(tops)


class Band(NamedTuple):
    """What the blocks so far mean for a band."""

    left: Staircase
    floor: int


class TileShard:
    def __init__(self, blocks: int, piece: Piece) -> None:
        self.piece, count = piece, len(piece.points)
        self.totals = np.empty(count, np.int64)
        self.block_bounds = [count * block // blocks for block in range(blocks + 1)]
        self.members: dict[int, list[Array]] = {}  # by block and then by band
        self.below = [FLAT] * blocks
        self.bands: dict[int, Band] = {}
        self.swept: dict[tuple[int, int], threading.Event] = {}  # for this round's tiles
        self.claims: Iterator[tuple[int, int]] = iter([])

    def sweep_tile(self, block: int, band: int) -> int:
        members, below = self.members[block][band], self.below[block]
        left, floor = self.bands.get(band, Band(FLAT, 0))
        if len(members):
            points, positions = self.piece.points, members.astype(np.int64)
            keys = points.keys(positions)
            is_rising = bool((keys[:-1] <= keys[1:]).all())  # then it needs no sort and no tree
            by_key = slice(None) if is_rising else stable_order(keys[None], 0, len(keys))
            keys, from_left = keys[by_key], np.full(len(keys), floor)
            staircase.raise_to(left, keys, from_left, strict=points.strict)
            totals = from_left if is_rising else np.empty_like(from_left)
            totals[by_key] = from_left
            staircase.raise_to(below, positions, totals, strict=True)
            weights = points.words(positions)
            if isinstance(by_key, slice):
                _sweep_rising(keys, points.strict, weights, points.real, totals)
            else:
                places = np.empty((len(keys), 2), np.int32)
                _find_places(keys, by_key, points.strict, places)
                _sweep(wide_maxima.new_wide_maxima(len(keys)), places, weights, points.real, totals)
            self.totals[positions] = totals
            left = staircase.with_points(left, keys, totals[by_key])
            self.below[block] = staircase.with_points(below, positions, totals)
        self.bands[band] = Band(left, max(floor, below.top))
        return len(members)


def _sample(rate: float, shard: TileShard) -> Array:
    keys = shard.piece.points.keys(sample_of(len(shard.totals), rate, shard.piece.shard))
    return np.stack([keys, np.full_like(keys, INT64_MAX)])  # equal keys stay in one band


@dataclass(frozen=True)
class SplitBlocks(Step[TileShard, None]):
    splitters: Splitters
    bands: int

    def process(self, shard: TileShard, task: Task) -> int:
        count = 0
        for block in task.share(len(shard.below)):
            first, end = shard.block_bounds[block : block + 2]
            keys = shard.piece.points.keys(slice(first, end))
            bounds, order = group_by_source(buckets_of(self.splitters, keys[None], 0), self.bands)
            shard.members[block] = np.split(np.add(order, first, dtype=np.int32), bounds[1:-1])
            count += end - first
        return count


@dataclass(frozen=True)
class SweepTiles(Step[TileShard, int]):
    due: dict[int, range]  # each shard's bands

    def prepare(self, shard: TileShard) -> None:
        tiles = sorted(itertools.product(shard.members, self.due[shard.piece.shard]), key=sum)
        shard.swept = {tile: threading.Event() for tile in tiles}
        shard.claims = iter(tiles)

    def process(self, shard: TileShard, task: Task) -> int:
        count = 0
        # Tiles are claimed in order, so those that one waits for are always running.
        for block, band in shard.claims:
            try:
                for needed in ((block - 1, band), (block, band - 1)):
                    if needed in shard.swept:
                        shard.swept[needed].wait()
                if not task.cancelled.is_set():
                    count += shard.sweep_tile(block, band)
            finally:  # an error here must not leave the next tiles waiting
                shard.swept[block, band].set()
        return count

    def send(self, shard: TileShard) -> Mapping[int, list[Band]]:
        bands = [shard.bands.pop(band) for band in self.due[shard.piece.shard]]
        follower = shard.piece.shard + 1
        return {follower: bands} if follower < shard.piece.plan.shards else {}

    def reconcile(self, shard: TileShard, inbox: Mapping[int, list[Band]]) -> int:
        for sender, bands in inbox.items():
            shard.bands.update(zip(self.due[sender], bands, strict=True))
        return max(below.top for below in shard.below)


@kernel
def _find_places(keys: Array, by_key: Array, strict: bool, places: Array) -> None:
    """For each point, its place by key, and how many places may precede it."""
    lower = 0
    for place in range(len(keys)):
        lower = lower if strict and keys[place] == keys[unsigned(lower)] else place
        places[unsigned(by_key[place]), 0], places[unsigned(by_key[place]), 1] = place, lower


@kernel
def _sweep(tree: WideMaxima, places: Array, weights: Array, real: bool, totals: Array) -> None:
    """`totals` comes in with the best of what precedes each point from outside."""
    for i in range(len(totals)):
        before = max(totals[i], wide_maxima.max_before(tree, places[i, 1]))
        totals[i] = extended(before, weights[i], real)
        wide_maxima.raise_to(tree, places[i, 0], totals[i])


@kernel
def _sweep_rising(keys: Array, strict: bool, weights: Array, real: bool, totals: Array) -> None:
    lower, top = 0, 0
    for i in range(len(totals)):
        lower = lower if strict and i > 0 and keys[i] == keys[i - 1] else top
        totals[i] = extended(max(totals[i], lower), weights[i], real)
        top = max(top, totals[i])
