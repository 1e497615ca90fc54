"""Any loop over one or two dimensions whose cells read other cells.

    for i in range(rows):
        for j in range(columns):
            values[i, j] = func(i, j, values)

With ranks, the cells are taken in that order instead.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from phasedask.engine.plan import Size
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData
from phasedask.errors import InputError
from phasedask.framework.result import Result
from phasedask.inputs import checks
from phasedask.programs.tables.cells import checked_call, checked_sides, solve_table
from phasedask.programs.tables.kept import Grid, heat_map
from phasedask.programs.tables.ranked import fill_by_rank
from phasedask.programs.tables.ranking import Ranking
from phasedask.programs.tables.unranked import fill_in_order, first_reader
from phasedask.structures.jit import Array
from phasedask.structures.user_code import signatures
from phasedask.structures.user_code.calls import Call
from phasedask.structures.user_code.guards import views_of
from phasedask.structures.user_code.readers import Lower, new_notes

_SECONDS_PER_CELL = 1e-8  # a guess, for the plan alone
_SECONDS_TO_SHARE = 2e-8  # a cell among shards
_BYTES_TO_ORDER, _BYTES_OF_STATE = 16, 2  # for each cell, with ranks and without


@dataclass(frozen=True, eq=False, repr=False)
class Recurrence(
    Result,
    columns={"row": "_rows", "column": "_columns", "value": "_flat"},
    index="cell",
    rows="_flat",
):
    """The result of `recurrence`.

    Its table has a row for each cell: the `value`, and in two dimensions the `row` and `column`.

    Attributes
    ----------
    values
        The array, of the shape that was asked for.
    trace
        The record of the run. Without `rank`, it has phases only for up to 4,096 cells.
    """

    values: Array
    trace: Trace

    @property
    def _flat(self) -> Array:
        return self.values.reshape(-1)

    @property
    def _rows(self) -> Array | None:
        return self._indices(0)

    @property
    def _columns(self) -> Array | None:
        return self._indices(1)

    def _indices(self, axis: int) -> Array | None:
        shape = self.values.shape
        along = np.indices(shape, sparse=True)[axis] if len(shape) == 2 else None
        return None if along is None else np.broadcast_to(along, shape).flatten()

    def __repr__(self) -> str:
        return f"Recurrence({' by '.join(map(str, self.values.shape))} of {self.values.dtype})"


def recurrence(
    func: Callable[..., Any],
    shape: int | tuple[int, ...],
    *,
    rank: Callable[..., Any] | None = None,
    check: bool = False,
    args: tuple[Any, ...] = (),
    dtype: Any = "float64",
    fill: Any = 0,
    runner: Runner | None = None,
) -> Recurrence:
    """Fill an array in which each cell follows from any others, as the plain loop would.

    Parameters
    ----------
    func
        The `numba.njit` function `func(i, values, *args)`, or `func(i, j, values, *args)`, which
        returns one cell. Without `rank` it may read the earlier cells of `values`, row by row. It
        is called on several threads at once, and perhaps more than once for a cell.
    shape
        A length, or the numbers of rows and of columns.
    rank
        The `numba.njit` function `rank(i, *args)`, or `rank(i, j, *args)`, which returns a whole
        number. Cells are then filled by rising rank, and may read only those of a lower one.
        `values` is then a plain array, whose reads are not checked.
    check
        Whether to check those reads too, which is slower. Without `rank` they always are.
    args
        The same for all cells. `func` must not change them.
    dtype
        Of the cells.
    fill
        The value of a cell whose rank is 0 or less, for which `func` is not called.
    runner
        Where and how to run. Each shard holds the whole array.

    Examples
    --------
    >>> import numba, phasedask as ph
    >>> @numba.njit
    ... def fewest(amount, values, coins):
    ...     best = 99 if amount else 0
    ...     for coin in coins[coins <= amount]:
    ...         best = min(best, values[amount - coin] + 1)
    ...     return best
    >>> ph.recurrence(fewest, 8, args=([1, 3, 4],), dtype="int32").values
    array([0, 1, 2, 1, 1, 2, 2, 2], dtype=int32)
    """
    sides = tuple(shape) if np.iterable(shape) else (shape,)
    if len(sides) not in (1, 2):
        raise InputError(f"shape must have one or two sides, not {shape!r:.60}")
    shape, dtype = checked_sides(sides, least=0), signatures.value_type(dtype)
    fill, check = signatures.value_of(fill, "fill", dtype), checks.flag(check, "check")
    indices, values = ("i", "j")[: len(shape)], np.empty((0,) * len(shape), dtype)
    ranking, reader = None, first_reader(values)
    if rank is not None:
        call = checked_call(rank, indices, [{}], args, np.dtype(np.int64), "rank")
        ranking = Ranking(call, *(1, *shape)[-2:])
    checking = Lower(values, new_notes(), np.empty((0, 0), np.int64)) if check else values
    offers = [{"values": view} for view in views_of(checking if ranking else reader)]
    rows = shape[0] if ranking and len(shape) == 2 else math.inf
    call, cells = checked_call(func, indices, offers, args, dtype, rows=rows), math.prod(shape)
    size = Size(
        cells,
        cells * _SECONDS_PER_CELL,
        replicated_bytes=cells
        * (dtype.itemsize + (_BYTES_TO_ORDER if ranking else _BYTES_OF_STATE)),
        crossing_seconds=cells * _SECONDS_TO_SHARE,
    )
    drive = partial(_fill, call, ranking, shape, fill, check)
    return solve_table("recurrence", size, cells * dtype.itemsize, call.args, drive, runner)


def _fill(
    func: Call, ranking: Ranking | None, shape: tuple[int, ...], fill: Any, check: bool, run: Run
) -> tuple[Recurrence, PictureData]:
    sides = (1, *shape)[-2:]
    drawn = Grid.to_draw(*sides).positions(*sides)
    if ranking is None:
        values, found = fill_in_order(run, func, shape)
        ranks = None if found is None else found[drawn]
    else:
        values, ranks = fill_by_rank(run, func, ranking, shape, fill, check), ranking.at(drawn)
    picture = heat_map(shape, values.reshape(-1)[drawn], ranks, func.indices)
    return Recurrence(values, run.trace), picture
