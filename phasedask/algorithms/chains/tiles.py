"""The default for weights: a wavefront of (positions, keys) tiles, each of which fits the cache.

The sample sort's splitters cut the keys into bands, and each shard cuts its positions into blocks.
What precedes a tile from outside comes down to two staircases and a number:

    keys ^   left: by key   |   the tile
         |   ---------------+----------------------
         |   floor          |   below: by position
         +-----------------------------------------> positions

Threads take a round's tiles by diagonals, and a band's `left` and `floor` go down the pipeline of
shards. Work is O(n log n), and a pass over each tile's staircases. Those are short unless the
input is nearly sorted.
"""

import math
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.chains.points import Points
from phasedask.engine.run import Run, become
from phasedask.framework.loops import run_loop
from phasedask.framework.passes import map_blocks
from phasedask.framework.shard import Stage
from phasedask.framework.tiles import Tiling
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


def total_by_tiles(run: Run, count: int) -> None:
    """Give every shard of `Points` its `totals`."""
    plan, seconds = run.plan, count * SECONDS_PER_POINT
    partitions = plan.spread(seconds)
    side = math.ceil(math.sqrt(count / _TILE))
    blocks = max(-(-side // plan.shards), 2 * partitions[0] - 1)
    bands = max(side, 2 * partitions[0] * plan.shards - 1)
    sample = np.hstack(run.collect(partial(_sample, bands * _SAMPLES_PER_BAND / max(count, 1))))
    become(run, Staircases, blocks, bands, seconds)
    split = partial(Staircases.split_blocks, splitters=from_sample(sample, bands))
    map_blocks(run, split, partitions, length=attrgetter("blocks"), size=1, counted=False)
    run_loop(run, "SweepTiles", partitions, bands * plan.shards)
    become(run, Stage.leave)


def _sample(rate: float, points: Points) -> Array:
    keys = points.keys(sample_of(points.count, rate, points.index))
    return np.stack([keys, np.full_like(keys, INT64_MAX)])  # equal keys stay in one band


class Border(NamedTuple):
    """What the blocks so far mean for a band."""

    left: Staircase
    floor: int


class Staircases(Tiling[Points, Border]):
    def __init__(self, host: Points, blocks: int, bands: int, seconds: float) -> None:
        super().__init__(host, blocks, bands, seconds)
        self.members: dict[int, list[Array]] = {}  # by block and then by band
        self.below = [FLAT] * blocks

    def split_blocks(self, which: slice, splitters: Splitters) -> None:
        first, end = (self.count * block // self.blocks for block in (which.start, which.stop))
        keys = self.host.keys(slice(first, end))
        bounds, order = group_by_source(buckets_of(splitters, keys[None], 0)[0], self.bands)
        self.members[which.start] = np.split(np.add(order, first, dtype=np.int32), bounds[1:-1])

    def first_border(self, band: int) -> Border:
        return Border(FLAT, 0)

    def sweep(self, block: int, band: int, border: Border) -> tuple[int, Border]:
        points, positions = self.host, self.members[block][band].astype(np.int64)
        (left, floor), below = border, self.below[block]
        if count := len(positions):
            keys = points.keys(positions)
            by_key = stable_order(keys[None], 0, count)
            keys, from_left, totals = keys[by_key], np.full(count, floor), np.empty(count, np.int64)
            staircase.raise_to(left, keys, from_left, strict=points.strict)
            totals[by_key] = from_left
            staircase.raise_to(below, positions, totals, strict=True)
            places, tree = np.empty((count, 2), np.int32), wide_maxima.new_wide_maxima(count)
            _find_places(keys, by_key, points.strict, places)
            _sweep(tree, places, points.words(positions), points.real, totals)
            points.totals[positions] = totals
            left = staircase.with_points(left, keys, totals[by_key])
            self.below[block] = staircase.with_points(below, positions, totals)
        return count, Border(left, max(floor, below.top))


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
