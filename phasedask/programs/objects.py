"""One shard of a user's program: its copy of the program, and the values that it may read.

Objects depend only on earlier ones, so a shard needs only the shards before it. It may run a phase
once those have run the one before, however far ahead they are by then. Their values arrive marked
with their phases, and are let in one phase at a time. So a program sees on any runner what it would
see with a round for each phase.
"""

import copy
import math
import mmap
import sys
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.run import Slice
from phasedask.engine.trace.snapshots import Snapshot
from phasedask.errors import InputError
from phasedask.framework.shard import Columns
from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, frozen, kernel

_NOTHING = np.empty(0, np.int64)
_LARGE_BYTES = 1 << 20
_MAP_NORESERVE = 0x4000  # which Python names only from 3.13


class Finished(NamedTuple):
    """A message."""

    through: float  # the last phase that the sender has run
    phases: list[tuple[int, Array, Array]]  # each with its objects and their values


class Tally(NamedTuple):
    phase: int  # the next
    unfinished: int
    busy: list[int]  # the phases since the last tally in which the shard finished an object


class Share(NamedTuple):
    """What a shard is loaded from."""

    objects: Slice
    names: list[str] | None  # of the program's columns
    # For each column: the rows from the lowest object within reach, whole or in a list of chunks.
    rows: tuple[Any, ...]


class Objects(Columns):
    def __init__(self, program: Any, share: Share) -> None:
        super().__init__(piece := share.objects)
        self.program, (ours,), reach = copy.copy(program), piece.columns, program.reach
        self.lowest, count = max(ours.start - reach, 0), program.objects
        zeros: Any = np.zeros if len(ours) == count else _unwritten
        self.values, self.done = zeros(count, program.dtype), zeros(count, np.dtype(bool))
        self.ranks, self.row = np.zeros(len(ours), np.int32), self.values.shape[1:]
        self.columns = [_placed(rows, self.lowest, count) for rows in share.rows]
        if share.names is not None:
            self.program.columns = dict(zip(share.names, map(frozen, self.columns), strict=True))
        self.own, self.unfinished = ours, len(ours)
        bounds, shard = self.plan.bounds(program.objects), piece.shard
        self.heard = {s: 0.0 for s in range(shard) if bounds[s + 1] > ours.start - reach}
        self.unread: dict[int, deque[tuple[int, Array, Array]]] = {s: deque() for s in self.heard}
        later = range(shard + 1, self.plan.shards)
        self.listeners = {s: bounds[s] - reach for s in later if bounds[s] - reach < ours.stop}
        self.phase, self.latest = 1, _NOTHING
        self.untold: list[tuple[int, Array]] = []
        self._held_back: list[tuple[Array, Array]] = []
        self.program.own = ours
        self.program.values, self.program.done = frozen(self.values), frozen(self.done)
        self.program.setup()

    def open_phase(self) -> Array | None:
        """Let in the phase before, and return its objects. None if it has to wait, or is done."""
        if self.unfinished == 0 or (self.heard and min(self.heard.values()) < self.phase - 1):
            return None
        finished, parts = self.latest, []
        for unread in self.unread.values():
            if unread and unread[0][0] < self.phase:
                _, objects, values = unread.popleft()
                self.values[objects], self.done[objects] = values, True
                parts.append(objects)
        if parts:
            finished = frozen(np.concatenate([*parts, finished]))
        if len(finished):
            self.program.finish(finished)
        return finished

    def close_phase(self, finished: Array) -> None:
        """They are read-only, and rise."""
        self.latest = finished
        while self._held_back:
            objects, found = self._held_back.pop()
            self.values[objects] = found
        if len(finished):
            _mark(finished, self.first, self.phase, self.ranks, self.done)
            self.untold.append((self.phase, finished))
        self.phase, self.unfinished = self.phase + 1, self.unfinished - len(finished)

    def messages(self) -> Mapping[int, Finished]:
        through, messages = self.phase - 1 if self.unfinished else math.inf, {}
        for listener, lowest in self.listeners.items():
            parts = (
                (phase, objects[objects.searchsorted(lowest) :]) for phase, objects in self.untold
            )
            phases = [
                (phase, objects, self.values[objects]) for phase, objects in parts if len(objects)
            ]
            messages[listener] = Finished(through, phases)
        return messages

    def receive(self, inbox: Mapping[int, Finished]) -> None:
        for sender, (through, phases) in inbox.items():
            self.heard[sender] = through
            self.unread[sender].extend(phases if self.unfinished else ())

    def tally(self) -> Tally:
        busy, self.untold = [phase for phase, _ in self.untold], []
        return Tally(self.phase, self.unfinished, busy)

    def snapshot(self) -> Snapshot:
        return Snapshot(self.positions(np.flatnonzero(self.ranks)))

    def process(self, objects: Array, is_all: bool) -> int:
        """They are read-only. Unless they are a whole phase, their values wait for its end."""
        if len(objects):
            found, values = self.program.process(objects), self.values
            is_plain = type(found) is np.ndarray and found.dtype is values.dtype
            is_plain = is_plain and found.shape == (len(objects), *self.row)
            found = found if is_plain else self._as_values(len(objects), found)
            if is_all:
                values[objects] = found
            else:
                self._held_back.append((objects, found.copy()))
        return len(objects)

    def own_values(self) -> Array:
        return self.values[self.own.start : self.own.stop]

    def ranks_of(self, objects: Array) -> Array:
        return self.ranks[objects]

    def own_ranks(self) -> Array:
        return self.ranks

    def misuse(self, method: str, problem: str) -> InputError:
        return InputError(f"{type(self.program).__name__}.{method} {problem}")

    def numbers(self, method: str, found: Any) -> Array:
        """As an array of our own."""
        if type(found) is range and max(abs(found.start), abs(found.stop), abs(found.step)) < 2**62:
            return np.arange(found.start, found.stop, found.step)
        array = np.asarray(found)
        if array.ndim != 1 or (len(array) and array.dtype.kind not in "iu"):
            raise self.misuse(method, f"must return a sequence of integers, not {found!r:.60}")
        return array.astype(np.int64)

    def _as_values(self, count: int, found: Any) -> Array:
        dtype, shape = self.values.dtype, (count, *self.row)
        if dtype.kind == "O" and len(shape) == 1 and np.iterable(found):
            found = np.fromiter(found, object)
        values = np.asarray(found, dtype if dtype.names else None)
        if values.shape != shape:
            raise self.misuse("process", f"must return the shape {shape}, not {values.shape}")
        is_kind = np.can_cast(values.dtype, dtype, "same_kind") or values.dtype.kind in "iu"
        stored = values.astype(dtype, copy=False) if is_kind else values
        may_change = stored is not values and dtype.kind not in "fcO"
        if not is_kind or (may_change and not np.array_equal(stored, values)):
            raise self.misuse("process", f"returned {values.dtype} that {dtype} cannot hold")
        return stored


@kernel
def _mark(finished: Array, first: int, phase: int, ranks: Array, done: Array) -> None:
    for found in finished:
        ranks[unsigned(found - first)], done[unsigned(found)] = phase, True


def _unwritten(count: int, dtype: np.dtype[Any]) -> Array:
    """Zeros that any object can index. Only the pages that are written take memory.

    NumPy's would have to fit the machine as a whole, and would take it in huge pages.
    """
    if dtype.hasobject or count * dtype.itemsize < _LARGE_BYTES or sys.platform != "linux":
        return np.zeros(count, dtype)
    pages = mmap.mmap(-1, count * dtype.itemsize, mmap.MAP_PRIVATE | _MAP_NORESERVE)
    return np.ndarray(count, dtype, pages)


def _placed(rows: Array | list[Array], first: int, count: int) -> Array:
    parts = rows if isinstance(rows, list) else [rows]
    if len(parts) == 1 and len(parts[0]) == count:
        return np.require(parts[0], None, ["C", "A"])
    column = _unwritten(count, np.dtype((parts[0].dtype, parts[0].shape[1:])))
    for part in parts:
        column[first : (first := first + len(part))] = part
    return column
