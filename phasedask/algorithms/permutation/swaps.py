"""The shuffle on one shard, as a Type 1 algorithm on the phase loop.

    for i from n - 1 down:
        swap the items at i and swaps[i]

Swaps that share no position can go together. So a phase is a run of them that ends before the first
to touch a position again, which by the birthday bound takes about √i swaps. Work is O(n).
"""

from operator import attrgetter

import numpy as np

from phasedask.engine.run import Run, become
from phasedask.engine.step import Rebuilt
from phasedask.framework.loops import run_loop
from phasedask.framework.passes import map_blocks
from phasedask.framework.phases import OrderedLoop
from phasedask.framework.shard import Columns, Stage
from phasedask.structures.bits import prefetch, scramble, unsigned
from phasedask.structures.jit import Array, kernel
from phasedask.structures.phase_loop import Hand, claim_within_phases, held

_BLOCK = 1 << 18
_SLOTS = 1 << 16  # of a hash table, which stays mostly empty
_LEAST_PIECE, _LONGEST_PHASE = 512, _SLOTS // 8
_AHEAD = 48


def by_phases(run: Run, count: int, seed: int, seconds: float) -> tuple[Array, Array]:
    """Returns the permutation and the swaps."""
    partitions = run.plan.spread(seconds)
    become(run, _Drawing, seed)
    map_blocks(run, _Drawing.draw, partitions, size=_BLOCK, counted=False, combine=_Drawing.finish)
    run_loop(run, "Swap", partitions, count)
    return run.column(attrgetter("host.items")), run.column(attrgetter("host.swaps"))


class _Drawing(Stage[Columns]):
    def __init__(self, host: Columns, seed: int) -> None:
        super().__init__(host)
        self.seed, self.swaps = seed, np.empty(self.count, np.int32)
        self.items = np.empty(self.count, np.int32)

    def draw(self, block: slice) -> Array:
        """Returns the swaps that begin a phase."""
        draw(self.seed, block.start, self.swaps[block])
        self.items[block] = np.arange(block.start, block.stop, dtype=np.int32)
        firsts = np.empty(block.stop - block.start, np.int64)
        table = np.full(_SLOTS, block.stop, np.int32)
        return firsts[: _cut_into_phases(self.swaps, block.start, block.stop, table, firsts)].copy()

    def finish(self, firsts: list[Array]) -> Rebuilt:
        return Rebuilt(_Swapping(self, self.count - 1 - np.concatenate([*firsts[::-1], [-1]])))


class _Swapping(OrderedLoop[_Drawing]):
    """Position t of the order is swap n - 1 - t."""

    def __init__(self, host: _Drawing, bounds: Array) -> None:
        super().__init__(host, host.count)
        self.bounds = bounds

    def run_kernel(self, hand: Hand) -> None:
        _swap(self.host.swaps, self.host.items, self.bounds, hand)


@kernel
def draw(seed: int, first: int, swaps: Array) -> None:
    """Scale 32 random bits, and reject the few that would favour some targets (Lemire's way)."""
    stream = scramble(seed, 0)
    for i in range(len(swaps)):
        choices, bits = first + i + 1, scramble(stream, first + i)
        scaled = (bits >> 31) * choices
        while scaled & 0xFFFFFFFF < choices and scaled & 0xFFFFFFFF < (1 << 32) % choices:
            bits = scramble(bits, 0)
            scaled = (bits >> 31) * choices
        swaps[i] = scaled >> 32


@kernel
def _cut_into_phases(swaps: Array, first: int, end: int, table: Array, firsts: Array) -> int:
    """`table` finds a swap of this phase by its target. Those of earlier phases count as gaps."""
    count, top, highest = 0, end, end
    for i in range(end - 1, first - 1, -1):
        target = swaps[unsigned(i)]
        slot = target & (_SLOTS - 1)
        while table[unsigned(slot)] <= top and i > highest:
            highest = i if swaps[unsigned(table[unsigned(slot)])] == target else highest
            slot = (slot + 1) & (_SLOTS - 1)
        if i <= highest:
            firsts[count], count, top, highest = i, count + 1, i, i - _LONGEST_PHASE
            slot = target & (_SLOTS - 1)
        table[unsigned(slot)], highest = i, max(highest, target)
    return count


@kernel
def _swap(swaps: Array, items: Array, bounds: Array, hand: Hand) -> None:
    while claim_within_phases(hand, bounds, _LEAST_PIECE, _LONGEST_PHASE):
        first, end = held(hand)
        for i in range(len(items) - 1 - first, len(items) - 1 - end, -1):
            prefetch(items, swaps[unsigned(max(i - _AHEAD, 0))])
            target = unsigned(swaps[unsigned(i)])
            items[unsigned(i)], items[target] = items[target], items[unsigned(i)]
