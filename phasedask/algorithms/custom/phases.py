"""Runs a `FrontierProgram` or a `PivotProgram` phase by phase.

Objects depend only on earlier ones, so a shard needs only the shards before it. It may run a phase
once those have run the one before, however far ahead they are by then:

    phases ^   3  4  5      the round in which each band of phases runs
           |   2  3  4
           |   1  2  3
           +-----------> objects, a column for each shard

Their values arrive marked with their phases, and are let in one phase at a time. So a program sees
on any runner what it would see with a round for each phase.
"""

import copy
import math
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.custom.programs import FrontierProgram, ObjectProgram, PivotProgram
from phasedask.algorithms.evaluation import Evaluation
from phasedask.engine.plan import Plan
from phasedask.engine.program import Size, Slice, Step, Task
from phasedask.engine.run import Run
from phasedask.engine.watch import Glimpse, Watched
from phasedask.errors import InputError
from phasedask.graph.labels import Labels
from phasedask.structures import wakeups
from phasedask.structures.jit import Array, frozen
from phasedask.structures.wakeups import READY, TODO

_NOTHING = np.empty(0, np.int64)
_BLOCK_SECONDS = 0.05


class State(NamedTuple):
    todo: int | None  # the objects to try in its next phase; None if it has to wait, or is done
    phase: int  # that one
    unfinished: int
    busy: list[int]  # the phases since its last report in which it finished an object


@dataclass(frozen=True)
class PhaseProgram:
    program: ObjectProgram

    @property
    def name(self) -> str:
        return type(self.program).__name__

    @property
    def size(self) -> Size:
        count = self.program.objects
        seconds = count * self.program.seconds_per_object
        return Size(count, seconds, count * (self.program.dtype.itemsize + 32))

    def drive(self, run: Run) -> Evaluation:
        plan, count, each = run.plan, self.program.objects, self.program.seconds_per_object
        kind = PivotShard if isinstance(self.program, PivotProgram) else FrontierShard
        run.load(partial(kind, self.program), run.split(range(count)))
        states, busy, checked = run.round(Phases(), 0), set[int](), 0
        while any(state.unfinished for state in states):
            states = run.round(Phases(), [_partitions(plan, own.todo, each) for own in states])
            run.advance(count - sum(state.unfinished for state in states), count)
            busy.update(*(state.busy for state in states))
            last = max(state.phase for state in states)
            while checked + 1 < min((s.phase for s in states if s.unfinished), default=last):
                if (checked := checked + 1) not in busy:
                    raise InputError(
                        f"{self.name} stalled: the frontier of phase {checked} is empty, "
                        f"though some of its {count:,} objects are unfinished"
                    )
                busy.remove(checked)
        run.trace.phases = checked
        values, ranks = run.column(PhaseShard.own_values), run.column(PhaseShard.own_ranks)
        return Evaluation(values, ranks, run.trace, Labels(range(count)))


def _partitions(plan: Plan, todo: int | None, seconds_each: float) -> int:
    if todo is None:
        return 0
    return plan.partitions(todo * seconds_each) if todo >= plan.thick(seconds_each) else 1


class News(NamedTuple):
    through: float  # the last phase that the sender has run
    finished: list[tuple[int, Array, Array]]  # phases, with their objects and values


class PhaseShard(Watched):
    todo: Array | None  # set while a phase is open
    is_tried = False  # whether that one has been run, and only waits to be closed

    def __init__(self, program: Any, piece: Slice) -> None:
        self.program, self.plan = copy.copy(program), piece.plan
        (own,), reach = piece.columns, program.reach
        # Pages that are never written take no memory, so these can be indexed by any object.
        self.values = np.zeros(program.objects, program.dtype)
        self.done, self.ranks = np.zeros(program.objects, bool), np.zeros(len(own), np.int32)
        self.own, self.unfinished = own, len(own)
        bounds, shard = self.plan.bounds(program.objects), piece.shard
        self.heard = {s: 0.0 for s in range(shard) if bounds[s + 1] > own.start - reach}
        self.unread: dict[int, deque[tuple[int, Array, Array]]] = {s: deque() for s in self.heard}
        later = range(shard + 1, self.plan.shards)
        self.listeners = {s: bounds[s] - reach for s in later if bounds[s] - reach < own.stop}
        self.phase, self.todo, self.latest = 1, None, _NOTHING
        self.ready: list[Array] = []
        self.untold: list[tuple[int, Array]] = []
        self.pivot_pairs: list[tuple[int, int]] = []
        self.program.own = own
        self.program.values, self.program.done = frozen(self.values), frozen(self.done)
        self.program.setup()

    @abstractmethod
    def find_todo(self, finished: Array) -> Array:
        """The own objects to be tried in this phase, after these have finished."""

    @abstractmethod
    def ready_among(self, todo: Array, block: slice, task: Task) -> Array: ...

    def open_phase(self) -> None:
        if self.unfinished == 0 or min(self.heard.values(), default=math.inf) < self.phase - 1:
            return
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
        self.todo = self.find_todo(finished)

    def attempt(self, task: Task) -> int:
        assert self.todo is not None
        size, count = max(int(_BLOCK_SECONDS / self.program.seconds_per_object), 1), 0
        for block in task.blocks(len(self.todo), size):
            if len(ready := self.ready_among(self.todo, block, task)):
                self._store(ready, self.program.process(frozen(ready)))
                self.ready.append(ready)
                count += len(ready)
        return count

    def close_phase(self) -> None:
        ready, self.ready, self.todo = self.ready, [], None
        self.latest = np.sort(np.concatenate([_NOTHING, *ready]))
        if len(self.latest):
            self.ranks[self.latest - self.own.start] = self.phase
            self.untold.append((self.phase, self.latest))
        self.phase, self.unfinished = self.phase + 1, self.unfinished - len(self.latest)

    def glimpse(self) -> Glimpse:
        return Glimpse(self.own.start + np.flatnonzero(self.ranks), self.pivot_pairs)

    def own_values(self) -> Array:
        return self.values[self.own.start : self.own.stop]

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


class FrontierShard(PhaseShard):
    program: FrontierProgram

    def find_todo(self, finished: Array) -> Array:
        todo = np.sort(self.numbers("next_frontier", self.program.next_frontier(self.phase)))
        if len(todo) and (todo[0] < 0 or todo[-1] >= len(self.done)):
            outside = todo[0] if todo[0] < 0 else todo[-1]
            raise self.misuse("next_frontier", f"gave {outside} of {len(self.done)} objects")
        todo = todo[todo.searchsorted(self.own.start) : todo.searchsorted(self.own.stop)]
        again = self.done[todo]
        again[1:] |= todo[1:] == todo[:-1]
        if again.any():
            raise self.misuse("next_frontier", f"gave the object {todo[again.argmax()]} twice")
        return todo

    def ready_among(self, todo: Array, block: slice, task: Task) -> Array:
        return todo[block]


class PivotShard(PhaseShard):
    program: PivotProgram

    def __init__(self, program: Any, piece: Slice) -> None:
        super().__init__(program, piece)
        self.lowest = max(self.own.start - program.reach, 0)  # the multi-map counts from here
        self.wakeups = wakeups.new_wakeups(self.own.stop - self.lowest)

    def find_todo(self, finished: Array) -> Array:
        if self.phase == 1:
            wakeups.add_todo(self.wakeups, np.arange(self.own.start, self.own.stop) - self.lowest)
        else:
            self.wakeups.finished[: len(finished)] = finished - self.lowest
            self.wakeups.counts[wakeups.FINISHED] = len(finished)
            wakeups.rewire(self.wakeups, 0)
        return np.add(self.wakeups.todo[: self.wakeups.counts[TODO]], self.lowest, dtype=np.int64)

    def ready_among(self, todo: Array, block: slice, task: Task) -> Array:
        objects = todo[block]
        pivots = self.numbers("find_pivots", self.program.find_pivots(frozen(objects)))
        if len(pivots) != len(objects):
            raise self.misuse(
                "find_pivots", f"gave {len(pivots)} pivots for {len(objects)} objects"
            )
        is_ready = pivots == READY
        is_bad = (pivots >= objects) | (pivots < np.maximum(objects - self.program.reach, 0))
        # Waiting for any other object could be for ever.
        if (is_bad := (is_bad | self.done.take(pivots, mode="clip")) & ~is_ready).any():
            pair = f"{pivots[is_bad.argmax()]} for the object {objects[is_bad.argmax()]}"
            rule = "a pivot has to be an earlier object, within reach and not done"
            raise self.misuse("find_pivots", f"gave {pair}, which would stall: {rule}")
        self.wakeups.pivots[block] = np.where(is_ready, READY, pivots - self.lowest)
        task.counters["wakeups"] += len(objects)
        if self.plan.detail:
            waiters = objects[~is_ready].tolist()
            self.pivot_pairs.extend([*zip(waiters, pivots[~is_ready].tolist(), strict=True)])
        return objects[is_ready]


class Phases(Step[PhaseShard, State]):
    """One thick phase, which threads share, or as many thin ones as there is time for."""

    def process(self, shard: PhaseShard, task: Task) -> int:
        count, thick = shard.attempt(task), shard.plan.thick(shard.program.seconds_per_object)
        deadline = time.monotonic() + (shard.plan.band_seconds if shard.listeners else math.inf)
        while task.partitions == 1 and thick and not task.should_return():
            # A shard that waits for no other has stalled if a phase is empty.
            if time.monotonic() > deadline or not (shard.ready or shard.heard):
                break
            shard.close_phase()
            shard.open_phase()
            if shard.todo is None or len(shard.todo) >= thick:
                shard.is_tried = False
                return count
            count += shard.attempt(task)
        shard.is_tried = True
        return count

    def send(self, shard: PhaseShard) -> Mapping[int, News]:
        if shard.is_tried:
            shard.close_phase()
        through, messages = shard.phase - 1 if shard.unfinished else math.inf, {}
        for listener, lowest in shard.listeners.items():
            parts = ((phase, own[own.searchsorted(lowest) :]) for phase, own in shard.untold)
            finished = [(phase, own, shard.values[own]) for phase, own in parts if len(own)]
            messages[listener] = News(through, finished)
        return messages

    def reconcile(self, shard: PhaseShard, inbox: Mapping[int, News]) -> State:
        for sender, (through, finished) in inbox.items():
            shard.heard[sender] = through
            shard.unread[sender].extend(finished if shard.unfinished else ())
        if shard.todo is None:
            shard.open_phase()
        busy, shard.untold = [phase for phase, _ in shard.untold], []
        todo = None if shard.todo is None else len(shard.todo)
        return State(todo, shard.phase, shard.unfinished, busy)
