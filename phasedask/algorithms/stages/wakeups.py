"""The rounds of asynchronous wake-ups: the last of an object's blockers to finish lists it.

Within a shard, threads wake one another's objects through a worklist, until nothing is ready. What
concerns another shard is sent at the end of the round, and wakes objects there. So rounds follow
how often the dependences cross between shards, not their depth.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.stages import Staged
from phasedask.algorithms.stages.routing import by_owner
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.structures import worklist
from phasedask.structures.jit import Array, frozen
from phasedask.structures.letters import give_back, new_outbox
from phasedask.structures.worklist import EFFORT, TESTS, Hand

NOTHING = np.empty(0, np.int32)
_FIRST_SLICE, _LAST_SLICE = 1 << 6, 1 << 19  # effort between two looks at the clock
_SLICE_SECONDS = 0.005
_LETTERS_IN_BLOCK = 1 << 17


class State(NamedTuple):
    ready: int
    effort: int  # so far


class Waker(ABC):
    """A shard's stage."""

    def __init__(self, objects: int, ready: Array, fuse: bool) -> None:
        self.work, self.efforts = worklist.new_worklist(objects, fuse), [0]
        self.enlist(ready)

    @abstractmethod
    def worker(self, hand: Hand) -> Callable[[int], int]:
        """For one thread: processes listed objects up to a given effort, and counts them."""

    @abstractmethod
    def news(self) -> Mapping[int, Any]:
        """What other shards have to hear of this round."""

    @abstractmethod
    def take_in(self, inbox: Mapping[int, Any]) -> Array:
        """Note their news, and return the objects to be listed."""

    def wake(self, task: Task) -> int:
        hand, processed, effort = worklist.new_hand(), 0, _FIRST_SLICE
        work, began = self.worker(hand), time.monotonic()
        while count := work(int(hand.counts[EFFORT]) + effort):
            processed += count
            if task.cancelled.is_set() or (self.work.fused and task.should_return()):
                break
            # A user's function may take any time, so slices grow only while they are quick.
            began, last = time.monotonic(), began
            is_quick = began - last < _SLICE_SECONDS
            effort = min(effort * 4, _LAST_SLICE) if is_quick else max(effort // 2, 1)
        self.put_down(hand, task)
        return processed

    def put_down(self, hand: Hand, task: Task) -> None:
        if hand.counts[TESTS]:
            task.counters["test_and_sets"] += int(hand.counts[TESTS])
        self.efforts.append(int(hand.counts[EFFORT]))

    def enlist(self, objects: Array) -> None:
        worklist.add_between_rounds(self.work, objects)

    def end_round(self, inbox: Mapping[int, Any]) -> State:
        self.enlist(self.take_in(inbox))
        self.efforts = [sum(self.efforts)]
        return self.state()

    def state(self) -> State:
        return State(worklist.size_of(self.work), sum(self.efforts))


def wake_rounds(
    run: Run,
    states: list[State],
    partitions: Mapping[int, int],
    effort: int,
    *,
    gather_bytes: int | None = None,
    timed: bool = False,
) -> bool:
    """Run the shards in `partitions` until nothing is ready, which takes about `effort`.

    Returns True if it stopped early, because `gather_bytes` should move to shard 0. Whether rounds
    are thin goes by the effort, or if `timed` by the clock.
    """
    while any(state.ready for state in states):
        if gather_bytes is not None and len(states) > 1 and run.should_gather(gather_bytes):
            return True
        busy = {shard: count * bool(states[shard].ready) for shard, count in partitions.items()}
        states = run.round(WakeUp(), busy)
        tasks = [task for task in run.trace.rounds[-1].tasks if task.objects]
        seconds = sum(task.seconds - task.exchange_seconds for task in tasks) if timed else None
        run.advance(sum(state.effort for state in states), effort, seconds)
    return False


class WakeUp(Step[Staged, State]):
    def process(self, shard: Staged, task: Task) -> int:
        return shard.stage.wake(task)

    def send(self, shard: Staged) -> Mapping[int, Any]:
        return shard.stage.news()

    def reconcile(self, shard: Staged, inbox: Mapping[int, Any]) -> State:
        return shard.stage.end_round(inbox)


class Relay(Waker):
    """For objects of constant in-degree, which pass `structures.letters` and need no ghosts."""

    def __init__(self, shard: int, bounds: Array, objects: int, width: int, fuse: bool) -> None:
        super().__init__(objects, NOTHING, fuse)
        self.bounds, self.objects = bounds, objects
        most = 3 * objects if len(bounds) > 2 else 0  # that the objects of one round can write
        self.outbox = new_outbox(int(bounds[shard]), int(bounds[shard + 1]), most, width)

    @abstractmethod
    def write_first(self, block: slice, hand: Hand) -> None:
        """Write the letters that these objects need nothing for."""

    @abstractmethod
    def open(self, letters: Array, hand: Hand) -> None: ...

    @abstractmethod
    def addressees(self, letters: Array) -> Array: ...

    def news(self) -> Mapping[int, list[Array]]:
        """From the end, so that the outbox gives its memory back as the messages take theirs."""
        messages: dict[int, list[Array]] = {}
        while used := int(self.outbox.used[0]):
            first = self.outbox.used[0] = max(used - _LETTERS_IN_BLOCK, 0)
            letters = self.outbox.rows[first:used]
            for owner, chosen in by_owner(self.bounds[:-1], self.addressees(letters)):
                messages.setdefault(owner, []).append(letters.take(chosen, axis=0))
            give_back(self.outbox)
        return messages

    def take_in(self, inbox: Mapping[int, list[Array]]) -> Array:
        hand = worklist.new_hand()
        for blocks in inbox.values():
            for letters in blocks:
                self.open(frozen(letters), hand)
        worklist.hand_in(self.work, hand)
        return NOTHING


class WriteFirst(WakeUp):
    def process(self, shard: Staged, task: Task) -> int:
        relay, hand = shard.stage, worklist.new_hand()
        for block in task.blocks(relay.objects):
            relay.write_first(block, hand)
        worklist.hand_in(relay.work, hand)
        relay.put_down(hand, task)
        return len(task.share(relay.objects))


def relay_all(run: Run, wakeups: int, seconds: float) -> int:
    """Run every shard's `Relay` to the end. Returns the rounds in which objects were woken."""
    partitions = run.plan.spread(seconds)
    states, before = run.round(WriteFirst(), partitions), len(run.trace.rounds)
    wake_rounds(run, states, partitions, wakeups)
    return len(run.trace.rounds) - before
