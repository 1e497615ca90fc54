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
from phasedask.structures.jit import Array, frozen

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
        self.program, (own,), reach = copy.copy(program), piece.columns, program.reach
        self.lowest, count = max(own.start - reach, 0), program.objects
        zeros: Any = np.zeros if len(own) == count else _unwritten
        self.values, self.done = zeros(count, program.dtype), zeros(count, np.dtype(bool))
        self.ranks = np.zeros(len(own), np.int32)
        self.columns = [_placed(rows, self.lowest, count) for rows in share.rows]
        if share.names is not None:
            self.program.columns = dict(zip(share.names, map(frozen, self.columns), strict=True))
        self.own, self.unfinished = own, len(own)
        bounds, shard = self.plan.bounds(program.objects), piece.shard
        self.heard = {s: 0.0 for s in range(shard) if bounds[s + 1] > own.start - reach}
        self.unread: dict[int, deque[tuple[int, Array, Array]]] = {s: deque() for s in self.heard}
        later = range(shard + 1, self.plan.shards)
        self.listeners = {s: bounds[s] - reach for s in later if bounds[s] - reach < own.stop}
        self.phase, self.latest = 1, _NOTHING
        self.untold: list[tuple[int, Array]] = []
        self.program.own = own
        self.program.values, self.program.done = frozen(self.values), frozen(self.done)
        self.program.setup()

    def open_phase(self) -> Array | None:
        """Let in the phase before, and return its objects. None if it has to wait, or is done."""
        if self.unfinished == 0 or min(self.heard.values(), default=math.inf) < self.phase - 1:
            return None
        parts = []
        for unread in self.unread.values():
            if unread and unread[0][0] < self.phase:
                _, objects, values = unread.popleft()
                self.values[objects] = values
                parts.append(objects)
        finished = np.concatenate([*parts, self.latest]) if parts else self.latest
        self.done[finished] = True
        if len(finished):
            self.program.finish(frozen(finished))
        return finished

    def close_phase(self, finished: Array) -> None:
        self.latest = finished
        if len(finished):
            self.ranks[finished - self.first] = self.phase
            self.untold.append((self.phase, finished))
        self.phase, self.unfinished = self.phase + 1, self.unfinished - len(finished)

    def messages(self) -> Mapping[int, Finished]:
        through, messages = self.phase - 1 if self.unfinished else math.inf, {}
        for listener, lowest in self.listeners.items():
            parts = ((phase, own[own.searchsorted(lowest) :]) for phase, own in self.untold)
            phases = [(phase, own, self.values[own]) for phase, own in parts if len(own)]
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

    def process(self, objects: Array) -> int:
        if len(objects):
            self._store(objects, self.program.process(frozen(objects)))
        return len(objects)

    def own_values(self) -> Array:
        return self.values[self.own.start : self.own.stop]

    def ranks_of(self, own: Array) -> Array:
        return self.ranks[own]

    def own_ranks(self) -> Array:
        return self.ranks

    def misuse(self, method: str, problem: str) -> InputError:
        return InputError(f"{type(self.program).__name__}.{method} {problem}")

    def numbers(self, method: str, found: Any) -> Array:
        array = np.asarray(found)
        if array.ndim != 1 or (len(array) and array.dtype.kind not in "iu"):
            raise self.misuse(method, f"must return a sequence of integers, not {found!r:.60}")
        return array.astype(np.int64, copy=False)

    def _store(self, objects: Array, found: Any) -> None:
        dtype, shape = self.values.dtype, (len(objects), *self.values.shape[1:])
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
        self.values[objects] = stored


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
