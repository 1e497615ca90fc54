"""The ranks that a user gives a table's cells, and the order that follows from them.

Ranks that only rise, or only fall, along the rows need no sort, and their order takes no memory.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.run import Run
from phasedask.engine.step import BLOCK
from phasedask.framework.passes import as_they_are, map_blocks
from phasedask.framework.shard import Columns
from phasedask.programs.tables.cells import error_at
from phasedask.programs.tables.independent import fill_many
from phasedask.structures.bits import unsigned
from phasedask.structures.bucket_sort import stable_order
from phasedask.structures.jit import Array, inline, kernel, with_runtime
from phasedask.structures.user_code.calls import Call

_SECONDS_PER_RANK = 2e-9


class Ranking(NamedTuple):
    call: Call
    rows: int
    columns: int

    @property
    def cells(self) -> int:
        return self.rows * self.columns

    def of_runs(self, starts: Any, length: int) -> Array:
        """The ranks of `length` cells from each of these positions, along a last axis."""
        starts = np.array(starts, np.int64)
        ranks = np.empty((*starts.shape, length), np.int64)
        given = starts.reshape(-1), length, self.columns, ranks.reshape(-1)
        if (failed := _list_ranks(self.call, self.call.args, *given)) >= 0:
            raise error_at(self.call, *divmod(failed, self.columns))
        return ranks

    def at(self, positions: Any) -> Array:
        return self.of_runs(positions, 1)[..., 0]


class Order(NamedTuple):
    """Its place p has the cell at `origin + step * p`, or if the step is 0, at `listed[p]`."""

    origin: int
    step: int
    listed: Array


@inline
def in_place(order: Order, place: int) -> int:
    return order.origin + order.step * place if order.step else order.listed[place]


class Survey(NamedTuple):
    """How often the rank changes from one cell to the next. Ranks of 0 and less are all alike."""

    rises: int
    falls: int

    def order(self, ranking: Ranking) -> tuple[Order, int]:
        """With the number of times that the rank changes along it."""
        if not (self.rises and self.falls):
            ends = (ranking.cells - 1, -1) if self.falls else (0, 1)
            return Order(*ends, np.empty(0, np.int64)), self.rises + self.falls
        ranks = ranking.of_runs([0], ranking.cells)
        listed = stable_order(ranks, 0, ranking.cells)
        blocks = (listed[first:][: BLOCK + 1] for first in range(0, len(listed), BLOCK))
        return Order(0, 0, listed), sum(_count_changes(ranks[0, block])[0] for block in blocks)


def survey(run: Run, ranking: Ranking) -> Survey:
    """One round, on shards that are runs of the cells."""
    partitions, look = (
        run.plan.spread(ranking.cells * _SECONDS_PER_RANK),
        partial(_survey_ranks, ranking),
    )
    found = map_blocks(run, look, partitions, counted=False, combine=as_they_are)
    return Survey(*np.sum([(0, 0), *(part for parts in found for part in parts)], axis=0).tolist())


def _survey_ranks(ranking: Ranking, shard: Columns, block: slice) -> tuple[int, int]:
    """Of a block, and on to the cell after it."""
    first = shard.first + block.start
    try:
        ranks = ranking.of_runs(first, min(block.stop - block.start + 1, ranking.cells - first))
    except Exception:  # Listing all ranks, for the sort, then raises it for the earliest cell.
        return 1, 1
    return _count_changes(ranks)


@kernel
def _count_changes(ranks: Array) -> tuple[int, int]:
    rises = falls = 0
    for place in range(len(ranks) - 1):
        rank, following = max(ranks[unsigned(place)], 0), max(ranks[unsigned(place + 1)], 0)
        rises, falls = rises + (following > rank), falls + (following < rank)
    return rises, falls


@with_runtime
def _list_ranks(
    rank: Call, args: Any, starts: Array, length: int, columns: int, ranks: Array
) -> int:
    """Returns the first position at which `rank` fails, or -1."""
    for number in range(len(starts)):
        (i, first), done = divmod(starts[number], max(columns, 1)), 0
        while done < length:
            end, shift = min(first + length - done, columns), number * length + done - first
            failed = fill_many(rank, i, first, end, (), args, ranks, shift)
            if failed < end:
                return i * columns + failed
            i, first, done = i + 1, 0, done + end - first
    return -1
