"""The records of tasks and rounds, which the engine writes and the pictures read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    import networkx as nx

TASK_COLUMNS = (
    *("round", "step", "kind", "worker", "shard", "partition", "objects"),
    *("start", "seconds", "exchange_seconds", "bytes_sent", "compile_seconds", "fused_task"),
)

_NEWEST_FIRST = ("fused_task", "compile_seconds")  # the fields that were added after a release

Record = TypeVar("Record", bound=type)


def _opens_shorter_pickles(kind: Record) -> Record:
    """A record is pickled as a list. One from an earlier release lacks the newest fields."""

    def set_state(record: Any, state: list[Any]) -> None:
        values, lacking = iter(state), _NEWEST_FIRST[: len(fields(record)) - len(state)]
        for member in fields(record):
            object.__setattr__(
                record, member.name, member.default if member.name in lacking else next(values)
            )

    kind.__setstate__ = set_state  # type: ignore[attr-defined]
    return kind


@_opens_shorter_pickles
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
    compile_seconds
        The part of `seconds` in which its process was compiling kernels or loading them from disk.
    fused_task
        On a cluster, the number of the Dask task that ran it along with its neighbours in time.
        None if it was a Dask task by itself.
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
    compile_seconds: float = field(default=0.0, kw_only=True)
    fused_task: int | None = field(default=None, kw_only=True)

    @property
    def bytes_sent(self) -> int:
        return sum(self.messages.values())

    @property
    def work_seconds(self) -> float:
        """Without the time of compiling."""
        return max(self.seconds - self.compile_seconds, 0.0)  # they are read from two clocks

    @property
    def end(self) -> float:
        return self.start + self.seconds


@_opens_shorter_pickles
@dataclass(frozen=True, slots=True)
class BlockRecord(TaskRecord):
    """A block of a graph's tasks, which are its `objects`. Its `shard` is the number of its worker.

    Attributes
    ----------
    sources
        The blocks whose values it needed, by their rows in `Trace.to_pandas`.
    kinds
        How many tasks of each kind it ran, and in how many seconds.
    """

    sources: tuple[int, ...]
    kinds: Mapping[str, tuple[int, float]]


@dataclass(frozen=True, slots=True)
class RoundRecord:
    """One round: its step's name, its tasks, and its time by the caller's clock."""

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


def has_blocks(rounds: Sequence[RoundRecord]) -> bool:
    return any(isinstance(task, BlockRecord) for round_ in rounds[:1] for task in round_.tasks)


def wall_seconds(rounds: Sequence[RoundRecord]) -> float:
    if not has_blocks(rounds):
        return sum(round_.seconds for round_ in rounds)
    return max(round_.start + round_.seconds for round_ in rounds) - min(
        round_.start for round_ in rounds
    )


def compile_seconds(rounds: Sequence[RoundRecord]) -> float:
    """The part of `wall_seconds` that went into compiling. Tasks of one kind compile together."""
    return sum(
        max(task.compile_seconds for task in round_.tasks if task.kind == kind)
        for round_ in rounds
        for kind in {task.kind for task in round_.tasks}
    )


def kind_rows(rounds: Sequence[RoundRecord]) -> list[tuple[str, int, float]]:
    """Each kind of work with its objects and seconds, the longest first. Compiling is left out."""
    totals: dict[str, tuple[int, float]] = {}
    for round_ in rounds:
        for task in round_.tasks:
            kinds = (
                task.kinds
                if isinstance(task, BlockRecord)
                else {round_.name: (task.objects, task.work_seconds)}
            )
            for kind, (objects, seconds) in kinds.items():
                before = totals.get(kind, (0, 0.0))
                totals[kind] = before[0] + objects, before[1] + seconds
    return sorted(((kind, *total) for kind, total in totals.items()), key=lambda row: -row[2])


def round_dag(rounds: Sequence[RoundRecord]) -> "nx.DiGraph":
    """See `Trace.to_networkx`."""
    import networkx as nx

    dag = nx.DiGraph()
    rows = task_rows(rounds)
    dag.add_nodes_from(enumerate(dict(zip(TASK_COLUMNS, row, strict=True)) for row in rows))
    if has_blocks(rounds):
        blocks: list[Any] = [task for round_ in rounds for task in round_.tasks]
        for node, block in enumerate(blocks):
            for source in block.sources:
                kind = "state" if blocks[source].worker == block.worker else "message"
                dag.add_edge(source, node, kind=kind, bytes=0)
        return dag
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
