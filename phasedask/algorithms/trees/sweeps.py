"""Depths and subtree sums by plain sweeps, if every parent comes before its children, or after.

Trees are usually stored so, and one thread is then quicker than contraction. The forest has to
lie on one shard.
"""

from functools import partial

import numpy as np

from phasedask.algorithms.trees.links import Keep, Links, Read
from phasedask.engine.run import Run, become
from phasedask.engine.step import Rebuilt
from phasedask.framework.passes import map_blocks
from phasedask.framework.shard import Stage
from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, kernel

_SECONDS_TO_SURVEY = 1e-9
_BLOCK = 1 << 18


def direction_of(run: Run, count: int) -> int:
    """1 if parents come first, -1 if they come last, and 0 if there is to be no sweep."""
    if run.plan.shards > 1 or not run.plan.fuse:
        return 0
    partitions = run.plan.spread(count * _SECONDS_TO_SURVEY)
    return map_blocks(run, _survey, partitions, size=_BLOCK, combine=_direction)[0]


def find_depths(run: Run, direction: int) -> None:
    map_blocks(run, partial(_sweep_down, direction), 1, size=_BLOCK)


def sum_subtrees(run: Run, direction: int, read: Read, keep: Keep) -> None:
    become(run, _Sums, read)
    sweep, hand_over = partial(_Sums.sweep_up, direction=direction), partial(_Sums.end, keep=keep)
    map_blocks(run, sweep, 1, size=_BLOCK, combine=hand_over)


def _survey(shard: Links, block: slice) -> tuple[int, int]:
    return _count_strays(shard.links(), block.start, block.stop)


def _direction(shard: Links, strays: list[tuple[int, int]]) -> int:
    forwards, backwards = np.sum([(0, 0), *strays], axis=0)
    return 1 if forwards == 0 else -1 if backwards == 0 else 0


def _sweep_down(direction: int, shard: Links, block: slice) -> None:
    _descend(shard.links(), direction, block.start, block.stop, shard.depths)


class _Sums(Stage[Links]):
    def __init__(self, host: Links, read: Read) -> None:
        super().__init__(host)
        self.sums = np.require(read(host), requirements="W")

    def sweep_up(self, block: slice, direction: int) -> None:
        _ascend(self.host.links(), -direction, block.start, block.stop, self.sums)

    def end(self, _: list[None], keep: Keep) -> Rebuilt:
        return self.hand_over(keep, self.sums)


@kernel
def _count_strays(parents: Array, start: int, end: int) -> tuple[int, int]:
    """How many of these nodes' parents do not come before them, and how many not after."""
    forwards, backwards = 0, 0
    for node in range(start, end):
        forwards += parents[unsigned(node)] >= node
        backwards += 0 <= parents[unsigned(node)] <= node
    return forwards, backwards


@kernel
def _descend(parents: Array, direction: int, start: int, end: int, depths: Array) -> None:
    for step in range(start, end):
        node = unsigned(step if direction > 0 else len(parents) - 1 - step)
        depths[node] = 0 if parents[node] < 0 else depths[unsigned(parents[node])] + 1


@kernel
def _ascend(parents: Array, direction: int, start: int, end: int, sums: Array) -> None:
    for step in range(start, end):
        node = unsigned(step if direction > 0 else len(parents) - 1 - step)
        if parents[node] >= 0:
            sums[unsigned(parents[node])] += sums[node]
