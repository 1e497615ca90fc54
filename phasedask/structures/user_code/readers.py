"""What a cell of a recurrence may read. A reader's `admit` returns a cell's position, or raises."""

from typing import NamedTuple

import numpy as np

from phasedask.structures.atomics import CELLS_APART, back_off, load
from phasedask.structures.bits import INT64_MAX, unsigned
from phasedask.structures.jit import Array, inline, outline
from phasedask.structures.user_code.cells import cell_at
from phasedask.structures.user_code.guards import BadRead

# The cells of a thread's `notes`. A function could catch `BadRead`, so a refusal is noted too: the
# earliest cell that met one, and what the latest read.
REFUSED, ROW, COLUMN = range(3)
# Where its piece begins, or for `Lower` its cell. Then where all is done, how far a wait lets
# another thread get ahead, and the highest rank that the cell has read.
OWN, SAFE, LEAD, DEEPEST = range(3, 7)
NO_CELL = INT64_MAX
# The states of a cell, besides its rank once it is done. Where ranks are not found, all have 1.
DUE, PUT_OFF = 0, -1


def new_notes(own: int = 0) -> Array:
    notes = np.zeros(CELLS_APART, np.int64)
    notes[REFUSED], notes[OWN] = NO_CELL, own
    return notes


@inline
def _refuse(notes: Array, own: int, i: int, j: int) -> None:
    notes[REFUSED], notes[ROW], notes[COLUMN] = min(notes[REFUSED], own), i, j
    raise BadRead


@outline
def _settled(states: Array, position: int) -> int:
    """A cell that is due lies in an earlier piece, and so in the hands of a running thread."""
    attempts = 0
    while load(states, position) == DUE:
        attempts = back_off(attempts)
    return load(states, position)


class Earlier(NamedTuple):
    """Admits the cells before its own, row by row, and waits until they are done."""

    values: Array
    notes: Array
    own: int
    safe_row: int  # all is done before this cell, so a read there looks at no state
    safe_column: int
    is_alone: bool  # then the safe cell is its own
    is_ranking: bool
    states: Array

    @inline
    def admit(self, i: int, j: int) -> int:
        columns, is_table = self.values.shape[-1], self.values.ndim == 2
        position = i * columns + j
        if unsigned(j) < unsigned(self.safe_column) and (i == self.safe_row or not is_table):
            return position
        is_inside = unsigned(j) < unsigned(columns)
        if is_table and is_inside and unsigned(i) < unsigned(self.safe_row):
            return position
        is_inside &= unsigned(i) < unsigned(len(self.values))
        if self.is_alone or not is_inside or position >= self.own:
            _refuse(self.notes, self.own, i, j)
        state = np.int64(load(self.states, position))
        if state <= DUE:
            # So as not to follow another thread cell by cell, and fight over its cache lines.
            ahead = min(position + self.notes[LEAD], self.notes[OWN] - 1)
            _settled(self.states, max(ahead, position))
            state = np.int64(_settled(self.states, position))
            if state == PUT_OFF:
                _refuse(self.notes, self.own, i, j)
        if self.is_ranking:
            self.notes[DEEPEST] = max(self.notes[DEEPEST], state)
        return position


class Lower(NamedTuple):
    """Admits the cells of a lower rank than the one at `notes[OWN]`, also by negative indices."""

    values: Array
    notes: Array
    ranks: Array  # in two dimensions

    @inline
    def admit(self, i: int, j: int) -> int:
        rows, columns = self.ranks.shape
        is_inside = -rows <= i < rows and -columns <= j < columns
        if not is_inside or self.ranks[i, j] >= cell_at(self.ranks, self.notes[OWN], 0, i):
            _refuse(self.notes, self.notes[OWN], i, j)
        return i % rows * columns + j % columns
