"""One call of `wavefront`, and the tiles that suit its shape and the pace of its function."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.plan import Plan
from phasedask.programs.tables.kept import Grid, Kept
from phasedask.programs.tables.sweeps import Best, Front, Tile, by_rows
from phasedask.structures.jit import Array
from phasedask.structures.user_code.calls import Call
from phasedask.structures.user_code.signatures import value_of

_HEIGHT, _WIDTH = 1024, 2048  # of a tile, whose anti-diagonals then stay in the nearest cache
LEAST_ANTI_DIAGONAL = 24  # cells. Vector instructions gain nothing on fewer
_SHORTEST_TILE_SECONDS = 3e-4  # by rows. Python would take too much of a shorter one's time
_LONGEST_TILE_SECONDS = 0.1  # since a round ends between tiles
_PROBED_SIDES, _PROBE_SECONDS = (0, 0, 2, 8, 64), 2e-4  # the first call may compile


class Request(NamedTuple):
    """One call, checked."""

    call: Call
    rows: int
    columns: int
    band: int  # no wider than the table
    border: Any  # a cell, of NumPy's scalars
    keep_table: bool
    best: str | None

    def cells_in(self, rows: range, columns: range) -> int:
        """Those that are computed."""
        if self.band >= max(rows.stop - columns.start, columns.stop - rows.start):
            return len(rows) * len(columns)

        def up_to(diagonal: int) -> int:
            """With `j - i` less than this: one triangle, less those that stick out."""
            ends = [
                diagonal + i - j
                for i in (rows.stop, rows.start)
                for j in (columns.start, columns.stop)
            ]
            whole, right, above, both = (math.comb(max(end, 0), 2) for end in ends)
            return whole - right - above + both

        return up_to(self.band + 1) - up_to(-self.band)

    def ranks(self, i: Array, j: Array) -> Array:
        """0 outside the band."""
        return (i + j * bool(self.band) + 1) * (abs(i - j) <= self.band)

    def new_front(self, rows: range) -> Front:
        cells = np.tile(np.reshape(self.border, (-1, 1)), len(rows) + self.columns + 1)
        grid = Grid() if self.keep_table else Grid.to_draw(self.rows, self.columns)
        is_whole = self.band >= max(self.rows, self.columns)
        blank = value_of(0, "", self.call.dtype) if is_whole else self.border
        return Front(cells, rows.stop, self.band, Kept.of(grid, rows, self.columns, blank))

    def new_best(self) -> Best | None:
        return Best.of(self.best == "min", self.call.dtype.base) if self.best else None


def measure_pace(request: Request, _: Any) -> float:
    """The seconds of a cell, in ever larger corners of the table. An empty one is all overhead."""
    most, call, overhead = _PROBED_SIDES[-1], request.call.compile(), 0.0
    corner = request._replace(rows=min(request.rows, most), columns=min(request.columns, most))
    for side in _PROBED_SIDES:
        rows, columns = range(min(corner.rows, side)), range(min(corner.columns, side))
        given = corner.new_front(range(corner.rows)), Tile(0, len(rows), 0, len(columns))
        best, began = corner.new_best(), time.perf_counter()
        by_rows(call, call.args, *given, best)
        seconds = time.perf_counter() - began
        if not side:
            overhead = seconds
        elif seconds > _PROBE_SECONDS:
            break
    return max((seconds - overhead) / corner.cells_in(rows, columns), 1e-9)


def tile_sides(request: Request, plan: Plan, pace: float) -> tuple[int, int]:
    """Tiles take about as long in any table, and all threads and shards soon have one."""
    rows, columns = -(-request.rows // plan.shards), request.columns
    cells = min(_HEIGHT * _WIDTH, math.ceil(_LONGEST_TILE_SECONDS / pace))
    if request.band < min(math.isqrt(cells // 2), rows, columns) // 2:  # no two tiles fit abreast
        side = cells // (2 * request.band + 1)
        side = min(side, _WIDTH) if request.band >= LEAST_ANTI_DIAGONAL else side
        return side, min(side, -(-columns // plan.shards))
    cuts = 8 * plan.threads - 7
    if not plan.fixed:
        cuts = min(cuts, math.ceil(math.sqrt(rows * columns * pace / _SHORTEST_TILE_SECONDS)))
    # Where one side has tiles to spare, the other needs only one for each thread.
    height = -(-rows // (plan.threads if columns > 2 * cuts * _WIDTH * plan.shards else cuts))
    width = -(-columns // (plan.shards * (plan.threads if rows > 2 * cuts * _HEIGHT else cuts)))
    if min(height, width) >= 4 * LEAST_ANTI_DIAGONAL:
        height, width = min(height, _HEIGHT), min(width, _WIDTH)
    longest = max(cells // min(height, width), math.isqrt(cells))
    return min(height, longest), min(width, longest)
