"""A recurrence whose ranks the user gives: the cells are put in order, and each rank is a phase.

Ranks that only rise, or only fall, along the rows need no sort, and their order takes no memory.
"""

from bisect import bisect_right
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.run import Run, become, watch_ranks
from phasedask.engine.trace.picture_data import rank_sample
from phasedask.engine.trace.snapshots import SampledRanks
from phasedask.errors import InputError
from phasedask.framework.loops import run_loop
from phasedask.framework.passes import as_they_are, map_blocks
from phasedask.framework.shard import Columns
from phasedask.programs.tables.cells import cell_name, error_at
from phasedask.programs.tables.kept import filled
from phasedask.programs.tables.known_phases import KnownPhases, fill_independent
from phasedask.structures.bits import unsigned
from phasedask.structures.bucket_sort import stable_order
from phasedask.structures.jit import Array, inline, kernel, pasted, with_runtime
from phasedask.structures.user_code.calls import Call, assume, attempt
from phasedask.structures.user_code.cells import put_cell
from phasedask.structures.user_code.readers import (
    COLUMN,
    NO_CELL,
    OWN,
    REFUSED,
    ROW,
    Lower,
    new_notes,
)

_SECONDS_PER_RANK = 2e-9
_NO_NOTES = np.empty(0, np.int64)


class Ranking(NamedTuple):
    call: Call
    rows: int
    columns: int

    def of_runs(self, starts: Any, length: int = 1) -> Array:
        """The ranks of `length` cells from each of these positions."""
        starts = np.array(starts, np.int64)
        ranks = np.empty((*starts.shape, length), np.int64)
        given = starts.reshape(-1), length, self.columns, ranks.reshape(-1)
        if (failed := _list_ranks(self.call, self.call.args, *given)) >= 0:
            raise error_at(self.call, *divmod(failed, self.columns))
        return ranks.reshape(*starts.shape, length) if length != 1 else ranks[..., 0]


def fill_by_rank(
    run: Run, func: Call, ranking: Ranking, shape: tuple[int, ...], fill: Any, check: bool
) -> Array:
    cells = ranking.rows * ranking.columns
    run.load(Columns, run.split(range(cells)))
    partitions = run.plan.spread(cells * _SECONDS_PER_RANK)
    survey = partial(_find_order, ranking, cells)
    parts = map_blocks(run, survey, partitions, counted=False, combine=as_they_are)
    rises, falls = np.sum([(0, 0), *(part for shard in parts for part in shard)], axis=0).tolist()
    step = 1 if not falls else -1 if not rises else 0
    watch_ranks(run, cells)
    become(run, _Ranked, func, ranking, shape, fill, step, check)
    threads = dict.fromkeys(range(run.plan.shards), run.plan.threads)
    run_loop(run, "FillPhases", threads, 1)
    ((values, phases),) = run.collect(attrgetter("table", "phases"), only=[0])
    run.trace.phases = phases + rises + falls if step else phases
    return values


def _find_order(ranking: Ranking, cells: int, shard: Columns, block: slice) -> tuple[int, int]:
    """The rises and the falls in a block, and on to the cell after it."""
    first = shard.first + block.start
    try:
        ranks = ranking.of_runs(first, min(block.stop - block.start + 1, cells - first))
    except Exception:  # Listing all ranks, for the sort, then raises it for the earliest cell.
        return 1, 1
    return _count_steps(ranks.reshape(-1))


@kernel
def _count_steps(ranks: Array) -> tuple[int, int]:
    """Ranks of 0 and less are all alike."""
    rises = falls = 0
    for place in range(len(ranks) - 1):
        rank, following = max(ranks[unsigned(place)], 0), max(ranks[unsigned(place + 1)], 0)
        rises, falls = rises + (following > rank), falls + (following < rank)
    return rises, falls


class _Order(NamedTuple):
    """Position p is the cell `origin + step * p`, or if the step is 0, `listed[p]`."""

    origin: int
    step: int
    listed: Array


@inline
def _cell_at(order: _Order, position: int) -> int:
    return order.origin + order.step * position if order.step else order.listed[position]


@pasted
def _is_one_rank(calls: Any, table: Any, first: int, end: int) -> int:
    rank, (order, columns, args) = calls[0], table[:3]
    i, j = divmod(_cell_at(order, first), columns)
    last_i, last_j = divmod(_cell_at(order, end - 1), columns)
    return attempt(rank, i, j, (), args)[0] == attempt(rank, last_i, last_j, (), args)[0]


@pasted
def _fill(calls: Any, table: Any, position: int, stop: int) -> int:
    """By stretches of cells that lie side by side in a row."""
    (rank, func), (order, columns, rank_args, args, view, notes, values) = calls, table
    while position < stop:
        i, j = divmod(_cell_at(order, position), columns)
        count = min(stop - position, columns - j if order.step > 0 else 1 - order.step * j)
        last = j + order.step * (count - 1)
        if (
            count > 1
            and not len(notes)
            and attempt(rank, i, j, (), rank_args) == attempt(rank, i, last, (), rank_args)
        ):
            first, end = min(j, last), max(j, last) + 1
            if fill_independent(func, i, first, end, (view,), args, values, i * columns) == end:
                position += count
                continue
        for _ in range(count):
            assume(i >= 0, j >= 0)
            if len(notes):
                notes[OWN] = i * columns + j
            cell, is_sound = attempt(func, i, j, (view,), args)
            if not is_sound or (len(notes) and notes[REFUSED] != NO_CELL):
                return position
            put_cell(values, i * columns + j, 1, cell)
            position, j = position + 1, j + order.step
    return stop


class _Ranked(KnownPhases):
    helpers = _fill, _is_one_rank

    def __init__(
        self,
        host: Columns,
        func: Call,
        ranking: Ranking,
        shape: tuple[int, ...],
        fill: Any,
        step: int,
        check: bool,
    ) -> None:
        self.func, self.ranking, cells = func.compile(), ranking, ranking.rows * ranking.columns
        self.table, self.ranks = filled(shape, fill), None
        self.calls, listed = (ranking.call, func), np.empty(0, np.int64)
        if check or not step:
            ranks = ranking.of_runs([0], cells).reshape(1, cells)
            self.ranks = ranks.reshape(ranking[1:]) if check else None
            listed = listed if step else stable_order(ranks, 0, cells)
        self.order = _Order((cells - 1) * (step < 0), step, listed)
        start = bisect_right(range(cells), 0, key=self.phase_of)
        super().__init__(host, self.table.reshape(-1), start, cells)
        if step:  # the survey has counted the others
            self.phases = int(start == 0 and cells > 0)
        else:
            self.phases = np.count_nonzero(np.diff(ranks[0, listed[start:]], prepend=0))
        self._sampled = ranking.of_runs(rank_sample(cells) if self.index == 0 else [])

    def new_table(self) -> tuple[Any, ...]:
        func, (rank, _, columns), view = self.func, self.ranking, self._view()
        notes = getattr(view, "notes", _NO_NOTES)
        return self.order, columns, rank.args, func.args, view, notes, self.table

    def phase_of(self, position: int) -> int:
        return int(self.ranking.of_runs(_cell_at(self.order, position)))

    def places(self, first: int, end: int) -> Any:
        origin, step, listed = self.order
        if step < 0:
            return slice(origin + 1 - end, origin + 1 - first)
        return slice(first, end) if step else listed[first:end]

    def progress(self) -> float:
        return super().progress() / max(self.total - self.start, 1)

    def sampled_ranks(self, sample: Array) -> SampledRanks:
        ranks = self._sampled.clip(min=0)
        if self.position < self.total:
            ranks[ranks >= self.phase_of(self.position)] = 0
        return SampledRanks(0, ranks)

    def error_at(self, position: int) -> Exception:
        i, j = divmod(int(_cell_at(self.order, position)), self.ranking.columns)
        view, own = self._view(i * self.ranking.columns + j), self.phase_of(position)
        error = error_at(self.func, i, j, view)
        if self.ranks is None or view.notes[REFUSED] == NO_CELL:
            return error
        read = tuple(view.notes[[ROW, COLUMN]])
        said = f"the cell {cell_name(self.func, i, j)}, of rank {own}, reads"
        said += f" the cell {cell_name(self.func, *read)}"
        try:
            rank = self.ranks[read]
        except IndexError:
            return InputError(f"{said}, which is outside the shape {self.table.shape}")
        return InputError(f"{said}, of rank {rank}. It may read only cells of a lower rank")

    def _view(self, cell: int = 0) -> Any:
        """What the function gets as `values`. A reader is for one thread."""
        return self.table if self.ranks is None else Lower(self.table, new_notes(cell), self.ranks)


@with_runtime
def _list_ranks(
    rank: Call, args: Any, starts: Array, length: int, columns: int, ranks: Array
) -> int:
    """Returns the first position at which `rank` fails, or -1."""
    for number in range(len(starts)):
        (i, first), done = divmod(starts[number], max(columns, 1)), 0
        while done < length:
            end = min(first + length - done, columns)
            failed = fill_independent(
                rank, i, first, end, (), args, ranks, number * length + done - first
            )
            if failed < end:
                return i * columns + failed
            i, first, done = i + 1, 0, done + end - first
    return -1
