"""A user's `FrontierProgram` on the phase loop, and a `PivotProgram` on the pivot loop."""

import time
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from phasedask.engine.step import Task
from phasedask.framework.phases import PhaseLoop
from phasedask.framework.pivots import PivotLoop
from phasedask.programs.objects import Objects, Tally
from phasedask.structures.jit import Array, frozen
from phasedask.structures.pivots import READY

_BLOCK_SECONDS = 0.05


class _OwnPhases(PhaseLoop[Objects]):
    """A phase opens once the earlier shards have run the one before. Its frontier may be empty."""

    _is_open = False
    _send_by = 0.0

    @abstractmethod
    def open(self, finished: Array) -> None:
        """Find the frontier, now that these objects of any shard have finished."""

    def begin(self) -> None:
        self.seconds_per_object = self.host.program.seconds_per_object
        self.block = max(int(_BLOCK_SECONDS / self.seconds_per_object), 1)
        self.try_to_open()

    def try_to_open(self) -> None:
        finished = self.host.open_phase()
        self._is_open = finished is not None
        if finished is not None:
            self.open(finished)

    def has_phase(self) -> bool:
        return self._is_open

    def thin_phases(self, task: Task) -> Iterator[int]:
        self._send_by = time.monotonic() + self.plan.band_seconds
        return super().thin_phases(task)

    def should_send(self, task: Task) -> bool:
        # A shard that waits for no other may have stalled if a phase was empty.
        may_have_stalled = not (len(self.host.latest) or self.host.heard)
        return may_have_stalled or (bool(self.host.listeners) and time.monotonic() > self._send_by)

    def messages(self) -> Mapping[int, Any]:
        return self.host.messages()

    def receive(self, inbox: Mapping[int, Any]) -> None:
        self.host.receive(inbox)
        if not self._is_open:
            self.try_to_open()

    def progress(self) -> float:
        return self.count - self.host.unfinished

    def summary(self) -> Tally:
        return self.host.tally()


class ByFrontiers(_OwnPhases):
    def __init__(self, host: Objects) -> None:
        super().__init__(host)
        self.frontier = np.empty(0, np.int64)
        self.begin()

    def open(self, finished: Array) -> None:
        host = self.host
        found = np.sort(host.numbers("next_frontier", host.program.next_frontier(host.phase)))
        if len(found) and (found[0] < 0 or found[-1] >= len(host.done)):
            outside = found[0] if found[0] < 0 else found[-1]
            raise host.misuse("next_frontier", f"gave {outside} of {len(host.done)} objects")
        own = found[found.searchsorted(host.own.start) : found.searchsorted(host.own.stop)]
        again = host.done[own]
        again[1:] |= own[1:] == own[:-1]
        if again.any():
            raise host.misuse("next_frontier", f"gave the object {own[again.argmax()]} twice")
        self.frontier = own

    def frontier_size(self) -> int:
        return len(self.frontier)

    def process(self, block: slice, task: Task) -> int:
        return self.host.process(self.frontier[block])

    def advance(self) -> None:
        self.host.close_phase(self.frontier)
        self.try_to_open()


class ByPivots(_OwnPhases, PivotLoop[Objects]):
    def __init__(self, host: Objects) -> None:
        self.lowest = host.lowest  # the multi-map counts from here
        super().__init__(host, host.own.stop - self.lowest)
        self.release(np.arange(host.own.start, host.own.stop) - self.lowest)
        self.begin()

    def positions(self, own: Array) -> Array:
        return np.add(own, self.lowest, dtype=np.int64)

    def open(self, finished: Array) -> None:
        if len(earlier := finished[: finished.searchsorted(self.first)]):
            self.wake((earlier - self.lowest).astype(np.int32))

    def attempt(self, todo: Array, found: Array) -> int:
        host, objects = self.host, self.positions(todo)
        pivots = host.numbers("find_pivots", host.program.find_pivots(frozen(objects)))
        if len(pivots) != len(objects):
            raise host.misuse(
                "find_pivots", f"gave {len(pivots)} pivots for {len(objects)} objects"
            )
        is_ready = pivots == READY
        is_bad = (pivots >= objects) | (pivots < np.maximum(objects - host.program.reach, 0))
        # Waiting for any other object could be for ever.
        if (is_bad := (is_bad | host.done.take(pivots, mode="clip")) & ~is_ready).any():
            pair = f"{pivots[is_bad.argmax()]} for the object {objects[is_bad.argmax()]}"
            rule = "a pivot has to be an earlier object, within reach and not done"
            raise host.misuse("find_pivots", f"gave {pair}, which would stall: {rule}")
        found[:] = np.where(is_ready, READY, pivots - self.lowest)
        return host.process(objects[is_ready])

    def finish(self, frontier: Array) -> None:
        self.host.close_phase(np.sort(self.positions(frontier)))

    def advance(self) -> None:
        super().advance()
        self.try_to_open()
