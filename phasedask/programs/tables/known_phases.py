"""Cells in an order whose phases are known, as in `rowwise` and a `recurrence` with ranks.

    order    | thin thin thin thin |      thick      | thin thin |
    threads       one goes on          all share it     one
    shards        one has a turn       all share it     one

Every shard holds all the values that can be read. A round covers one *leg* of the order, and then
each shard sends the others what it has made. What counts as thick follows from the measured pace.
"""

import math
import time
from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.step import FUSED_SECONDS, Task
from phasedask.framework.phases import OrderedLoop
from phasedask.framework.shard import Columns
from phasedask.structures import phase_loop as loop
from phasedask.structures.atomics import CELLS_APART, fetch_min
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.callback import Box, Callback, call_for_range, range_callback
from phasedask.structures.jit import Array, inline, kernel
from phasedask.structures.phase_loop import Hand
from phasedask.structures.user_code.calls import Call

# The cells of the `cursor`: the frontier, the end of the leg, the first position that has failed,
# and the fewest cells that pay for a thread.
_START, _END, _STOP, _FAILED, _LEAST = range(5)
_SHARE_SECONDS = 4e-6  # the least of a phase that pays for a thread
_LONGEST_SHARE = 128  # times that
_SHARES_FOR_A_THREAD = 8  # of one frontier
_FIRST_PACE = 1e-3  # seconds for each cell, so that a slow function begins with small steps
_SECONDS_TO_SEND = 4e-9  # a cell
_MOST_UNPAID_ROUNDS = 256  # for phases that are shared only because shards were asked for


class _Made(NamedTuple):
    """A shard's message after a leg."""

    first: int
    end: int
    values: Array
    pace: float
    has_failed: bool  # at `end`


class _State(NamedTuple):
    fill: Callback
    is_phase: Callback
    cursor: Array
    claims: Array
    threads: int


class KnownPhases(OrderedLoop[Columns]):
    """It covers the positions from `start` to `total`. `values` are flat.

    Its `helpers` are compiled for the `calls`, and take `(calls, table, first, end)`. One fills
    those positions in order, and returns where it stopped. The other says if they are in one phase.
    """

    helpers: tuple[Callable[..., int], ...]
    calls: tuple[Call, ...]

    def __init__(self, host: Columns, values: Array, start: int, total: int) -> None:
        super().__init__(host, 0)
        self.values, self.start, self.total, self.position = values, start, total, start
        self.cursor, self._part = np.zeros(CELLS_APART, np.int64), range(0)
        self._pace = self._agreed_pace = _FIRST_PACE
        self._is_shared = False

    @abstractmethod
    def new_table(self) -> tuple[Any, ...]:
        """What one thread's `helpers` get."""

    @abstractmethod
    def phase_of(self, position: int) -> int:
        """A number that rises from each phase to the next."""

    @abstractmethod
    def places(self, first: int, end: int) -> Any:
        """An index into `values` for these positions."""

    @abstractmethod
    def error_at(self, position: int) -> Exception: ...

    def partitions(self) -> int:
        return self.plan.threads * (self.position < self.total)

    def progress(self) -> float:
        return (self.position - self.start) / self.plan.shards

    def prepare(self) -> None:
        self._part = part = self._own_part()
        self.cursor[: _FAILED + 1] = part.start, part.start, part.stop, INT64_MAX
        self.claims = loop.new_claims(0, self.plan.threads, is_open=True)
        self.cursor[_LEAST] = self._cells_in(_SHARE_SECONDS)
        self.first_effort = self._cells_in(_LONGEST_SHARE * _SHARE_SECONDS)

    def work(self, task: Task) -> int:
        box = Box(self.new_table())
        fill, is_phase = (range_callback(helper, self.calls, box) for helper in self.helpers)
        state = _State(fill, is_phase, self.cursor, self.claims, task.partitions)
        return self.in_order(task, partial(self._fill, state))

    def _fill(self, state: _State, hand: Hand) -> int:
        began, done = time.perf_counter(), _fill_phases(state, hand)
        if done:  # A thread that has mostly waited is believed only a little.
            self._pace = min((time.perf_counter() - began) / done, 2 * self._pace)
            self.cursor[_LEAST] = self._cells_in(_SHARE_SECONDS)
        return done

    def is_due(self, task: Task) -> bool:
        """A part of a shared phase is done whole, since it must leave no gap."""
        return not self._is_shared and task.should_return()

    def send(self) -> Mapping[int, _Made]:
        if not self._part:
            return {}
        first, end = self._part.start, int(min(self.cursor[_START], self.cursor[_FAILED]))
        values = self.values[self.places(first, end) if self.plan.shards > 1 else slice(0)]
        made = _Made(first, end, values.copy(), self._pace, end == self.cursor[_FAILED])
        return dict.fromkeys(range(self.plan.shards), made)

    def receive(self, inbox: Mapping[int, _Made]) -> None:
        for sender, made in inbox.items():
            if made.has_failed:  # the earliest is the one that the plain loop would meet
                if sender == self.index:
                    raise self.error_at(made.end)
                return
            if sender != self.index:
                self.values[self.places(made.first, made.end)] = made.values
            self.position = made.end
        self._pace = self._agreed_pace = min((made.pace for made in inbox.values()), default=1)

    def _cells_in(self, seconds: float) -> int:
        return math.ceil(seconds / self._pace)

    def _own_part(self) -> range:
        """Of the next leg. All shards work that out alike, from what they have all been told."""
        plan, first, self._is_shared = self.plan, self.position, False
        if first == self.total or (plan.shards == 1 and plan.fuse):
            return range(first, self.total)
        thick, longest = self._thick(), math.ceil(FUSED_SECONDS * plan.threads / self._agreed_pace)
        if self._has_phase(first, thick):
            ahead = range(self.total)[: first + longest * plan.shards if plan.fuse else None]
            end = bisect_right(ahead, self.phase_of(first), first, key=self.phase_of)
            bounds, self._is_shared = plan.bounds(end - first), True
            return range(first + bounds[self.index], first + bounds[self.index + 1])
        bounds = [self.start + bound for bound in plan.bounds(self.total - self.start)]
        if not bounds[self.index] <= first < bounds[self.index + 1]:
            return range(0)
        stop, step = min(bounds[self.index + 1], first + longest), (thick + 1) // 2
        ends = (end for end in range(first + step, stop, step) if self._has_phase(end, thick))
        return range(first, next(ends, stop))

    def _thick(self) -> int:
        """A phase of so many cells is shared among the shards."""
        plan, count = self.plan, self.total - self.start
        saved = self._agreed_pace / plan.threads - _SECONDS_TO_SEND
        paying = plan.band_seconds / saved if saved > 0 else count + 1
        least = min(paying, count / _MOST_UNPAID_ROUNDS) if plan.fixed else paying
        return max(math.ceil(least), 2) if plan.fuse else 1

    def _has_phase(self, first: int, cells: int) -> bool:
        last = first + cells - 1
        return last < self.total and self.phase_of(first) == self.phase_of(last)


@kernel
def _fill_phases(state: _State, hand: Hand) -> int:
    return loop.run_phases(_process, _advance, state, hand)


@inline
def _process(state: _State, first: int, end: int) -> int:
    start = state.cursor[_START]
    stopped = call_for_range(state.fill, start + first, start + end)
    if stopped < start + end:
        fetch_min(state.cursor, _FAILED, stopped)
    return end - first


@inline
def _advance(state: _State) -> int:
    """The next frontier is a phase that is worth sharing, or else a few cells for one thread."""
    _, is_phase, cursor, claims, threads = state
    start = cursor[_START] = cursor[_END]
    least, left = cursor[_LEAST], cursor[_STOP] - start
    if left == 0 or cursor[_FAILED] != INT64_MAX:
        return 0
    size, shares = min(least, left), _SHARES_FOR_A_THREAD * threads
    if 2 * least <= left and call_for_range(is_phase, start, start + 2 * least):
        size, beyond = 2 * least, min(least * _LONGEST_SHARE * shares, left) + 1
        while size + 1 < beyond:  # by doubling, and then by bisection
            middle = min(2 * size, (size + beyond) // 2)
            if call_for_range(is_phase, start, start + middle):
                size = middle
            else:
                beyond = middle
    # Several shares for each thread, since cells and cores differ in speed.
    most = min(max(size // shares, 2 * least), least * _LONGEST_SHARE)
    claims[loop.LEAST], claims[loop.MOST] = least, most
    cursor[_END] = start + size
    return size
