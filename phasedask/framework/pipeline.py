"""Bands of work that pass from each shard to the next, so that all shards work at once.

    bands ^   3  4  5      the round in which each band runs on each shard
          |   2  3  4
          |   1  2  3
          +-----------> shards

Bands begin at the head, which at first is shard 0. Once that is spent, the next shard is the head,
and may add bands of its own.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

from phasedask.engine.step import Task
from phasedask.framework.loops import Loop
from phasedask.framework.shard import Host

Band = TypeVar("Band")


class Pipeline(Loop[Host], Generic[Host, Band]):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self.is_head = self.index == 0
        self._waiting: list[Band] = []
        self._current: Loop[Any] | None = None
        self._is_over = False

    @abstractmethod
    def take(self, bands: list[Band]) -> Loop[Any]:
        """The work on the bands that have come, of which a head may have none.

        It may take several rounds. Its `summary` is then the band that goes on.
        """

    @abstractmethod
    def is_spent(self) -> bool:
        """Whether this shard, as the head, has nothing to add to the bands that it has taken."""

    def deliver(self, band: Band) -> Mapping[int, Any]:
        """The messages for a band that has left the last shard."""
        return {}

    def keep(self, message: Any) -> None:
        """Take in one of those."""

    def partitions(self) -> int:
        if self._current is not None:
            return self._current.partitions()
        return self.plan.threads if self._waiting or (self.is_head and not self._is_over) else 0

    def prepare(self) -> None:
        if self._current is None and self.partitions():
            self._current, self._waiting = self.take(self._waiting), []
        if self._current is not None:
            self._current.prepare()

    def work(self, task: Task) -> int:
        return 0 if self._current is None else self._current.work(task)

    def send(self) -> Mapping[int, Any]:
        if self._current is None:
            return {}
        self._current.send()
        if self._current.partitions():
            return {}
        band, self._current = self._current.summary(), None
        self._is_over = self.is_head and not self._waiting and self.is_spent()
        return self.deliver(band) if self.is_last else {self.index + 1: (band, self._is_over)}

    def receive(self, inbox: Mapping[int, Any]) -> None:
        for sender, message in inbox.items():
            if sender == self.plan.shards - 1:
                self.keep(message)
            else:
                band, self.is_head = message
                self._waiting.append(band)
