"""The shards of a recurrence with no ranks. `stints.py` has its threads.

Each shard holds the whole table, and owns a strip of it. A cell that reads what another shard has
yet to send is put off, and tried again in the next round. This is the paper's Type 2.

    rows |  done     |  done     |      Each round opens a further portion of the rows.
         |  done     |  due      |      One dimension is folded, into a row for each portion.
         v  due      |  put off  |      So is a table whose strips keep waiting for each other.
            shard 0     shard 1

A cell that fails is put off too. Once it is the first unfinished one, that is the user's error.
"""

import math
import time
from collections.abc import Mapping
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from phasedask.engine.run import Run, become, watch_ranks
from phasedask.engine.step import Task
from phasedask.engine.trace.snapshots import SampledRanks
from phasedask.errors import InputError
from phasedask.framework.loops import run_loop
from phasedask.framework.phases import OrderedLoop
from phasedask.framework.shard import Columns
from phasedask.programs.tables.cells import cell_name, error_at, load_runs
from phasedask.programs.tables.stints import FIRST_PUT_OFF, PATIENCE, Filler, Stints, Table
from phasedask.structures import phase_loop as loop
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import Array
from phasedask.structures.phase_loop import Hand
from phasedask.structures.user_code.calls import Call
from phasedask.structures.user_code.readers import (
    COLUMN,
    DUE,
    NO_CELL,
    PUT_OFF,
    REFUSED,
    ROW,
    Earlier,
    new_notes,
)

MOST_RANKED = 4096  # cells. Finding their ranks, for the trace, slows every read
_LEAST_PORTIONS, _MOST_PORTIONS, _CELLS_IN_A_STRIP = 2, 64, 2048


def fill_in_order(run: Run, func: Call, shape: tuple[int, ...]) -> tuple[Array, Array | None]:
    """Returns the values, and of a small table the ranks."""
    cells = int(np.prod(shape))
    load_runs(run, cells)
    if cells <= MOST_RANKED:
        watch_ranks(run, cells)
    become(run, _Strip if run.plan.shards > 1 else _Whole, func, shape)
    run_loop(run, "FillCells", run.plan.spread(math.inf), cells)
    ((values, ranks),) = run.collect(attrgetter("table.values", "ranks"), only=[0])
    run.trace.phases = None if ranks is None else int(ranks.max(initial=0))
    return values, ranks


def first_reader(values: Array, position: int = 0) -> Earlier:
    """For a cell before which all is done."""
    i, j = divmod(position, max(values.shape[-1], 1))
    return Earlier(values, new_notes(), position, i, j, True, False, np.empty(0, np.int16))


class _Whole(OrderedLoop[Columns]):
    """A round does the cells that are due from `position` up to `stop`."""

    def __init__(self, host: Columns, func: Call, shape: tuple[int, ...]) -> None:
        super().__init__(host, 0)
        self.func, values = func.compile(), np.empty(shape, func.dtype)
        self.table = Table.of(values, values.size <= MOST_RANKED)
        self.ranks = self.table.states if self.table.is_ranking else None
        self.position, self.stop = 0, values.size
        own_columns = len(range(*self.plan.bounds(shape[-1])[self.index : self.index + 2]))
        self.stints = Stints(self.plan.threads, own_columns * (len(shape) - 1))

    def partitions(self) -> int:
        return self.plan.threads * (self.position < self.stop)

    def progress(self) -> float:
        return self.position

    def prepare(self) -> None:
        self.claims = loop.new_claims(0, self.plan.threads, is_open=True)

    def work(self, task: Task) -> int:
        filler = Filler(self.func, self.table, self.plan.shards == 1 and self.ranks is None)
        return self.in_order(task, partial(self._fill, task, filler))

    def _fill(self, task: Task, filler: Filler, hand: Hand) -> int:
        done, is_opening = 0, True
        while is_opening:
            count, is_opening = filler.fill(hand)
            done += count
            if is_opening:
                loop.open_phase(hand, self._next_stint(task))
        return done

    def _next_stint(self, task: Task) -> int:
        ended = range(self.position, self.position + self.stints.end())
        self.position = ended.stop
        is_due = self.claims[loop.IS_LAST_PHASE] or (ended and self.is_due(task))
        if is_due or self.position == self.stop or self.is_stuck(ended):
            return 0
        return self.stints.begin(self.table, self.position, self.stop - self.position, self.claims)

    def is_stuck(self, stint: range) -> bool:
        return bool(self.table.shared[FIRST_PUT_OFF] != INT64_MAX)

    def send(self) -> Mapping[int, "_Finished"]:
        if (failed := int(self.table.shared[FIRST_PUT_OFF])) != INT64_MAX:
            raise self.error_at(failed)
        return {}

    def sampled_ranks(self, sample: Array) -> SampledRanks | None:
        return None if self.index else SampledRanks(0, self.table.states[sample].clip(min=0))

    def error_at(self, position: int) -> Exception:
        shape, reader = self.table.values.shape, first_reader(self.table.values, position)
        own = reader.safe_row, reader.safe_column
        error, read = error_at(self.func, *own, reader), tuple(reader.notes[[ROW, COLUMN]])
        if reader.notes[REFUSED] == NO_CELL:
            return error
        said = f"the cell {cell_name(self.func, *own)} reads the cell {cell_name(self.func, *read)}"
        if not all(0 <= index < side for index, side in zip(read[::-1], shape[::-1], strict=False)):
            return InputError(f"{said}, which is outside the shape {shape}")
        wrong = "itself" if read == own else "a later one"
        return InputError(f"{said}, which is {wrong}. To fill in another order, give rank=")


class _Finished(NamedTuple):
    """A shard's message after a round."""

    positions: Array
    values: Array
    states: Array
    seconds: float


class _Strip(_Whole):
    def __init__(self, host: Columns, func: Call, shape: tuple[int, ...]) -> None:
        super().__init__(host, func, shape)
        self.table.states[:] = PUT_OFF
        cells, shards = len(self.table.states), self.plan.shards
        portions = min(max(cells // (shards * _CELLS_IN_A_STRIP), _LEAST_PORTIONS), _MOST_PORTIONS)
        self.portion = max(-(-cells // portions), shards)
        if has_rows := len(shape) == 2 and shape[1] >= shards:
            self.portion += -self.portion % shape[1]
        self._fold(shape[1] if has_rows else self.portion)
        self.safe = self.horizon = 0  # the first unfinished cell, and the end of those opened
        self.finished = self._thin_rounds = 0

    def _fold(self, width: int) -> None:
        self.is_own = np.zeros(width, bool)
        self.is_own[slice(*self.plan.bounds(width)[self.index : self.index + 2])] = True

    def partitions(self) -> int:
        return self.plan.threads * (self.safe < len(self.table.states))

    def progress(self) -> float:
        return self.finished

    def prepare(self) -> None:
        super().prepare()
        if self.horizon - self.safe < (self.plan.shards + 1) * self.portion:
            self.horizon += self.portion
        opened = self.table.states[self.safe : self.horizon]
        is_own = np.resize(np.roll(self.is_own, -self.safe), len(opened))
        due = np.flatnonzero(is_own & (opened == PUT_OFF)) + self.safe
        self.table.states[due], self.table = DUE, self.table._replace(due=due)
        # Other shards' cells are not done either, so a read from the first of them on has to look.
        others = np.flatnonzero(opened[: due[-1] - self.safe if len(due) else 0] == PUT_OFF)[:1]
        self.table.shared[FIRST_PUT_OFF] = self.safe + others[0] if len(others) else INT64_MAX
        self.position, self.stop, self._began = 0, len(due), time.perf_counter()

    def is_stuck(self, stint: range) -> bool:
        """Then the rest would mostly be put off too, and waits for the next round."""
        states = self.table.states[self.table.due[stint.start : stint.stop]]
        return len(stint) > PATIENCE and 2 * int(np.count_nonzero(states == PUT_OFF)) > len(stint)

    def send(self) -> Mapping[int, _Finished]:
        due, states, values = self.table.due, self.table.states, self.table.values.reshape(-1)
        if len(due) and due[0] == self.safe and states[self.safe] == PUT_OFF:
            raise self.error_at(self.safe)
        states[due[self.position :]] = PUT_OFF
        done = due[states[due] > 0]
        self.finished += len(done)
        message = _Finished(done, values[done], states[done], time.perf_counter() - self._began)
        return dict.fromkeys(range(self.plan.shards), message)

    def receive(self, inbox: Mapping[int, _Finished]) -> None:
        states, values = self.table.states, self.table.values.reshape(-1)
        for sender, (positions, found, ranks, _) in inbox.items():
            if sender != self.index:
                values[positions], states[positions] = found, ranks
        is_open = states[self.safe : self.horizon] == PUT_OFF
        self.safe += int(is_open.argmax()) if is_open.any() else len(is_open)
        is_brief = all(message.seconds < self.plan.band_seconds for message in inbox.values())
        is_thin = 4 * sum(len(message.positions) for message in inbox.values()) < self.portion
        self._thin_rounds = self._thin_rounds + 1 if is_brief and is_thin else 0
        if self._thin_rounds == self.plan.shards + 2:
            self._fold(self.portion)
