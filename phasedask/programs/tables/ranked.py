"""A recurrence whose ranks the user gives: the cells go by rank, and each rank is a phase."""

import math
from bisect import bisect_right
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np

from phasedask.engine.run import Run, become, watch_ranks
from phasedask.engine.trace.picture_data import rank_sample
from phasedask.engine.trace.snapshots import SampledRanks
from phasedask.errors import InputError
from phasedask.framework.loops import run_loop
from phasedask.framework.shard import Columns
from phasedask.programs.tables.cells import cell_name, error_at, load_runs
from phasedask.programs.tables.independent import fill_many
from phasedask.programs.tables.kept import filled
from phasedask.programs.tables.known_phases import KnownPhases
from phasedask.programs.tables.ranking import Ranking, Survey, in_place, survey
from phasedask.structures.jit import Array, pasted
from phasedask.structures.user_code.calls import Call, attempt
from phasedask.structures.user_code.cells import put_cell
from phasedask.structures.user_code.hints import assume
from phasedask.structures.user_code.readers import (
    COLUMN,
    NO_CELL,
    OWN,
    REFUSED,
    ROW,
    Lower,
    new_notes,
)

_NO_NOTES = np.empty(0, np.int64)


def fill_by_rank(
    run: Run, func: Call, ranking: Ranking, shape: tuple[int, ...], fill: Any, check: bool
) -> Array:
    load_runs(run, ranking.cells)
    become(run, _Ranked, func, ranking, survey(run, ranking), shape, fill, check)
    watch_ranks(run, ranking.cells)
    run_loop(run, "FillPhases", run.plan.spread(math.inf), 1)
    ((values, run.trace.phases),) = run.collect(attrgetter("table", "phases"), only=[0])
    return values


@pasted
def _is_one_rank(calls: Any, table: Any, first: int, end: int) -> int:
    rank, (order, columns, args) = calls[0], table[:3]
    i, j = divmod(in_place(order, first), columns)
    last_i, last_j = divmod(in_place(order, end - 1), columns)
    return attempt(rank, i, j, (), args)[0] == attempt(rank, last_i, last_j, (), args)[0]


@pasted
def _fill_singly(calls: Any, table: Any, first: int, stop: int) -> int:
    """For any order. Only a checked run has `notes`."""
    (_, func), (order, columns, _, args, view, notes, values) = calls, table
    for place in range(first, stop):
        position = in_place(order, place)
        i, j = divmod(position, columns)
        assume(i >= 0, j >= 0)
        if len(notes):
            notes[OWN] = position
        cell, is_sound = attempt(func, i, j, (view,), args)
        if not is_sound or (len(notes) and notes[REFUSED] != NO_CELL):
            return place
        put_cell(values, position, 1, cell)
    return stop


def _along_rows(step: int) -> Callable[..., int]:
    """For an order that goes through the rows, by stretches of cells that lie side by side."""

    @pasted
    def fill(calls: Any, table: Any, place: int, stop: int) -> int:
        (rank, func), (order, columns, rank_args, args, view, _, values) = calls, table
        while place < stop:
            i, near = divmod(in_place(order, place), columns)
            # The first column goes by itself, so that the loop is rid of the tests for it.
            count = min(stop - place, near + 1 if step < 0 else columns - near if near else 1)
            far, shift = near + step * (count - 1), i * columns if view.ndim == 2 else 0
            first, end = min(near, far), max(near, far) + 1
            is_phase = attempt(rank, i, near, (), rank_args) == attempt(rank, i, far, (), rank_args)
            if not is_phase or fill_many(func, i, first, end, (view,), args, values, shift) < end:
                if count == 1:
                    return place
                for j in range(near, far + step, step):
                    assume(i >= 0, j >= (step > 0))
                    cell, is_sound = attempt(func, i, j, (view,), args)
                    if not is_sound:
                        return place + abs(j - near)
                    put_cell(view, shift + j, 1, cell)  # so LLVM sees that it is what is read next
            place += count
        return stop

    return fill


_FILL_BY_STEP = {0: _fill_singly, 1: _along_rows(1), -1: _along_rows(-1)}


class _Ranked(KnownPhases):
    def __init__(
        self,
        host: Columns,
        func: Call,
        ranking: Ranking,
        found: Survey,
        shape: tuple[int, ...],
        fill: Any,
        check: bool,
    ) -> None:
        self.func, self.ranking, cells = func.compile(), ranking, ranking.cells
        self.calls, (self.order, changes) = (ranking.call, func), found.order(ranking)
        self.helpers = _FILL_BY_STEP[0 if check else self.order.step], _is_one_rank
        self.table = filled(shape, fill)
        self.ranks = ranking.of_runs(0, cells).reshape(ranking[1:]) if check else None
        start = bisect_right(range(cells), 0, key=self.phase_of)
        super().__init__(host, self.table.reshape(-1), start, cells)
        self.phases = changes + (start == 0 < cells)
        self._sampled = ranking.at(rank_sample(cells) if self.index == 0 else [])

    def new_table(self) -> tuple[Any, ...]:
        func, (rank, _, columns), view = self.func, self.ranking, self._view()
        notes = getattr(view, "notes", _NO_NOTES)
        return self.order, columns, rank.args, func.args, view, notes, self.table

    def phase_of(self, position: int) -> int:
        return int(self.ranking.at(in_place(self.order, position)))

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
        i, j = divmod(int(in_place(self.order, position)), self.ranking.columns)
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
