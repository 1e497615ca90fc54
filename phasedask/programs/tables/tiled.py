"""A shard of `wavefront`: its run of the rows, in tiles."""

import threading
import time
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from phasedask.engine.step import FUSED_SECONDS, Task
from phasedask.engine.trace.snapshots import SampledRanks
from phasedask.framework.shard import Columns
from phasedask.framework.tiles import Tiling
from phasedask.programs.tables import sweeps
from phasedask.programs.tables.cells import error_at
from phasedask.programs.tables.sweeps import Best, Tile
from phasedask.programs.tables.tile_plan import LEAST_ANTI_DIAGONAL, Request
from phasedask.programs.tables.trials import Trials
from phasedask.structures import compile_clock
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import Array

_LEAST_TO_COMPILE = 1 << 20  # cells, for which the loop by anti-diagonals is compiled too
_ANTI_DIAGONALS, _ROWS = "by anti-diagonals", "by rows"
_TRIAL_SECONDS, _SLAB_SECONDS = 1e-4, 0.05


def first_best(bests: Iterable[Best]) -> tuple[Any, tuple[int, int]]:
    """The value and its cell. If all cells are NaN, that is the first."""
    found = _joined(bests)
    if found.cell[0] == INT64_MAX:
        return found.value.dtype.type(np.nan), (0, 0)
    return found.value[0], (int(found.cell[0]), int(found.cell[1]))


def _joined(bests: Iterable[Best]) -> Best:
    in_order = sorted(bests, key=lambda best: best.cell.tolist())
    return (min if in_order[0].is_least else max)(in_order, key=lambda best: best.value[0])


class TiledRows(Tiling[Columns, Array | None]):
    """Blocks are runs of rows, and bands of columns. A border is the row above the shard.

    After a cell has failed, only the rows above it go on, so that the error is the one that the
    plain loop would meet. Later shards then get None for a border.
    """

    longest_round = 2 * FUSED_SECONDS

    def __init__(
        self, host: Columns, request: Request, height: int, width: int, pace: float
    ) -> None:
        cells = request.cells_in(range(request.rows), range(request.columns))
        blocks, bands = -(-host.count // height), -(-request.columns // width)
        super().__init__(host, blocks, bands, cells * pace)
        self.request, self.call = request, request.call.compile()
        self.height, self.width = height, width
        self.rows = range(self.first, self.first + self.count)
        self.front, is_large = request.new_front(self.rows), cells >= _LEAST_TO_COMPILE
        self.has_anti_diagonals = is_large and height + width <= sweeps.MOST_DIAGONALS
        self.trials = Trials([_ANTI_DIAGONALS, _ROWS])
        self._pace = pace  # seconds for each cell of the latest slab
        self.bests: dict[int, Best | None] = {}  # by thread
        self.failed = self.rows.stop, 0
        self.error: Exception | None = None
        self._cancelled, self._lock = threading.Event(), threading.Lock()

    def work(self, task: Task) -> int:
        self._cancelled = task.cancelled
        return super().work(task)

    def blocks_of(self, band: int) -> range:
        """With those that are just beside the computed cells, which pass a corner on."""
        columns, reach = self._columns(band), self.request.band + 1
        top, bottom = columns.start - reach - self.first, columns.stop + reach - self.first
        return range(max(top // self.height, 0), min(-(-bottom // self.height), self.blocks))

    def _columns(self, band: int) -> range:
        return range(self.request.columns)[band * self.width :][: self.width]

    def first_border(self, band: int) -> Array:
        return self._row(-1, self._columns(band)).copy()

    def _row(self, i: int, columns: range) -> Array:
        """Of the front, where it is at that row."""
        return self.front.cells[:, self.front.origin - i + columns.start :][:, : len(columns)]

    def sweep(self, block: int, band: int, border: Array | None) -> tuple[int, Array | None]:
        rows, columns = self.rows[block * self.height :][: self.height], self._columns(band)
        if block == 0 and border is None:
            self.failed = self.first, 0
        elif block == 0:
            self._row(self.first - 1, columns)[:] = border
        reach = self.request.band
        top, bottom = max(rows.start, columns.start - reach), min(rows.stop, columns.stop + reach)
        while top < min(bottom, self.failed[0]) and not self._cancelled.is_set():
            top = self._sweep_slab(range(top, min(bottom, self.failed[0])), columns)
        if self.failed[0] < self.rows.stop:
            return 0, None
        if block == self.blocks_of(band)[-1]:
            border = self._row(self.rows[-1], columns).copy()
        return self.request.cells_in(rows, columns), border

    def _sweep_slab(self, rows: range, columns: range) -> int:
        """Only as many rows as take a moment, since a function may be slow. Returns their end."""
        across = min(len(columns), 2 * self.request.band + 1)
        most = int(_SLAB_SECONDS / (self._pace * across)) if rows.start else 1
        shortest = min(len(rows), len(columns), self.request.band, most)
        has_choice = self.has_anti_diagonals and shortest >= LEAST_ANTI_DIAGONAL
        way = self.trials.next_way() if has_choice else _ROWS
        if has_choice and way == _ROWS != self.trials.best:
            most = int(_TRIAL_SECONDS / (self._pace * across))
        rows, began = rows[: max(most, 1)], time.perf_counter() - compile_clock.seconds()
        sweep = self._by_rows if way == _ROWS else self._by_anti_diagonals
        sweep(Tile(rows.start, rows.stop, columns.start, columns.stop))
        seconds = max(time.perf_counter() - compile_clock.seconds() - began, 1e-7)
        self._pace = seconds / (len(rows) * across)
        if has_choice:
            self.trials.note(way, self.request.cells_in(rows, columns), seconds)
        return rows.stop

    def _by_rows(self, tile: Tile) -> None:
        i, j = sweeps.by_rows(self.call, self.call.args, self.front, tile, self._best())
        if i < tile.bottom:
            left, diagonal, up = map(tuple, self._row(i, range(j - 1, j + 2)).T)
            around = [cell if self.call.dtype.shape else cell[0] for cell in (up, left, diagonal)]
            error = error_at(self.call, i, j, *around)
            with self._lock:
                if (i, j) < self.failed:
                    self.failed, self.error = (i, j), error

    def _by_anti_diagonals(self, tile: Tile) -> None:
        if tile.first == 0:
            self._by_rows(tile._replace(end=1))
            tile = tile._replace(first=1, bottom=min(tile.bottom, max(self.failed[0], tile.top)))
        given = self.front, tile, self._best(), sweeps.new_halves(self.front)
        if not sweeps.by_anti_diagonals(self.call, self.call.args, *given):
            self._by_rows(tile)  # which finds the cell

    def _best(self) -> Best | None:
        """This thread's."""
        if (thread := threading.get_ident()) not in self.bests:
            self.bests[thread] = self.request.new_best()
        return self.bests[thread]

    def send(self) -> Mapping[int, Any]:
        messages = super().send()
        if self.error is not None and self.is_spent() and not self.partitions():
            raise self.error
        return messages

    def sampled_ranks(self, sample: Array) -> SampledRanks:
        """The objects are the cells, row by row."""
        width = self.request.columns
        first, end = sample.searchsorted([self.rows.start * width, self.rows.stop * width])
        rows, columns = np.divmod(sample[first:end], width)
        is_done = columns < self.progress() * self.width
        return SampledRanks(int(first), self.request.ranks(rows, columns) * is_done)

    def outcome(self) -> tuple[Array, Array, Array, Best | None]:
        """The last row if it is here, its part of the last column, its kept cells and its best."""
        columns = self.request.columns
        last_row = self._row(self.rows[-1], range(columns * self.is_last))
        last_column = self.front.cells[:, columns : columns + self.count][:, ::-1]
        self._best()  # for a shard that has no cell in the band
        best = _joined(filter(None, self.bests.values())) if self.request.best else None
        return last_row.T.copy(), last_column.T.copy(), self.front.kept.cells, best
