"""The record of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from phasedask.engine.plan import Plan

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, slots=True)
class TaskRecord:
    """One task, as its worker measured it.

    Attributes
    ----------
    kind
        "load", "process", "reconcile" or "collect".
    worker
        The worker's address, or "local" for this process.
    start, seconds
        When it began, by the worker's clock in seconds since 1970, and how long it took.
    exchange_seconds
        The part of `seconds` that went into delivering messages.
    messages
        Bytes sent, by receiving shard. A shard's last partition sends for all of them.
    """

    kind: str
    worker: str
    shard: int
    partition: int
    objects: int
    start: float
    seconds: float
    exchange_seconds: float
    messages: Mapping[int, int]

    @property
    def bytes_sent(self) -> int:
        return sum(self.messages.values())


@dataclass(frozen=True, slots=True)
class RoundRecord:
    """One `dask.delayed` graph: the name of its step, its tasks and its wall time."""

    name: str
    tasks: tuple[TaskRecord, ...]
    seconds: float


@dataclass(repr=False)
class Trace:
    """What a run did.

    Attributes
    ----------
    algorithm
        The program's name.
    plan
        The shards and threads that were chosen, and the reason.
    rounds
        Every round of the attempt that finished, loading and collecting included.
    phases
        The rank of the input, or None if the method does not find it.
    restarts
        How often the run began again after losing a worker.
    counters
        Totals over all tasks, such as "relaxations" and "wakeups".
    notes
        Changes of plan on the way, such as gathering a thin tail.
    """

    algorithm: str
    plan: Plan
    rounds: list[RoundRecord] = field(default_factory=list)
    phases: int | None = None
    restarts: int = 0
    counters: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def workers(self) -> list[str]:
        """The workers that held a shard."""
        return sorted({task.worker for round_ in self.rounds for task in round_.tasks})

    @property
    def seconds(self) -> float:
        """The wall time of all rounds."""
        return sum(round_.seconds for round_ in self.rounds)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each task."""
        import pandas as pd

        columns = "kind worker shard partition objects start seconds exchange_seconds bytes_sent"
        rows = [
            (number, round_.name, *(getattr(task, column) for column in columns.split()))
            for number, round_ in enumerate(self.rounds)
            for task in round_.tasks
        ]
        return pd.DataFrame(rows, columns=["round", "step", *columns.split()])

    def __repr__(self) -> str:
        return (
            f"Trace({self.algorithm}, rounds={len(self.rounds)}, phases={self.phases}, "
            f"shards={self.plan.shards}, seconds={self.seconds:.3g})"
        )
