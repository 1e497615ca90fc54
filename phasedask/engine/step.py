"""What one round does on a shard.

    prepare ─┬─ process (partition 0) ─┬─ send ══ messages ══> reconcile ──> summary
             └─ process (partition 1) ─┘

A shard is any object. It never leaves its worker, and only `process` runs on it concurrently.
"""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar, cast

Shard = TypeVar("Shard")
Summary = TypeVar("Summary")

# Fused work returns this often, to keep progress and the detection of failures alive.
FUSED_SECONDS = 0.5
BLOCK = 1 << 16  # objects whose temporary arrays stay in the cache


@dataclass
class Task:
    """One partition of one round, as `Step.process` sees it.

    Attributes
    ----------
    partition, partitions
        Its number from 0, and how many its shard has in this round.
    cancelled
        Set once the run has ended, by an error or by Ctrl-C.
    counters
        What is added here is summed into `trace.counters`.
    """

    partition: int
    partitions: int
    cancelled: threading.Event
    counters: Counter[str] = field(default_factory=Counter)
    _began: float = field(default_factory=time.monotonic, init=False, repr=False)

    def should_return(self) -> bool:
        """Whether fused work has to leave the rest to the next round."""
        return self.cancelled.is_set() or time.monotonic() - self._began > FUSED_SECONDS

    def share(self, length: int) -> range:
        """This partition's part of `range(length)`."""
        first, end = self.partition, self.partition + 1
        return range(length * first // self.partitions, length * end // self.partitions)

    def blocks(self, length: int, size: int = BLOCK) -> Iterator[slice]:
        """That part in slices, which stop if the run is cancelled."""
        share = self.share(length)
        for first in share[::size]:
            if self.cancelled.is_set():
                return
            yield slice(first, min(first + size, share.stop))


class Step(Generic[Shard, Summary]):
    """One kind of round. An instance holds that round's parameters, and is sent to the workers.

    A subclass overrides the methods that it needs.

    Examples
    --------
    >>> import phasedask as ph
    >>> class Greet(ph.Step):  # each shard is just its number
    ...     def send(self, shard):
    ...         return {1 - shard: f"hello from {shard}"}
    ...
    ...     def reconcile(self, shard, inbox):
    ...         return inbox[1 - shard]
    >>> class Pair:
    ...     name, size = "pair", ph.Size(objects=2, seconds=0)
    ...
    ...     def drive(self, run):
    ...         run.load(int, [0, 1])
    ...         return run.round(Greet())
    >>> ph.run(Pair(), runner=ph.Runner(shards=2))
    ['hello from 1', 'hello from 0']
    """

    @property
    def name(self) -> str:
        """The round's name in the trace."""
        return type(self).__name__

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

    def reconcile(self, shard: Shard, inbox: Mapping[int, Any]) -> Summary:
        """Take in this round's messages, by sender in order, and report to the program."""
        return cast(Summary, None)


@dataclass(frozen=True)
class Exchange(Step[Any, Summary]):
    """The step of `Run.exchange`."""

    outgoing: Callable[[Any], Mapping[int, Any]]
    incoming: Callable[[Any, Mapping[int, Any]], Summary]

    @property
    def name(self) -> str:
        return round_name(self.outgoing)

    def send(self, shard: Any) -> Mapping[int, Any]:
        return self.outgoing(shard)

    def reconcile(self, shard: Any, inbox: Mapping[int, Any]) -> Summary:
        return self.incoming(shard, inbox)


class Rebuilt(NamedTuple):
    """What `reconcile` or a collecting function returns to replace its shard by another."""

    shard: Any
    summary: Any = None


def round_name(function: Callable[..., Any]) -> str:
    """`find_turns` names the round "FindTurns"."""
    function = getattr(function, "func", function)  # inside a `partial`
    return getattr(function, "__name__", "exchange").title().replace("_", "")
