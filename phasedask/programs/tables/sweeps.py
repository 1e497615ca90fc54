"""The two loops over a tile of `wavefront`: by rows, and by anti-diagonals.

A cell's neighbours are the latest cells on its own diagonal and on the two beside it. So all that
has to be kept of a table is its *front*, the latest cell of each diagonal `j - i`:

    diagonal  up          front[d] = func(up=front[d + 1], left=front[d - 1], diagonal=front[d])
    left      cell

A diagonal outside a band is never written, and so keeps the value of the border. The cells of an
anti-diagonal lie on every other diagonal. With the even and the odd ones apart, they are side by
side in memory, and need only the other half, which suits vector instructions.
"""

from typing import Any, NamedTuple

import numpy as np

from phasedask.programs.tables.kept import Kept, keep
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import Array, inline, outline, with_runtime
from phasedask.structures.user_code.calls import Call, attempt
from phasedask.structures.user_code.cells import cell_at, put_cell
from phasedask.structures.user_code.hints import assume, vectorize

MOST_DIAGONALS = 4096  # of a tile that is swept by anti-diagonals
_HALF = MOST_DIAGONALS // 2 + 72  # no multiple of a page, which the cache would confuse


class Front(NamedTuple):
    cells: Array  # by part of a tuple, and by diagonal
    origin: int  # the place of the diagonal j - i = 0
    band: int
    kept: Kept


class Tile(NamedTuple):
    top: int
    bottom: int
    first: int
    end: int


class Best(NamedTuple):
    """The best of some cells, and the first that has it."""

    is_least: bool
    value: Array
    cell: Array  # its row and column

    @classmethod
    def of(cls, is_least: bool, dtype: np.dtype[Any]) -> "Best":
        least, most = (-np.inf, np.inf) if dtype.kind == "f" else (False, True)
        if dtype.kind in "iu":
            least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
        return cls(is_least, np.array([most if is_least else least], dtype), np.full(2, INT64_MAX))


def new_halves(front: Front) -> Array:
    return np.empty((2, len(front.cells), _HALF), front.cells.dtype)


@with_runtime
def by_rows(func: Call, args: Any, front: Front, tile: Tile, best: Best | None) -> tuple[int, int]:
    """Returns the first cell that has failed, or else the row below the tile."""
    cells, origin, band, kept = front
    stride, like = cells.shape[1], kept.blank
    for i in range(tile.top, tile.bottom):
        first, end, shift = max(tile.first, i - band), min(tile.end, i + band + 1), origin - i
        if first >= end:
            continue
        left = cell_at(cells, shift + first - 1, stride, like)
        diagonal = cell_at(cells, shift + first, stride, like)
        for j in range(first, end):
            assume(i >= 0, j >= 0)
            up = cell_at(cells, shift + j + 1, stride, like)
            left, is_sound = attempt(func, i, j, (up, left, diagonal), args)
            if not is_sound:
                return i, j
            put_cell(cells, shift + j, stride, left)
            diagonal = up
        keep(kept, cells, shift + first, stride, i, 0, first, end)
        if best is not None:
            _compare(best, cells, shift + first, i, 0, first, end)
    return tile.bottom, 0


@with_runtime
def by_anti_diagonals(
    func: Call, args: Any, front: Front, tile: Tile, best: Best | None, halves: Array
) -> bool:
    """For a tile outside the first row and column. If a cell fails, the front stays as it was."""
    (cells, origin, band, kept), (top, bottom, left, right) = front, tile
    stride, like = cells.shape[1], kept.blank
    half = halves.size // 2
    low, high = max(left - bottom, -band - 1), min(right - top, band + 1)
    for place in range(high - low + 1):
        cell = cell_at(cells, origin + low + place, stride, like)
        put_cell(halves, _in_halves(place, half), _HALF, cell)
    for total in range(top + left, bottom + right - 1):  # i + j
        first = max(left, total - bottom + 1, (total - band + 1) >> 1)
        end = min(right, total - top + 1, (total + band + 2) >> 1)
        if first >= end:
            continue
        place = 2 * first - total - low
        own, beside = _in_halves(place, half), _in_halves(place - 1, half)
        if not _anti_diagonal(func, args, like, halves, own, halves, beside, total, first, end):
            return False
        keep(kept, halves, own, _HALF, total - first, 1, first, end)
        if best is not None:
            _compare(best, halves, own, total - first, 1, first, end)
    for place in range(1, high - low):
        cell = cell_at(halves, _in_halves(place, half), _HALF, like)
        put_cell(cells, origin + low + place, stride, cell)
    return True


@inline
def _in_halves(place: int, half: int) -> int:
    return (place & 1) * half + (place >> 1)


@outline
def _anti_diagonal(
    func: Call,
    args: Any,
    like: Any,
    own: Array,
    start: int,
    other: Array,
    left_start: int,
    total: int,
    first: int,
    end: int,
) -> bool:
    vectorize()
    is_all_sound, shift, beside = True, start - first, left_start - first
    for j in range(first, end):
        i = total - j
        assume(i > 0, j > 0)  # which rids the function of its tests for the first row and column
        left, up = (
            cell_at(other, beside + j, _HALF, like),
            cell_at(other, beside + j + 1, _HALF, like),
        )
        cell, is_sound = attempt(func, i, j, (up, left, cell_at(own, shift + j, _HALF, like)), args)
        put_cell(own, shift + j, _HALF, cell)
        is_all_sound &= is_sound
    return is_all_sound


@outline
def _compare(best: Best, cells: Array, start: int, i: int, rise: int, first: int, end: int) -> None:
    """With cells that lie as for `keep`. A first look with vector instructions is mostly enough."""
    vectorize()
    value, (row, column), rivals = best.value[0], best.cell, 0
    may_tie = (i - rise * (end - 1 - first), first) < (row, column)
    for along in range(end - first):
        cell = cell_at(cells, start + along, 0, value)
        rivals |= (cell < value if best.is_least else cell > value) | (may_tie & (cell == value))
    for along in range(end - first if rivals else 0):
        cell, where = cell_at(cells, start + along, 0, value), (i - rise * along, first + along)
        if (cell < value if best.is_least else cell > value) or (
            cell == value and where < (row, column)
        ):
            value, (row, column) = cell, where
    best.value[0], best.cell[0], best.cell[1] = value, row, column
