"""Rows of which each follows from the one before, so that a row is a phase.

for t in range(steps):
    previous = [func(t, k, previous) for k in range(len(previous))]
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from phasedask.engine.collections import is_collection
from phasedask.engine.plan import Size
from phasedask.engine.run import Run, become, watch_ranks
from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData
from phasedask.engine.trace.snapshots import SampledRanks
from phasedask.errors import InputError
from phasedask.framework.inputs import numbers_for_numba
from phasedask.framework.loops import run_loop
from phasedask.framework.result import Result
from phasedask.framework.shard import Columns
from phasedask.inputs import checks
from phasedask.programs.tables.cells import (
    checked_call,
    error_at,
    load_runs,
    solve_table,
)
from phasedask.programs.tables.independent import fill_few, fill_many
from phasedask.programs.tables.kept import Grid, Kept, heat_map, keep
from phasedask.programs.tables.known_phases import KnownPhases
from phasedask.structures.bits import INT64_MAX, unsigned
from phasedask.structures.jit import Array, pasted
from phasedask.structures.user_code import signatures
from phasedask.structures.user_code.calls import Call
from phasedask.structures.user_code.guards import views_of

_SECONDS_PER_CELL = 2e-8  # a guess, for the plan alone
_LEAST_WIDE = 64  # cells in a row that pay for setting vector instructions up
_SECONDS_PER_SHARED_ROW = 0.005


@dataclass(frozen=True, eq=False, repr=False)
class Rowwise(Result, columns={"last_row": "last_row"}, index="column"):
    """The result of `rowwise`. `to_pandas` gives the last row.

    Attributes
    ----------
    last_row
        A copy of `first` if there were no steps.
    table
        A row for each step if `keep_table` was asked for, and otherwise None.
    trace
        The record of the run. Its phases are the rows.
    """

    last_row: Array
    table: Array | None
    trace: Trace

    def __repr__(self) -> str:
        return f"Rowwise({self.trace.phases} rows of {len(self.last_row)})"


def rowwise(
    func: Callable[..., Any],
    first: Any,
    steps: int,
    *,
    args: tuple[Any, ...] = (),
    keep_table: bool = False,
    runner: Runner | None = None,
) -> Rowwise:
    """Make each row from the one before, as in the Viterbi algorithm or a 0/1 knapsack.

    Parameters
    ----------
    func
        The `numba.njit` function `func(t, k, previous, *args)`, which returns element k of row t.
        It is called on several threads at once.
    first
        The row before row 0. All rows have its length and its dtype.
    steps
        How many rows to make.
    args
        The same for all cells. `func` must not change them.
    keep_table
        Whether the result has all rows. Otherwise memory is a few rows.
    runner
        Where and how to run.

    Examples
    --------
    >>> import numba, phasedask as ph
    >>> @numba.njit
    ... def pascal(t, k, previous):
    ...     return previous[k] + previous[k - 1] if k else 1
    >>> ph.rowwise(pascal, [1, 0, 0, 0, 0], 4).last_row
    array([1, 4, 6, 4, 1])
    """
    if is_collection(first):
        raise InputError("first goes to every shard whole, so compute it first")
    if (first := numbers_for_numba(first, "first")).ndim != 1:
        raise InputError(f"first must be one row of numbers, but has the shape {first.shape}")
    dtype = signatures.value_type(first.dtype, "the dtype of first")
    steps = checks.whole_number(steps, "steps", least=0)
    if (cells := steps * len(first)) > INT64_MAX // 2 or steps > INT64_MAX:
        raise InputError(f"{steps:,} rows of {len(first):,} are over the limit of 2**62 cells")
    keep_table = checks.flag(keep_table, "keep_table")
    offers = [{"previous": view} for view in views_of(np.empty(0, dtype), bounded=True)]
    call = checked_call(func, ("t", "k"), offers, args, dtype, rows=steps)
    table_bytes = first.nbytes * steps * keep_table
    size = Size(
        cells,
        cells * _SECONDS_PER_CELL,
        replicated_bytes=table_bytes + 4 * first.nbytes,
        crossing_seconds=steps * _SECONDS_PER_SHARED_ROW,
    )
    drive = partial(_make_rows, call, first, steps, keep_table)
    return solve_table("rowwise", size, table_bytes, call.args, drive, runner)


def _make_rows(
    call: Call, first: Array, steps: int, keep_table: bool, run: Run
) -> tuple[Rowwise, PictureData]:
    shape, cells = (steps, len(first)), steps * len(first)
    load_runs(run, cells)
    watch_ranks(run, cells)
    become(run, _Rows, call, first, steps, keep_table)
    run_loop(run, "FillPhases", run.plan.spread(math.inf), cells)
    run.trace.phases = steps
    (rows, *_), drawn = zip(*run.collect(_Rows.outcome), strict=True)
    # A drawn cell is all zeros but on the shard that has made it.
    values = np.bitwise_or.reduce([part.view(np.uint8) for part in drawn]).view(first.dtype)
    ranks = Grid.to_draw(*shape).positions(*shape) // max(len(first), 1) + 1
    result = Rowwise(rows[steps % len(rows)].copy(), rows[1:] if keep_table else None, run.trace)
    return result, heat_map(shape, values, ranks, ("step", "element"))


def _row_by_row(fill_row: Callable[..., int]) -> Callable[..., int]:
    @pasted
    def fill(calls: Any, table: Any, position: int, stop: int) -> int:
        (func,), (args, rows, mask, drawn) = calls, table
        width = rows.shape[1]
        t, first = divmod(position, width)
        while t * width < stop:
            end, shift = min(stop - t * width, width), ((t + 1) & mask) * width
            failed = fill_row(func, t, first, end, (rows[unsigned(t & mask)],), args, rows, shift)
            if failed < end:
                return t * width + failed
            keep(drawn, rows, shift + first, 1, t, 0, first, end)
            t, first = t + 1, 0
        return stop

    return fill


_fill_wide, _fill_narrow = _row_by_row(fill_many), _row_by_row(fill_few)


@pasted
def _is_one_row(calls: Any, table: Any, first: int, end: int) -> int:
    width = table[1].shape[1]
    return end - first <= width - first % width


class _Rows(KnownPhases):
    """Row t is `rows[(t + 1) & mask]`: of a whole table, or of two rows that take turns."""

    def __init__(
        self, host: Columns, call: Call, first: Array, steps: int, keep_table: bool
    ) -> None:
        self.call, self.width, self.mask = call.compile(), len(first), -1 if keep_table else 1
        self.calls = (call,)
        self.helpers = _fill_wide if self.width >= _LEAST_WIDE else _fill_narrow, _is_one_row
        self.rows = np.empty((steps + 1 if keep_table else 2, self.width), first.dtype)
        self.rows[0], grid = first, Grid.to_draw(steps, self.width)
        self.drawn = Kept.of(grid, range(steps), self.width, first.dtype.type(0))
        super().__init__(host, self.rows.reshape(-1), 0, steps * self.width)

    def new_table(self) -> tuple[Any, ...]:
        return self.call.args, self.rows, self.mask, self.drawn

    def phase_of(self, position: int) -> int:
        return position // self.width

    def places(self, first: int, end: int) -> slice:
        start = (first + self.width) % len(self.values)
        return (
            slice(start, stop) if (stop := start + end - first) <= len(self.values) else slice(None)
        )

    def error_at(self, position: int) -> Exception:
        t, k = divmod(position, self.width)
        return error_at(self.call, t, k, self.rows[t & self.mask])

    def sampled_ranks(self, sample: Array) -> SampledRanks | None:
        if self.index:  # every shard knows the same
            return None
        return SampledRanks(0, (sample // max(self.width, 1) + 1) * (sample < self.position))

    def outcome(self) -> tuple[Array | None, Array]:
        return None if self.index else self.rows, self.drawn.cells
