"""A user's `FrontierProgram` or `PivotProgram` on the phase loop, which Python runs for them."""

import time
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from phasedask.engine.step import FUSED_SECONDS, Task
from phasedask.framework.phases import PhaseLoop
from phasedask.framework.pivots import PivotLoop
from phasedask.programs.objects import Objects, Tally
from phasedask.programs.sharing import Sharing
from phasedask.structures import pivots
from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, kernel
from phasedask.structures.phase_loop import IS_LAST_PHASE, Hand, run_phases
from phasedask.structures.pivots import READY, TODO

_UNSORTED = -1


class _Phases(PhaseLoop[Objects]):
    """A phase opens once the earlier shards have run the one before.

    Its frontier may be empty. It then takes one position of the loop all the same.
    """

    size: int | None = None  # of the phase that is open

    @abstractmethod
    def open(self, finished: Array) -> int:
        """Find the frontier, now that these objects of any shard have finished, and count it."""

    @abstractmethod
    def process(self, first: int, end: int) -> int: ...

    @abstractmethod
    def close(self) -> None: ...

    def begin(self) -> None:
        self.seconds_per_object = self.host.program.seconds_per_object
        self.sharing = Sharing(self.seconds_per_object)
        self._try_to_open()

    def frontier_size(self) -> int:
        return 0 if self.size is None else self.size or 1

    def partitions(self) -> int:
        """Only timing `process` tells how many threads it can use, so all stand by."""
        size = self.frontier_size()
        return size and (self.plan.threads if self.plan.fuse else size)

    def prepare(self) -> None:
        super().prepare()
        self.sharing.begin_round(self.claims)
        seconds = self.plan.band_seconds if self.host.listeners else FUSED_SECONDS
        self._send_by = time.monotonic() + seconds

    def work(self, task: Task) -> int:
        self._is_cancelled = task.cancelled.is_set
        return super().work(task)

    def run_kernel(self, hand: Hand) -> int:
        return run_phases(_Phases._process, _Phases._advance, self, hand)

    def send(self) -> Mapping[int, Any]:
        return self.host.messages()

    def receive(self, inbox: Mapping[int, Any]) -> None:
        self.host.receive(inbox)
        if self.size is None:
            self._try_to_open()

    def progress(self) -> float:
        return self.count - self.host.unfinished

    def summary(self) -> Tally:
        return self.host.tally()

    def _process(self, first: int, end: int) -> int:
        if not self.size or self._is_cancelled():
            return 0
        return self.sharing.timed(self.process, first, end, self.size)

    def _advance(self) -> int:
        if self._is_cancelled():
            return 0
        self.sharing.end_phase()
        self.close()
        self._try_to_open()
        # A shard that waits for no other may have stalled if a phase was empty.
        if not (len(self.host.latest) or self.host.heard) or time.monotonic() > self._send_by:
            self.claims[IS_LAST_PHASE] = True
        return self.frontier_size()

    def _try_to_open(self) -> None:
        finished = self.host.open_phase()
        self.size = None if finished is None else self.open(finished)


class ByFrontiers(_Phases):
    def __init__(self, host: Objects) -> None:
        super().__init__(host)
        self.begin()

    def open(self, finished: Array) -> int:
        host = self.host
        found = host.numbers("next_frontier", host.program.next_frontier(host.phase))
        first, end = _place_of_share(found, self.first, self.first + self.count, host.done)
        if first == _UNSORTED:
            found.sort()
            first, end = _place_of_share(found, self.first, self.first + self.count, host.done)
        if first == _UNSORTED:
            if not 0 <= found[end] < len(host.done):
                raise host.misuse("next_frontier", f"gave {found[end]} of {len(host.done)} objects")
            raise host.misuse("next_frontier", f"gave the object {found[end]} twice")
        found.setflags(write=False)
        self.frontier = found[first:end]
        return end - first

    def process(self, first: int, end: int) -> int:
        return self.host.process(self.frontier[first:end], end - first == self.size)

    def close(self) -> None:
        self.host.close_phase(self.frontier)


@kernel
def _place_of_share(frontier: Array, low: int, high: int, done: Array) -> tuple[int, int]:
    """Where the objects from `low` up to `high` begin and end in a frontier.

    Or `_UNSORTED` and a place where it falls, leaves the range, or repeats one of those.
    """
    first = end = 0
    previous = -1
    for place in range(len(frontier)):
        found = frontier[place]
        is_ours = low <= found < high
        if not max(previous, 0) <= found < len(done):
            return _UNSORTED, place
        if is_ours and (found == previous or done[unsigned(found)]):
            return _UNSORTED, place
        first, end, previous = first + (found < low), end + (found < high), found
    return first, end


class ByPivots(_Phases, PivotLoop[Objects]):
    def __init__(self, host: Objects) -> None:
        self.lowest = host.lowest  # the multi-map counts from here
        super().__init__(host, host.first + host.count - self.lowest)
        self.release(np.arange(self.first, self.first + self.count) - self.lowest)
        self.begin()

    def positions(self, objects: Array) -> Array:
        return np.add(objects, self.lowest, dtype=np.int64)

    def open(self, finished: Array) -> int:
        if len(finished):
            pivots.wake(self.pivots, np.subtract(finished, self.lowest, dtype=np.int32))
        return int(self.pivots.counts[TODO])

    def process(self, first: int, end: int) -> int:
        host, objects = self.host, self.positions(self.pivots.todo[first:end])
        objects.setflags(write=False)
        found = host.numbers("find_pivots", host.program.find_pivots(objects))
        if len(found) != len(objects):
            raise host.misuse("find_pivots", f"gave {len(found)} pivots for {len(objects)} objects")
        limits, ready = (self.lowest, min(host.program.reach, len(host.done))), np.empty_like(found)
        count = _sort_out(objects, found, *limits, host.done, self.pivots.found[first:end], ready)
        if count < 0:
            pair = f"{found[~count]} for the object {objects[~count]}"
            rule = "a pivot has to be an earlier object, within reach and not done"
            raise host.misuse("find_pivots", f"gave {pair}, which would stall: {rule}")
        ready.setflags(write=False)
        return host.process(ready[:count], end - first == self.size)

    def close(self) -> None:
        first = pivots.end_phase(self.pivots)
        finished = self.positions(self.finished[first:])
        finished.sort()
        finished.setflags(write=False)
        self.host.close_phase(finished)


@kernel
def _sort_out(
    objects: Array, found: Array, lowest: int, reach: int, done: Array, kept: Array, ready: Array
) -> int:
    """Keep the pivots, and list and count the ready objects. Or ~ the place of a bad pivot."""
    count = 0
    for place in range(len(objects)):
        pivot, tried = found[place], objects[place]
        if pivot == READY:
            kept[place], ready[count], count = READY, tried, count + 1
        elif max(tried - reach, 0) <= pivot < tried and not done[pivot]:
            kept[place] = pivot - lowest
        else:  # waiting for any other object could be for ever
            return ~place
    return count
