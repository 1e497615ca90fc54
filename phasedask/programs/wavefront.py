"""A table in which each cell follows from those above it and to its left.

    for i in range(rows):
        for j in range(columns):
            table[i, j] = func(i, j, table[i - 1, j], table[i, j - 1], table[i - 1, j - 1])

A shard owns a run of the rows. Its tiles hand on only their last row and column, so memory follows
the sides of the table. The user's function is compiled into the loop over a tile.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.collections import bytes_of
from phasedask.engine.plan import Size
from phasedask.engine.run import Run, become, watch_ranks
from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData, sampled
from phasedask.engine.trace.snapshots import SampledRanks
from phasedask.errors import InputError
from phasedask.framework.inputs import Inputs, shared_arguments
from phasedask.framework.loops import run_loop
from phasedask.framework.result import Result
from phasedask.framework.shard import Columns
from phasedask.framework.solve import solve
from phasedask.framework.tiles import Tiling
from phasedask.inputs import arrays, checks
from phasedask.structures import signatures
from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, with_runtime

_SECONDS_PER_CELL = 3e-9
_TILE = 1 << 20  # cells, at most
_SIDE = 1 << 10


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
    """

    last_row: Array
    last_column: Array
    table: Array | None
    trace: Trace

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
        The value of a neighbour outside the table.
    dtype
        Of the cells.
    keep_table
        Whether the result has the whole table. Otherwise memory follows its sides.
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
    cells, given = _checked(func, shape, args, border, dtype, keep_table), Inputs(runner)
    rows, columns, item = cells.rows, cells.columns, cells.border.itemsize
    size = Size(
        rows,
        rows * columns * _SECONDS_PER_CELL,
        rows * item * (2 + columns * cells.keep_table),
        replicated_bytes=2 * columns * item + bytes_of(cells.args) * bool(given.runner.client),
    )
    return solve(
        given, "wavefront", size, partial(_fill, cells, size.seconds), _picture, code="compiled"
    )


class _Cells(NamedTuple):
    func: Callable[..., Any]
    rows: int
    columns: int
    args: tuple[Any, ...]
    border: Any  # a NumPy scalar, of the table's type
    keep_table: bool


def _checked(func: Any, shape: Any, args: Any, border: Any, dtype: Any, keep_table: Any) -> _Cells:
    if not signatures.is_compiled(func):
        raise InputError(f"func must be compiled with @numba.njit, but is {func!r:.60}")
    if not np.iterable(shape) or len(shape := tuple(shape)) != 2:
        raise InputError(f"shape must be the numbers of rows and of columns, not {shape!r:.60}")
    rows, columns = (checks.whole_number(side, "a side of shape", least=1) for side in shape)
    if max(rows, columns) > arrays.MOST_OBJECTS:
        raise InputError(f"shape is {shape}; the limit of a side is 2**31 - 1")
    dtype, args = signatures.value_type(dtype), shared_arguments(args, compiled=True)
    neighbours = dict.fromkeys(["up", "left", "diagonal"], dtype.type(0))
    signatures.check_call(func, {"i": 0, "j": 0, **neighbours}, args, dtype)
    border = signatures.value_of(border, "border", dtype)
    return _Cells(func, rows, columns, args, border, checks.flag(keep_table, "keep_table"))


def _fill(cells: _Cells, seconds: float, run: Run) -> Wavefront:
    plan, partitions = run.plan, run.plan.spread(seconds)
    # Tiles are about square, and so many that all threads and shards soon have one.
    rows, least = -(-cells.rows // plan.shards), 8 * plan.threads - 7
    width = min(max(_SIDE, _TILE // rows), -(-cells.columns // (least * plan.shards)))
    height = min(_TILE // width, -(-rows // least))
    run.load(Columns, run.split(range(cells.rows)))
    watch_ranks(run, cells.rows * cells.columns)
    become(run, _Rows, cells, height, width, seconds)
    run_loop(run, "SweepTiles", partitions, -(-cells.columns // width) * plan.shards)
    run.trace.phases = cells.rows + cells.columns - 1
    last_row = run.column(attrgetter("last_row"), only=[plan.shards - 1])
    table = run.column(attrgetter("table")) if cells.keep_table else None
    return Wavefront(last_row, run.column(attrgetter("left")), table, run.trace)


class _Rows(Tiling[Columns, Array]):
    """Blocks are runs of rows, and bands of columns. A border is the row above a tile."""

    def __init__(
        self, host: Columns, cells: _Cells, height: int, width: int, seconds: float
    ) -> None:
        super().__init__(host, -(-host.count // height), -(-cells.columns // width), seconds)
        self.cells, self.height, self.width, dtype = cells, height, width, cells.border.dtype
        self.left = np.full(self.count, cells.border)  # the last column so far
        self.corners = np.full(self.blocks, cells.border)  # the cell above that, for each block
        self.last_row = np.empty(cells.columns * self.is_last, dtype)
        self.table = np.empty((self.count, cells.columns * cells.keep_table), dtype)
        self.fill_tile = _tile_loop(cells.func)

    def first_border(self, band: int) -> Array:
        return np.full(min(self.width, self.cells.columns - band * self.width), self.cells.border)

    def sweep(self, block: int, band: int, border: Array) -> tuple[int, Array]:
        rows, row = slice(block * self.height, (block + 1) * self.height), border.copy()
        place, left = (self.first + rows.start, band * self.width), self.left[rows]
        self.fill_tile(*place, row, left, self.corners[block], self.table[rows], self.cells.args)
        self.corners[block] = border[-1]
        return len(row) * len(left), row

    def sampled_ranks(self, sample: Array) -> SampledRanks:
        """The objects are the cells, row by row."""
        width = self.cells.columns
        first, end = sample.searchsorted([self.first * width, (self.first + self.count) * width])
        rows, columns = np.divmod(sample[first:end], width)
        is_done = columns < self.bands_taken * self.width
        return SampledRanks(int(first), (rows + columns + 1) * is_done)

    def deliver(self, band: dict[int, Array]) -> Mapping[int, Any]:
        for number, row in band.items():
            self.last_row[number * self.width :][: len(row)] = row
        return {}


@lru_cache(maxsize=64)
def _tile_loop(func: Callable[..., Any]) -> Callable[..., None]:
    @with_runtime
    def fill_tile(
        top: int, first: int, row: Array, column: Array, corner: Any, table: Array, args: Any
    ) -> None:
        """`row` and `column` come in as the tile's neighbours, and go out as its last cells."""
        cell = row.dtype.type
        for i in range(len(column)):
            diagonal, left = corner, column[unsigned(i)]
            corner = left
            for j in range(len(row)):
                up = row[unsigned(j)]
                left = row[unsigned(j)] = cell(func(top + i, first + j, up, left, diagonal, *args))
                diagonal = up
            column[unsigned(i)] = left
            for j in range(len(row) if table.shape[1] else 0):
                table[unsigned(i), unsigned(first + j)] = row[unsigned(j)]

    return fill_tile


def _picture(result: Wavefront) -> PictureData:
    return sampled("LastRow", {"cells": result.last_row.real}, rows=len(result.last_column))
