"""The default without weights: patience sorting, as a pipeline of bands of piles.

All that a shard needs from the shards before it, for the ranks in a band, is those piles' tops. The
threads of a shard make the same pipeline inside a band, over blocks of positions and without rounds
(see `pile_kernels`). Work is O(n log r) for r piles, and one filtering pass over the keys for each
band.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from phasedask.algorithms.chains.pile_kernels import Piles, new_scratch, settle_block
from phasedask.algorithms.chains.points import Points
from phasedask.engine.run import Run, become, watch_ranks
from phasedask.engine.step import Task
from phasedask.engine.trace.snapshots import Snapshot
from phasedask.framework.loops import run_loop
from phasedask.framework.phases import OrderedLoop
from phasedask.framework.pipeline import Pipeline
from phasedask.framework.shard import Stage
from phasedask.structures.atomics import CELLS_APART
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import Array
from phasedask.structures.phase_loop import Hand, new_claims
from phasedask.structures.search_index import PADDING, aligned

SECONDS_PER_POINT = 1e-8
_PASSES_PER_SORT = 10  # passes that only filter the keys, in the time that ranking them takes
_BLOCK = 1 << 16  # positions whose keys and ranks stay in a core's cache between bands
_ALL_PILES = 1 << 40
_NO_TOPS = np.empty(0, np.int64)


def rank_by_piles(run: Run, count: int) -> int:
    """Give every shard of `Points` its `ranks`, and return the highest."""
    partitions = run.plan.spread(count * SECONDS_PER_POINT)
    watch_ranks(run, count)
    become(run, Patience, partitions[0])
    highest = run_loop(run, "SettleBand", partitions, count)[-1].summary
    become(run, Stage.leave)
    return highest


class Patience(Pipeline[Points, Array]):
    """What passes on is the tops of a band's piles."""

    def __init__(self, host: Points, threads: int) -> None:
        super().__init__(host)
        plan, self.threads = self.plan, threads
        # Every band reads the keys again.
        self.points = host.as_keys() if plan.shards > 1 or not plan.fuse else host
        if plan.shards > 1:  # all shards get their pages now, and not each in its first band
            host.ranks[::1024] = 0
        self.unranked, self.piles_done = self.count, 0
        self.ranked_up_to = 0  # early positions have low ranks, so later bands can skip them
        self.next_width = max(1, int(self.count**0.5) // 16)
        # The last shard starts a band later for each shard before it, and each band is a pass.
        bands = (_PASSES_PER_SORT * plan.shards) ** 0.5
        self.wanted = max(self.count / bands, plan.band_seconds / SECONDS_PER_POINT)  # objects

    def take(self, bands: list[Array]) -> "Settling":
        tops = np.concatenate([_NO_TOPS, *bands])
        if not self.is_head or not self.plan.fuse:
            width = 1
        elif self.is_last or self.unranked <= self.wanted:
            width = _ALL_PILES
        else:
            width = self.next_width
        return Settling(self, tops, max(width, len(tops)))

    def note(self, band: "Settling") -> None:
        growth = self.wanted / max(band.unranked_before - self.unranked, 1)
        self.next_width = max(1, int(band.width * min(max(growth, 0.5), 8)))
        self.piles_done += int(band.piles.used[0])
        while self.unranked and self.host.ranks[self.ranked_up_to :][:_BLOCK].all():
            self.ranked_up_to += _BLOCK

    def is_spent(self) -> bool:
        return self.unranked == 0

    def progress(self) -> float:
        return self.count - self.unranked

    def summary(self) -> int:
        return self.piles_done

    def snapshot(self) -> Snapshot:
        return Snapshot(self.positions(np.flatnonzero(self.host.ranks)))

    def ranks_of(self, objects: Array) -> Array:
        return self.host.ranks[objects]


class Settling(OrderedLoop[Patience]):
    """The band of piles that a shard is working on. Its positions are blocks of the keys."""

    def __init__(self, host: Patience, tops: Array, width: int) -> None:
        super().__init__(host, 0)
        self.width, self.unranked_before = width, host.unranked
        self.most_piles = min(width, len(tops) + host.unranked)
        count = np.array([len(tops)], np.int64)
        self.piles = Piles(tops, count, host.piles_done + 1, host.points.strict)
        self.capacity = -1
        # If all is ranked, the piles pass unchanged.
        self.position = host.ranked_up_to if host.unranked else self.count
        self.block, self.done = 1, np.empty(0, np.int64)
        self.settled: list[int] = []  # by this round's tasks

    def partitions(self) -> int:
        return self.host.threads if self.position < self.count else 0

    def prepare(self) -> None:
        count, threads = int(self.piles.used[0]), self.host.threads
        # Each block builds its own search index, which has to stay cheap beside the block.
        self.block = max(min(_BLOCK, -(-self.count // (4 * threads - 3))), count // 8, 1)
        spare = 2 * threads * self.block
        if self.capacity < min(count + spare, self.most_piles):
            self.capacity = min(4 * count + spare, self.most_piles)
            tops = aligned(self.capacity + PADDING)
            tops[:count], tops[count:] = self.piles.tops[:count], INT64_MAX
            self.piles = self.piles._replace(tops=tops)
        blocks = -(-(self.count - self.position) // self.block)
        self.claims = new_claims(blocks, self.plan.threads)
        self.done = np.zeros((blocks + 1) * CELLS_APART, np.int64)
        self.done[0] = self.width

    def work(self, task: Task) -> int:
        points, scratch = self.host.points, new_scratch(self.piles)
        cuts = np.array([self.width], np.int64)

        def settle(block: int, hand: Hand) -> int:
            nonlocal cuts
            part = slice(first := self.position + block * self.block, first + self.block)
            keys, ranks = points.keys(part), points.ranks[part]
            settled = settle_block(self.piles, keys, ranks, cuts, self.done, scratch, hand)
            if task.partitions > 1:
                cuts = self._cuts(ranks, task.partitions)
            return settled

        self.settled.append(settled := self.one_by_one(task, settle) if self._has_room() else 0)
        return settled

    def is_due(self, task: Task) -> bool:
        return task.should_return() or not self._has_room()

    def send(self) -> Mapping[int, Any]:
        self.host.unranked, self.settled = self.host.unranked - sum(self.settled), []
        self.position += self.claimed * self.block
        if self.position >= self.count:
            self.host.note(self)
        return {}

    def summary(self) -> Array:
        return self.piles.tops[: self.piles.used[0]]

    def _has_room(self) -> bool:
        """Whether the tops would hold even if every object in flight began a pile."""
        in_flight = self.host.threads * self.block
        return bool(min(self.piles.used[0] + in_flight, self.most_piles) <= self.capacity)

    def _cuts(self, ranks: Array, threads: int) -> Array:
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
