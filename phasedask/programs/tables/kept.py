"""The cells that a result keeps: all of them, or a grid for its picture."""

from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.trace.picture_data import PictureData, picture_of
from phasedask.structures.jit import Array, inline
from phasedask.structures.user_code.cells import cell_at, put_cell

_MOST_ALONG_A_SIDE, _MOST_IN_A_ROW = 48, 256  # in a picture; the second if that is all there is


class Grid(NamedTuple):
    """The cells whose row and column are multiples of two powers of two."""

    row_shift: int = 0
    column_shift: int = 0

    @classmethod
    def to_draw(cls, rows: int, columns: int) -> "Grid":
        most = _MOST_IN_A_ROW if 1 in (rows, columns) else _MOST_ALONG_A_SIDE
        return cls(*((max(side - 1, 0) // most).bit_length() for side in (rows, columns)))

    def of(self, table: Array) -> Array:
        return table[:: 1 << self.row_shift, :: 1 << self.column_shift]

    def positions(self, rows: int, columns: int) -> Array:
        down, across = range(0, rows, 1 << self[0]), range(0, columns, 1 << self[1])
        return np.add.outer(np.array(down, np.int64) * columns, np.array(across, np.int64))


def filled(shape: tuple[int, ...], cell: Any) -> Array:
    """Zeros cost nothing until they are touched, which the threads then do."""
    parts = np.ravel(cell)
    return np.full(shape, parts) if parts.view(np.uint8).any() else np.zeros(shape, parts.dtype)


class Kept(NamedTuple):
    cells: Array  # by row and column of the grid, and by part of a tuple
    grid: Grid
    top: int  # the first row of the grid that it has
    blank: Any  # a cell, which those have that are never kept

    @classmethod
    def of(cls, grid: Grid, rows: range, columns: int, blank: Any) -> "Kept":
        top, bottom = (-(-row >> grid.row_shift) for row in (rows.start, rows.stop))
        cells = filled((bottom - top, -(-columns >> grid.column_shift), np.size(blank)), blank)
        return cls(cells, grid, top, blank)


@inline
def keep(
    kept: Kept, cells: Array, start: int, stride: int, i: int, rise: int, first: int, end: int
) -> None:
    """Of the columns from `first` to `end`, which begin in row `i` and at `cells[start]`.

    They lie along that row, or with a `rise` of 1 on an anti-diagonal.
    """
    (row_shift, shift), (_, width, parts) = kept.grid, kept.cells.shape
    between = (1 << row_shift) - 1
    if (i + rise * first) & between & ((1 << shift) - 1 if rise else -1):
        return
    if not (rise or shift):  # a plain copy
        offset = ((i >> row_shift) - kept.top) * width
        for j in range(first, end):
            cell = cell_at(cells, start + j - first, stride, kept.blank)
            put_cell(kept.cells, (offset + j) * parts, 1, cell)
        return
    for column in range(-(-first >> shift), -(-end >> shift)):
        along = (column << shift) - first
        if not (i - rise * along) & between:
            row = ((i - rise * along) >> row_shift) - kept.top
            cell = cell_at(cells, start + along, stride, kept.blank)
            put_cell(kept.cells, (row * width + column) * parts, 1, cell)


def heat_map(
    shape: tuple[int, ...], values: Array, ranks: Array | None, axes: tuple[str, ...]
) -> PictureData:
    """`values` and `ranks` are of `Grid.to_draw`. Of a tuple, the first number is drawn."""
    steps = [1 << shift for shift in Grid.to_draw(*(1, *shape)[-2:])]
    values = values if values.ndim == 2 else values[..., 0]
    fields = {"shape": shape, "steps": steps, "axes": axes}
    return picture_of("HeatMap", values=values.real.copy(), found=ranks, **fields)
