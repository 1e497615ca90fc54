"""Cells of one row that do not read each other, which go into `cells[shift + j]`.

Each function returns the first column that has failed, or `end`.
"""

from typing import Any

from phasedask.structures.jit import Array, inline, outline, pasted
from phasedask.structures.user_code.calls import Call, attempt
from phasedask.structures.user_code.cells import put_cell
from phasedask.structures.user_code.hints import assume, keep_apart, read_ahead, vectorize


@outline
def fill_many(
    func: Call, i: int, first: int, end: int, ours: Any, args: Any, cells: Array, shift: int
) -> int:
    vectorize()
    read_ahead(func, i, args)
    return _fill(func, i, first, end, ours, args, cells, shift)


@inline
def fill_few(
    func: Call, i: int, first: int, end: int, ours: Any, args: Any, cells: Array, shift: int
) -> int:
    keep_apart()
    return _fill(func, i, first, end, ours, args, cells, shift)


@pasted
def _fill(
    func: Call, i: int, first: int, end: int, ours: Any, args: Any, cells: Array, shift: int
) -> int:
    failed = end
    for j in range(first, end):
        assume(i >= 0, j >= 0)
        cell, is_sound = attempt(func, i, j, ours, args)
        put_cell(cells, shift + j, 1, cell)
        if not is_sound:
            failed = min(failed, j)
    return failed
