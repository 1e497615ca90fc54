"""The threads of a recurrence with no ranks, which finds its dependences as it runs.

Threads claim pieces of cells in order, and a read of an unfinished cell waits for it. What size of
piece suits depends on the reads: long ones if they are scattered, a row if they are a cell's
neighbours, a single cell if it reads all earlier ones in order. A chain is best left to one thread,
which keeps no states. So the cells are done in *stints*, each with one size, and the clock chooses.
"""

import time
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.step import FUSED_SECONDS
from phasedask.programs.tables.trials import Trials
from phasedask.structures import phase_loop as loop
from phasedask.structures.atomics import CELLS_APART, fetch_min, load, store
from phasedask.structures.bits import INT64_MAX, unsigned
from phasedask.structures.callback import Box, Callback, call_for_range, range_callback
from phasedask.structures.jit import Array, inline, kernel, outline, pasted
from phasedask.structures.phase_loop import Hand
from phasedask.structures.user_code.calls import Call, attempt
from phasedask.structures.user_code.cells import put_cell
from phasedask.structures.user_code.hints import assume
from phasedask.structures.user_code.readers import (
    DEEPEST,
    DUE,
    LEAD,
    NO_CELL,
    OWN,
    PUT_OFF,
    REFUSED,
    SAFE,
    Earlier,
    new_notes,
)

# The cells of `Table.shared`: where the stint begins, its way, and the first cell that was put off.
_START, _IS_ALONE, FIRST_PUT_OFF = range(3)
_ALONE, _ROW = 0.0, -1.0  # ways, beside pieces that take so many seconds
_PIECE_SECONDS = 1e-5, 1e-6, 1e-4
_TRIAL_SECONDS, _STINT_SECONDS, _LONGEST_ROW_SECONDS = 5e-4, 4e-3, 0.1
PATIENCE = 16  # cells that a piece may put off, beyond as many as it has finished


class Table(NamedTuple):
    values: Array
    states: Array
    shared: Array
    due: Array  # the positions that this round is to do, or none if it may do all
    is_ranking: bool

    @classmethod
    def of(cls, values: Array, is_ranking: bool) -> "Table":
        states, shared = np.zeros(values.size, np.int16), np.full(CELLS_APART, INT64_MAX)
        return cls(values, states, shared, np.empty(0, np.int64), is_ranking)


class Stints:
    """Plans them. They count the cells that are due, from 0 in each round."""

    def __init__(self, threads: int, row: int) -> None:
        shared = [*[_ROW] * (row > 0), *_PIECE_SECONDS] if threads > 1 else []
        self._trials, self._threads, self._row = Trials([_ALONE, *shared]), threads, row
        self._way, self._size, self._began, self._done = _ALONE, 0, 0.0, 0

    def end(self) -> int:
        """Returns the size of the stint that has just ended."""
        size, self._size = self._size, 0
        if size:
            self._trials.note(self._way, size, time.perf_counter() - self._began)
            self._done += size
        return size

    def begin(self, table: Table, start: int, left: int, claims: Array) -> int:
        """Returns its size. Stints start small, since a function may be slow."""
        pace, most = self._trials.latest, 3 * self._done + 1
        way = self._trials.next_way() if most * pace > _TRIAL_SECONDS and self._done else _ALONE
        has_rows = 0 < self._row * pace < _LONGEST_ROW_SECONDS
        piece = self._row if way == _ROW and has_rows else max(int(way / pace), 1)
        seconds = _STINT_SECONDS if way == self._trials.best else _TRIAL_SECONDS
        size = min(max(int(seconds / pace), 1), most)
        if way != self._trials.best:  # which may be many times as slow
            size = min(size, self._done // 8 + 1)
        if way != _ALONE:
            turns = min(
                2 * seconds / _TRIAL_SECONDS, FUSED_SECONDS / (self._threads * piece * pace)
            )
            size = max(size, self._threads * piece * max(round(turns), 2))  # pieces for each thread
        if has_rows and self._done >= self._row:  # so that the next stint begins with a row
            size += -(start + size) % self._row
        self._way, self._size = way, min(size, left)
        claims[loop.LEAST] = claims[loop.MOST] = self._size if way == _ALONE else piece
        table.shared[_START] = start
        table.shared[_IS_ALONE] = way == _ALONE
        self._began = time.perf_counter()
        return self._size


class Filler:
    """One thread's means to fill pieces: the function, compiled into the loops that it needs."""

    def __init__(self, func: Call, table: Table, may_be_alone: bool) -> None:
        self._table, self._notes = table, new_notes()
        self._box = Box((func.args, table, self._notes))
        self._alone = self._beside_others = range_callback(_fill_beside_others, (func,), self._box)
        if may_be_alone:
            self._alone = range_callback(_fill_alone, (func,), self._box)

    def fill(self, hand: Hand) -> tuple[int, bool]:
        """Returns the cells that it has finished, and whether it is this thread's turn to open."""
        _, _, shared, due, _ = self._table
        return _fill_pieces(self._alone, self._beside_others, shared, due, self._notes, hand)


@kernel
def _fill_pieces(
    alone: Callback, beside_others: Callback, shared: Array, due: Array, notes: Array, hand: Hand
) -> tuple[int, bool]:
    done = 0
    while loop.claim_share(hand):
        first, end = loop.held(hand)
        if first == end:
            return done, True
        start = shared[_START]
        first, end, safe = start + first, start + end, start + loop.finished_in_phase(hand)
        if len(due):
            first, end, safe = due[first], due[end - 1] + 1, due[safe]
        notes[OWN], notes[LEAD] = first, (end - first) // (4 * hand.threads)
        notes[SAFE] = min(safe, load(shared, FIRST_PUT_OFF))
        done += call_for_range(alone if shared[_IS_ALONE] else beside_others, first, end)
    return done, False


@pasted
def _fill_alone(calls: Any, content: Any, start: int, stop: int) -> int:
    (func,), (args, (values, states, shared, _, _), notes) = calls, content
    columns = values.shape[-1]
    for i in range(start // columns, (stop - 1) // columns + 1):
        first, end = max(start - i * columns, 0), min(stop - i * columns, columns)
        if first > 0 or _fill_cell_alone(func, args, values, states, notes, i, 0):
            _fill_row_alone(func, args, values, states, notes, i, max(first, 1), end)
        if notes[REFUSED] != NO_CELL:
            shared[FIRST_PUT_OFF] = notes[REFUSED]
            return 0
    return stop - start


@outline
def _fill_row_alone(
    func: Call, args: Any, values: Array, states: Array, notes: Array, i: int, first: int, end: int
) -> None:
    """Past the first column, so that LLVM can keep the latest cell in a register."""
    for j in range(first, end):
        assume(i >= 0, j > 0)
        if not _fill_cell_alone(func, args, values, states, notes, i, j):
            return


@inline
def _fill_cell_alone(
    func: Call, args: Any, values: Array, states: Array, notes: Array, i: int, j: int
) -> bool:
    position = i * values.shape[-1] + j if values.ndim == 2 else j
    reader = Earlier(values, notes, position, i, j, True, False, states)
    cell, is_sound = attempt(func, i, j, (reader,), args)
    if is_sound:
        put_cell(values, position, 1, cell)
    else:
        notes[REFUSED] = min(notes[REFUSED], position)
    return is_sound


@pasted
def _fill_beside_others(calls: Any, content: Any, start: int, stop: int) -> int:
    """A cell that fails is put off, as is one that reads such a cell, so none is left waiting."""
    (func,), (args, (values, states, shared, _, is_ranking), notes) = calls, content
    columns, done, put_off = values.shape[-1], 0, 0
    safe_row, safe_column = divmod(0 if is_ranking else notes[SAFE], columns)
    for i in range(start // columns, (stop - 1) // columns + 1):
        for j in range(max(start - i * columns, 0), min(stop - i * columns, columns)):
            position, state = i * columns + j, PUT_OFF
            if states[unsigned(position)] != DUE:
                continue
            if put_off <= done + PATIENCE:
                assume(i >= 0, j >= 0)
                notes[REFUSED], notes[DEEPEST] = NO_CELL, 0
                reader = Earlier(
                    values, notes, position, safe_row, safe_column, False, is_ranking, states
                )
                cell, is_sound = attempt(func, i, j, (reader,), args)
                if is_sound and notes[REFUSED] == NO_CELL:
                    put_cell(values, position, 1, cell)
                    state, done = notes[DEEPEST] + 1, done + 1
            if state == PUT_OFF:
                if not put_off:
                    fetch_min(shared, FIRST_PUT_OFF, position)
                put_off += 1
            store(states, position, state)
    return done
