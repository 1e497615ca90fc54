"""Wake-ups for objects of constant in-degree, which pass each other messages and need no ghosts."""

from abc import abstractmethod
from collections.abc import Mapping

from phasedask.engine.run import Run, next_stage
from phasedask.engine.step import Task
from phasedask.framework.loops import run_loop
from phasedask.framework.shard import Host
from phasedask.framework.stages.routing import by_owner
from phasedask.framework.wakeups import NOTHING, Waker
from phasedask.structures import worklist
from phasedask.structures.jit import Array, frozen
from phasedask.structures.outbox import give_back, new_outbox
from phasedask.structures.worklist import Buffer

_MESSAGES_IN_BLOCK = 1 << 15


class Relay(Waker[Host]):
    """A message is `width` words. Each shard's addresses lie between two of the `bounds`."""

    def __init__(self, host: Host, bounds: Array, objects: int, width: int, most: int = 0) -> None:
        super().__init__(host, objects)
        self.bounds, self.objects, self._has_started = bounds, objects, False
        most = max(most, 3 * objects) if len(bounds) > 2 else 0  # that one round can send
        self.outbox = new_outbox(int(bounds[self.index]), int(bounds[self.index + 1]), most, width)

    @abstractmethod
    def start(self, block: slice, buffer: Buffer) -> None:
        """Send the messages that these objects can send before they have received any."""

    @abstractmethod
    def deliver(self, messages: Array, buffer: Buffer) -> None: ...

    @abstractmethod
    def addresses(self, messages: Array) -> Array: ...

    def work(self, task: Task) -> int:
        if self._has_started:
            return super().work(task)
        buffer = worklist.new_buffer(self.worklist)
        for block in task.blocks(self.objects):
            self.start(block, buffer)
        worklist.flush(buffer)
        self.count_work(buffer, task)
        return len(task.share(self.objects))

    def send(self) -> Mapping[int, list[Array]]:
        self._has_started = True
        return self.empty_outbox()

    def empty_outbox(self) -> Mapping[int, list[Array]]:
        """From the end, so that the outbox gives its memory back as the copies take theirs."""
        blocks: dict[int, list[Array]] = {}
        while used := int(self.outbox.used[0]):
            first = self.outbox.used[0] = max(used - _MESSAGES_IN_BLOCK, 0)
            messages = self.outbox.rows[first:used]
            for owner, chosen in by_owner(self.bounds[:-1], self.addresses(messages)):
                blocks.setdefault(owner, []).append(messages.take(chosen, axis=0))
            give_back(self.outbox)
        return blocks

    def woken_by(self, inbox: Mapping[int, list[Array]]) -> Array:
        buffer = worklist.new_buffer(self.worklist)
        for blocks in inbox.values():
            for messages in blocks:
                self.deliver(frozen(messages), buffer)
        worklist.flush(buffer)
        return NOTHING


def relay_all(run: Run, wakeups: int, seconds: float) -> int:
    """Run every shard's `Relay` to the end. Returns the rounds in which objects were woken."""
    partitions = run.plan.spread(seconds)
    next_stage(run, 0.35)  # a contraction may do this several times
    started = run_loop(run, "Start", partitions, wakeups, until=lambda _: True)
    before = len(run.trace.rounds)
    if any(status.partitions for status in started):
        run_loop(run, "WakeUp", partitions, wakeups)
    return len(run.trace.rounds) - before
