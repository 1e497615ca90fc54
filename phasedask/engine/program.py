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
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar, cast

from phasedask import checks
from phasedask.engine.plan import Plan

if TYPE_CHECKING:
    from phasedask.engine.run import Run

Shard = TypeVar("Shard")
Summary = TypeVar("Summary")
Answer = TypeVar("Answer", covariant=True)

# Fused work returns this often, to keep progress and the detection of failures alive.
FUSED_SECONDS = 0.5
_BLOCK = 1 << 16  # objects whose temporary arrays stay in the cache


@dataclass(frozen=True)
class Size:
    """Rough figures, from which a run is planned.

    Attributes
    ----------
    objects
        A run has no more shards than this.
    seconds
        The work on one core.
    nbytes
        The most that all shards hold together. A run that cannot fit is refused.
    crossing_bytes
        How much more that is if there are several shards, for ghosts and messages.
    shards
        How many to use unless the runner says, if the input has been cut already.
    can_shrink
        Whether the program makes do with `plan.total_bytes`, and so is never refused.
    """

    objects: int
    seconds: float
    nbytes: int = 0
    _: KW_ONLY
    crossing_bytes: int = 0
    shards: int | None = None
    can_shrink: bool = False

    def __post_init__(self) -> None:
        checks.whole_number(self.objects, "objects", least=0)
        for name in ("seconds", "nbytes", "crossing_bytes"):
            checks.length(getattr(self, name), name)
        if self.shards is not None:
            checks.whole_number(self.shards, "shards", least=1)


class Slice(NamedTuple):
    """One shard's run of some columns, from position `first`, as `Run.split` cuts them."""

    shard: int
    first: int
    columns: tuple[Any, ...]
    plan: Plan


class Program(Protocol[Answer]):
    """An algorithm that drives its own rounds. Any object with these three members is one.

    Examples
    --------
    >>> import numpy as np, phasedask as ph
    >>> class Total:
    ...     name, size = "total", ph.Size(objects=10, seconds=1e-8)
    ...
    ...     def drive(self, run):
    ...         run.load(lambda piece: piece.columns[0], run.split(np.arange(10)))
    ...         return int(sum(run.collect(np.sum)))
    >>> ph.run(Total(), runner=ph.Runner(shards=2))
    45
    """

    @property
    def name(self) -> str:
        """For the trace, the progress bar and Dask's dashboard."""

    @property
    def size(self) -> Size:
        """What the run is planned from."""

    def drive(self, run: "Run") -> Answer:
        """Load, ask for rounds and collect. It is called anew after a worker is lost."""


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

    def blocks(self, length: int, size: int = _BLOCK) -> Iterator[slice]:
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
        function = getattr(self.outgoing, "func", self.outgoing)  # inside a `partial`
        return getattr(function, "__name__", "exchange").title().replace("_", "")

    def send(self, shard: Any) -> Mapping[int, Any]:
        return self.outgoing(shard)

    def reconcile(self, shard: Any, inbox: Mapping[int, Any]) -> Summary:
        return self.incoming(shard, inbox)
