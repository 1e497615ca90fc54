"""What an algorithm gives the engine.

A `Program` runs in the caller's process. It loads one shard on each worker, asks for rounds until
their small summaries say that the work is done, and collects the answer. A `Step` says what one
round does on a shard:

    prepare ─┬─ process (partition 0) ─┬─ send ══ messages ══> reconcile ──> summary
             └─ process (partition 1) ─┘

A shard is any object. It never leaves its worker, and only `process` runs on it concurrently.
"""

import threading
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar

if TYPE_CHECKING:
    from phasedask.engine.run import Run

Shard = TypeVar("Shard")
Summary = TypeVar("Summary")
Answer = TypeVar("Answer", covariant=True)

# Fused work returns this often, to keep progress and the detection of failures alive.
FUSED_SECONDS = 0.5
_BLOCK = 1 << 16  # objects whose temporary arrays stay in the cache


class Size(NamedTuple):
    """Rough figures, from which a run is planned."""

    objects: int
    seconds: float  # of work on one core
    nbytes: int  # in all shards together


class Program(Protocol[Answer]):
    @property
    def name(self) -> str: ...

    @property
    def size(self) -> Size: ...

    def drive(self, run: "Run") -> Answer:
        """Load, ask for rounds and collect. It is called anew after a worker is lost."""


@dataclass
class Task:
    """One partition of one round, as `Step.process` sees it."""

    partition: int
    partitions: int
    cancelled: threading.Event
    counters: Counter[str] = field(default_factory=Counter)
    _began: float = field(default_factory=time.monotonic)

    def should_return(self) -> bool:
        """Whether fused work has to leave the rest to the next round."""
        return self.cancelled.is_set() or time.monotonic() - self._began > FUSED_SECONDS

    def share(self, length: int) -> range:
        """This partition's part of `range(length)`."""
        first, end = self.partition, self.partition + 1
        return range(length * first // self.partitions, length * end // self.partitions)

    def blocks(self, length: int, size: int = _BLOCK) -> Iterator[slice]:
        """That part in slices, which stop if the run is cancelled."""
        share = self.share(length)
        for first in share[::size]:
            if self.cancelled.is_set():
                return
            yield slice(first, min(first + size, share.stop))


class Step(ABC, Generic[Shard, Summary]):
    """One kind of round. An instance holds that round's parameters, and is sent to the workers."""

    def prepare(self, shard: Shard) -> None:
        """Runs once, before the shard's first partition."""

    def process(self, shard: Shard, task: Task) -> int:
        """Do one partition, and return how many objects that was.

        Partitions may run together or one after another, so none may wait for one to start.
        """
        return 0

    def send(self, shard: Shard) -> Mapping[int, Any]:
        """Runs once, after the last partition: one message for each shard that needs one.

        A message is not copied within a process, so neither side may change it.
        """
        return {}

    @abstractmethod
    def reconcile(self, shard: Shard, inbox: Mapping[int, Any]) -> Summary:
        """Take in this round's messages, by sender in order, and report to the program."""
