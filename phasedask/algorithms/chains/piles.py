"""The default without weights: patience sorting as a wavefront of (positions, ranks) tiles.

All that a shard needs from the shards before it, for the ranks in a band, is those piles' tops.
So it can work on one band while the shard before it works on the next:

    ranks ^   3  4  5      the round in which each tile runs
          |   2  3  4
          |   1  2  3
          +-----------> positions, a column for each shard

The threads of a shard make the same wavefront inside its tile, over blocks of positions and
without rounds (see `pile_kernels`). Work is O(n log r) for r piles, and one filtering pass over
the keys for each band.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.chains.pile_kernels import Piles, new_scratch, settle_block
from phasedask.algorithms.chains.points import Given, Piece, begin
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.engine.watch import Glimpse, Watched
from phasedask.structures.atomics import CELLS_APART
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import Array
from phasedask.structures.search_index import PADDING, aligned

SECONDS_PER_POINT = 1e-8
_BLOCK = 1 << 16  # positions whose keys and ranks stay in a core's cache between bands
_ALL_PILES = 1 << 40
_NO_TOPS = np.empty(0, np.int64)


def rank_by_piles(run: Run, count: int, given: Given | None = None) -> int:
    """Give every shard its points' `ranks`, and return the highest."""
    begin(run, PileShard, given)
    threads = run.plan.partitions(count / run.plan.shards * SECONDS_PER_POINT)
    ready = [shard == 0 for shard in range(run.plan.shards)]
    while any(ready):
        partitions = [threads * can for can in ready]
        states = run.round(SettleBand(threads), partitions)
        ready = [state.ready for state in states]
        run.advance(count - sum(state.unranked for state in states), count)
    return states[-1].piles


class Tops(NamedTuple):
    """A message to the next shard: the tops of the next piles, and whether they are the last."""

    keys: Array
    final: bool


class State(NamedTuple):
    ready: bool  # the shard has something to do in the next round
    unranked: int
    piles: int  # how many it is done with


class PileShard(Watched):
    def __init__(self, piece: Piece) -> None:
        self.piece, self.points = piece, piece.points
        if piece.plan.shards > 1 or not piece.plan.fuse:  # every band reads the keys again
            self.points = self.points.as_keys()
        self.ranks = np.zeros(len(self.points), np.int32)
        if piece.plan.shards > 1:  # all shards get their pages now, and not each in its first turn
            self.ranks[::1024] = 0
        self.unranked = len(self.ranks)
        self.piles_done = 0
        self.received = Tops(_NO_TOPS, final=piece.shard == 0)  # and not yet used
        self.finished = False
        self.band: Band | None = None
        self.next_width = max(1, int(len(self.ranks) ** 0.5) // 16)

    @property
    def is_last(self) -> bool:
        return self.piece.shard == self.piece.plan.shards - 1

    @property
    def band_objects(self) -> float:
        """How many objects a band should rank, so that later shards can start early."""
        plan = self.piece.plan
        return max(len(self.ranks) / (4 * plan.shards), plan.band_seconds / SECONDS_PER_POINT)

    def glimpse(self) -> Glimpse:
        return Glimpse(self.piece.positions(np.flatnonzero(self.ranks)))

    def open_band(self) -> "Band":
        keys, final = self.received
        if not self.piece.plan.fuse:
            width = 1
        elif not final:
            width = len(keys)
        elif self.is_last or self.unranked <= self.band_objects:
            width = _ALL_PILES
        else:
            width = self.next_width
        self.received = Tops(keys[width:], final)
        return Band(self, keys[:width], width)

    def close_band(self, band: "Band") -> Array:
        growth = self.band_objects / max(band.unranked_before - self.unranked, 1)
        self.next_width = max(1, int(band.width * min(max(growth, 0.5), 8)))
        self.band = None
        return band.piles.tops[: band.piles.used[0]]


class Band:
    """The piles that a shard is working on. They may take it several rounds."""

    def __init__(self, shard: PileShard, tops: Array, width: int) -> None:
        self.width, self.unranked_before = width, shard.unranked
        self.most_piles = min(width, len(tops) + shard.unranked)
        count = np.array([len(tops)], np.int64)
        self.piles = Piles(tops, count, shard.piles_done + 1, shard.points.strict)
        self.capacity = -1
        self.position = 0

    def begin_round(self, objects: int, threads: int) -> None:
        count = int(self.piles.used[0])
        # Each block builds its own search index, which has to stay cheap beside the block.
        self.block = max(min(_BLOCK, -(-objects // (4 * threads - 3))), count // 8, 1)
        self.blocks = -(-(objects - self.position) // self.block)
        self.in_flight = threads * self.block
        if self.capacity < min(count + 2 * self.in_flight, self.most_piles):
            self.capacity = min(4 * count + 2 * self.in_flight, self.most_piles)
            tops = aligned(self.capacity + PADDING)
            tops[:count], tops[count:] = self.piles.tops[:count], INT64_MAX
            self.piles = self.piles._replace(tops=tops)
        self.claims = itertools.count()
        self.done = np.zeros((self.blocks + 1) * CELLS_APART, np.int64)
        self.done[0] = self.width
        self.settled = [0] * threads

    def has_room(self) -> bool:
        """Whether the tops would hold even if every object in flight began a pile."""
        return bool(min(self.piles.used[0] + self.in_flight, self.most_piles) <= self.capacity)

    def cuts(self, ranks: Array, threads: int) -> Array:
        """Where to divide the band, so that blocks like this one load each thread alike."""
        sample = np.sort(ranks[:: 1 + len(ranks) // 512]) - self.piles.first_rank
        sample = sample[np.searchsorted(sample, 0) :]
        cuts = {self.width}
        for thread in range(1, threads if len(sample) else 0):
            cut = int(sample[len(sample) * thread // threads])
            # A cut that wavers from block to block would leave slivers, each a pass of its own.
            step = 1 << max(cut.bit_length() - 4, 0)
            cuts.add(min(max((cut + step // 2) // step * step, 1), self.width))
        return np.array(sorted(cuts), np.int64)


@dataclass(frozen=True)
class SettleBand(Step[PileShard, State]):
    threads: int

    def prepare(self, shard: PileShard) -> None:
        if shard.band is None and shard.unranked:
            shard.band = shard.open_band()
        if shard.band is not None:
            shard.band.begin_round(len(shard.ranks), self.threads)

    def process(self, shard: PileShard, task: Task) -> int:
        band = shard.band
        if band is None:
            return 0
        scratch, cuts = new_scratch(band.piles), np.array([band.width], np.int64)
        # Blocks are claimed in order, so the one that a block waits for is always running.
        while band.has_room() and (block := next(band.claims)) < band.blocks:
            first = band.position + block * band.block
            ranks = shard.ranks[first : first + band.block]
            try:
                keys = shard.points.keys(slice(first, first + band.block))
                settled = settle_block(band.piles, keys, ranks, cuts, band.done, block, scratch)
            finally:  # an error here must not leave the next block waiting
                band.done[(block + 1) * CELLS_APART] = band.width
            band.settled[task.partition] += settled
            if task.should_return():
                break
            if task.partitions > 1:
                cuts = band.cuts(ranks, task.partitions)
        return band.settled[task.partition]

    def send(self, shard: PileShard) -> Mapping[int, Tops]:
        band, keys = shard.band, _NO_TOPS
        if band is not None:
            shard.unranked -= sum(band.settled)
            band.position += next(band.claims) * band.block
            if band.position < len(shard.ranks):
                return {}
            keys = shard.close_band(band)
        if shard.unranked == 0:  # the piles that are still to come pass through unchanged
            passing, shard.finished = shard.received
            keys = np.concatenate([keys, passing]) if len(passing) else keys
            shard.received = Tops(_NO_TOPS, shard.finished)
        shard.piles_done += len(keys)
        return {} if shard.is_last else {shard.piece.shard + 1: Tops(keys, shard.finished)}

    def reconcile(self, shard: PileShard, inbox: Mapping[int, Tops]) -> State:
        for keys, final in inbox.values():
            shard.received = Tops(np.concatenate([shard.received.keys, keys]), final)
        keys, final = shard.received
        ready = not shard.finished and (shard.band is not None or len(keys) > 0 or final)
        return State(ready, shard.unranked, shard.piles_done)
