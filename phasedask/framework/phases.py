"""The phase loop, which is Algorithm 1 of the paper:

    while some objects are unfinished:
        find the frontier
        process its objects in parallel

A thick phase gets a round, in which threads share its frontier. Thin ones would not pay for that,
so one task goes through as many of them as there is time for.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

from phasedask.engine.step import BLOCK, Task
from phasedask.framework.loops import Loop
from phasedask.framework.shard import Host


class PhaseLoop(Loop[Host]):
    """An algorithm writes the first three methods. The others have defaults."""

    seconds_per_object: float
    block = BLOCK  # objects between two looks at whether the run was cancelled
    _is_shared = False  # whether this round is one thick phase
    _thin_tasks = 1

    @abstractmethod
    def frontier_size(self) -> int: ...

    @abstractmethod
    def process(self, block: slice, task: Task) -> int:
        """Do a part of the frontier, and count what that finished. Threads call this together."""

    @abstractmethod
    def advance(self) -> None:
        """End the phase, and find the next frontier. Nothing else runs meanwhile."""

    def messages(self) -> Mapping[int, Any]:
        """What other shards have to hear of this round's phases."""
        return {}

    def should_send(self, task: Task) -> bool:
        """Whether to end a round of thin phases, because others wait for their outcome."""
        return False

    def has_phase(self) -> bool:
        return self.frontier_size() > 0

    @property
    def thick(self) -> int:
        """The least frontier that pays for a round."""
        return self.plan.thick(self.seconds_per_object)

    def is_thick(self) -> bool:
        return self.frontier_size() >= self.thick

    def thin_partitions(self) -> int:
        """How many tasks `thin_phases` can use."""
        return 1

    def thin_phases(self, task: Task) -> Iterator[int]:
        """Yields the objects that it finished, whenever the round could end.

        An algorithm whose phases can be very thin overrides this with a kernel.
        """
        while self.has_phase() and not self.is_thick():
            count = self._process_share(task)
            if task.cancelled.is_set():
                return
            self.advance()
            yield count

    def partitions(self) -> int:
        if not self.has_phase():
            return 0
        if not self.is_thick():
            return self.thin_partitions()
        size = self.frontier_size()
        return max(min(self.plan.partitions(size * self.seconds_per_object), size), 1)

    def prepare(self) -> None:
        self._is_shared = self.has_phase() and self.is_thick()
        self._thin_tasks = self.thin_partitions() if self.has_phase() else 0

    def work(self, task: Task) -> int:
        if self._is_shared:
            return self._process_share(task)
        tasks, finished = min(task.partitions, self._thin_tasks), 0
        own = Task(task.partition, tasks, task.cancelled, task.counters)
        for count in self.thin_phases(own) if task.partition < tasks else ():
            finished += count
            if task.should_return() or self.should_send(task):
                break
        return finished

    def send(self) -> Mapping[int, Any]:
        if self._is_shared:
            self.advance()
        return self.messages()

    def _process_share(self, task: Task) -> int:
        blocks = task.blocks(self.frontier_size(), self.block)
        return sum(self.process(block, task) for block in blocks)
