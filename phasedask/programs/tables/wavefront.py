"""A table in which each cell follows from those above it and to its left.

    for i in range(rows):
        for j in range(columns):
            table[i, j] = func(i, j, table[i - 1, j], table[i, j - 1], table[i - 1, j - 1])

A shard owns a run of the rows. Its tiles hand on only their last row and column, so memory follows
the sides of the table. `sweeps.py` has the loops over a tile, and the clock chooses between them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from phasedask.engine.plan import Size
from phasedask.engine.run import Run, become, watch_ranks
from phasedask.engine.runner import Runner
from phasedask.engine.threads import concatenated
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData
from phasedask.errors import InputError
from phasedask.framework.loops import run_loop
from phasedask.framework.result import Result
from phasedask.inputs import checks
from phasedask.programs.tables.cells import (
    checked_call,
    checked_sides,
    load_runs,
    solve_table,
)
from phasedask.programs.tables.kept import Grid, heat_map
from phasedask.programs.tables.tile_plan import Request, measure_pace, tile_sides
from phasedask.programs.tables.tiled import TiledRows, first_best
from phasedask.structures.jit import Array
from phasedask.structures.user_code import signatures

_SECONDS_PER_CELL = 3e-9


@dataclass(frozen=True, eq=False, repr=False)
class Wavefront(Result, columns={"last_row": "last_row"}, index="column"):
    """The result of `wavefront`. `to_pandas` gives the last row.

    Attributes
    ----------
    last_row, last_column
        Both end in the table's last cell.
    table
        All cells if `keep_table` was asked for, and otherwise None.
    trace
        The record of the run. Its phases are the table's anti-diagonals.
    best, best_cell
        If `best` was asked for, that value, and the row and column of the first cell that has it.
        Otherwise None.
    """

    last_row: Array
    last_column: Array
    table: Array | None
    trace: Trace
    best: Any = None
    best_cell: tuple[int, int] | None = None

    def __repr__(self) -> str:
        shape = f"{len(self.last_column)} by {len(self.last_row)}"
        return f"Wavefront({shape}, last cell {self.last_row[-1]})"


def wavefront(
    func: Callable[..., Any],
    shape: tuple[int, int],
    *,
    args: tuple[Any, ...] = (),
    border: Any = 0,
    dtype: Any = "float64",
    keep_table: bool = False,
    band: int | None = None,
    best: str | None = None,
    runner: Runner | None = None,
) -> Wavefront:
    """Fill a table from the recurrence of one cell, as in time warping or edit distance.

    Parameters
    ----------
    func
        The `numba.njit` function `func(i, j, up, left, diagonal, *args)`, which returns the cell in
        row i and column j. It is called on several threads at once.
    shape
        The numbers of rows and of columns, each at least 1.
    args
        The same for all cells, such as the two sequences. `func` must not change them.
    border
        The value of a neighbour outside the table. For tuples, one number for all parts or a tuple.
    dtype
        Of the cells. With one such as `("int32", 3)`, a cell is a tuple of three numbers, and the
        result's arrays get a last axis for them.
    keep_table
        Whether the result has the whole table. Otherwise memory follows its sides.
    band
        Compute only the cells with `abs(i - j) <= band`. The others count as `border`.
    best
        "max" or "min", to find the best of the computed cells, with no need to keep the table.
        Tuples go by their first number, and NaN is passed over.
    runner
        Where and how to run.

    Examples
    --------
    >>> import numba, phasedask as ph
    >>> @numba.njit
    ... def common(i, j, up, left, diagonal, a, b):
    ...     return diagonal + 1 if a[i] == b[j] else max(up, left)
    >>> ph.wavefront(common, (6, 7), args=(b"kitten", b"sitting"), dtype="int32")
    Wavefront(6 by 7, last cell 4)
    """
    if not np.iterable(shape) or len(sides := tuple(shape)) != 2:
        raise InputError(f"shape must be the numbers of rows and of columns, not {shape!r:.60}")
    (rows, columns), dtype = (
        checked_sides(sides, least=1),
        signatures.value_type(dtype, tuples=True),
    )
    neighbours = dict.fromkeys(["up", "left", "diagonal"], signatures.value_of(0, "", dtype))
    if best is not None and checks.choice(best, "best", ["max", "min"]) and dtype.base.kind == "c":
        raise InputError(f"best needs numbers that have an order, not {dtype.base}")
    call = checked_call(func, ("i", "j"), [neighbours], args, dtype)
    widest = max(rows, columns)
    request = Request(
        call,
        rows,
        columns,
        widest if band is None else min(checks.whole_number(band, "band", least=0), widest),
        signatures.value_of(border, "border", dtype),
        checks.flag(keep_table, "keep_table"),
        best,
    )
    table_bytes = rows * columns * dtype.itemsize * request.keep_table
    size = Size(
        rows,
        request.cells_in(range(rows), range(columns)) * _SECONDS_PER_CELL,
        2 * rows * dtype.itemsize + table_bytes,
        replicated_bytes=3 * columns * dtype.itemsize,
    )
    drive = partial(_fill, request)
    return solve_table("wavefront", size, table_bytes, call.args, drive, runner)


def _fill(request: Request, run: Run) -> tuple[Wavefront, PictureData]:
    plan, (call, rows, columns, band, _, keep_table, best) = run.plan, request
    load_runs(run, rows)
    (pace,) = run.collect(partial(measure_pace, request), only=[0])
    height, width = tile_sides(request, plan, pace)
    abreast = 1 + 2 * band // (height + width)  # tiles that can run at once
    partitions = dict.fromkeys(range(plan.shards), min(plan.threads, abreast))
    watch_ranks(run, rows * columns)
    become(run, TiledRows, request, height, width, pace)
    run_loop(run, "SweepTiles", partitions, -(-columns // width) * plan.shards)
    side = min(rows, columns)
    run.trace.phases = side + min(max(rows, columns), side + band) - 1 if band else side
    last_rows, last_columns, kept, bests = zip(*run.collect(TiledRows.outcome), strict=True)
    table, grid = concatenated(kept), Grid.to_draw(rows, columns)
    ranks = request.ranks(*np.divmod(grid.positions(rows, columns), columns))
    drawn = grid.of(table) if keep_table else table
    parts = np.s_[...] if call.dtype.shape else np.s_[..., 0]
    result = Wavefront(
        last_rows[-1][parts],
        concatenated(last_columns)[parts],
        table[parts] if keep_table else None,
        run.trace,
        *first_best(bests) if best else (None, None),
    )
    return result, heat_map((rows, columns), drawn, ranks, call.indices)
