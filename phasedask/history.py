"""The records of tasks and rounds, which the engine writes and the pictures read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import networkx as nx

TASK_COLUMNS = (
    *("round", "step", "kind", "worker", "shard", "partition", "objects"),
    *("start", "seconds", "exchange_seconds", "bytes_sent"),
)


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
        Bytes sent to each other shard. A shard's last partition sends for all its partitions.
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

    @property
    def end(self) -> float:
        return self.start + self.seconds


@dataclass(frozen=True, slots=True)
class RoundRecord:
    """One `dask.delayed` graph: its step's name, its tasks, and its time by the caller's clock."""

    name: str
    tasks: tuple[TaskRecord, ...]
    start: float
    seconds: float

    @property
    def objects(self) -> int:
        """How many its tasks processed."""
        return sum(task.objects for task in self.tasks)


@dataclass(frozen=True, slots=True)
class LostAttempt:
    """The rounds that an attempt had finished, and when and why it was given up."""

    rounds: tuple[RoundRecord, ...]
    end: float
    reason: str


def task_rows(rounds: Sequence[RoundRecord]) -> list[tuple[Any, ...]]:
    """A row of `TASK_COLUMNS` for each task."""
    return [
        (number, round_.name, *(getattr(task, column) for column in TASK_COLUMNS[2:]))
        for number, round_ in enumerate(rounds)
        for task in round_.tasks
    ]


def round_dag(rounds: Sequence[RoundRecord]) -> "nx.DiGraph":
    """See `Trace.to_networkx`."""
    import networkx as nx

    dag = nx.DiGraph()
    rows = task_rows(rounds)
    dag.add_nodes_from(enumerate(dict(zip(TASK_COLUMNS, row, strict=True)) for row in rows))
    first, slowest, latest = 0, None, dict[int, int]()
    for round_ in rounds:
        tasks = dict(enumerate(round_.tasks, first))
        closing = {task.shard: node for node, task in tasks.items() if task.kind != "process"}
        busy = {task.shard for task in round_.tasks if task.kind == "process"}
        for node, task in tasks.items():
            if task.kind == "process" or task.shard not in busy:
                # The driver waits for all of a round. Only its last task is shown, to stay linear.
                for earlier, kind in ((slowest, "driver"), (latest.get(task.shard), "state")):
                    if earlier is not None:
                        dag.add_edge(earlier, node, kind=kind, bytes=0)
            if task.kind == "process":
                dag.add_edge(node, closing[task.shard], kind="state", bytes=0)
            for receiver, size in task.messages.items():
                dag.add_edge(node, closing[receiver], kind="message", bytes=size)
        slowest = max(closing.values(), key=lambda node: tasks[node].end, default=slowest)
        first, latest = first + len(tasks), latest | closing
    return dag
