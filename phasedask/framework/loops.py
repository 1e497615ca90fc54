"""Rounds of one kind, until no shard has anything left to do."""

import time
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from phasedask.engine.run import Run
from phasedask.engine.step import Step, Task
from phasedask.framework.shard import Host, Stage

FIRST_EFFORT, _MOST_EFFORT = 1 << 12, 1 << 21
_CALL_SECONDS = 0.005


class Loop(Stage[Host]):
    """A stage that says after each round whether it has work for another."""

    first_effort = FIRST_EFFORT  # see `budgets`

    @abstractmethod
    def partitions(self) -> int:
        """The most tasks that its next round has a use for: 0 if it has to wait, or is done."""

    def prepare(self) -> None:
        """Runs before a round's tasks."""

    @abstractmethod
    def work(self, task: Task) -> int:
        """Returns how many objects it finished. The first round comes even if it has no work."""

    def send(self) -> Mapping[int, Any]:
        """Runs after a round's tasks."""
        return {}

    def receive(self, inbox: Mapping[int, Any]) -> None:
        """Runs at the end of every round, even one in which the shard had no task."""

    def progress(self) -> float:
        """Its part so far of the `total` that `run_loop` was given."""
        return 0

    def summary(self) -> Any:
        """What the program needs to know after a round."""


class Status(NamedTuple):
    partitions: int
    progress: float
    summary: Any


def run_loop(
    run: Run,
    name: str,
    partitions: Mapping[int, int],
    total: float,
    *,
    until: Callable[[list[Status]], bool] | None = None,
    timed: bool = False,
) -> list[Status]:
    """Run the shards that have `partitions`, with at most so many tasks each, to their end.

    `until` sees each round's outcome, and may end the loop early. Whether rounds are thin goes by
    their progress, or if `timed` by the clock.
    """
    counts = partitions
    while True:
        statuses = run.round(_Iterate(name), counts)
        tasks = [task for task in run.trace.rounds[-1].tasks if task.objects]
        seconds = sum(task.seconds - task.exchange_seconds for task in tasks) if timed else None
        run.advance(sum(status.progress for status in statuses), total, seconds)
        wanted = zip(partitions.items(), statuses, strict=True)
        counts = {shard: min(most, status.partitions) for (shard, most), status in wanted}
        if (until is not None and until(statuses)) or not any(counts.values()):
            return statuses


def budgets(task: Task, effort: int) -> Iterator[int]:
    """For one call of a kernel after another, until the run is cancelled.

    A kernel cannot be interrupted, and a user's function may take any time. So its budget of
    effort grows only while it returns soon.
    """
    while not task.cancelled.is_set():
        began = time.monotonic()
        yield effort
        is_quick = time.monotonic() - began < _CALL_SECONDS
        effort = min(4 * effort, _MOST_EFFORT) if is_quick else max(effort // 2, 1)


@dataclass(frozen=True)
class _Iterate(Step[Loop[Any], Status]):
    label: str

    @property
    def name(self) -> str:
        return self.label

    def prepare(self, shard: Loop[Any]) -> None:
        shard.prepare()

    def process(self, shard: Loop[Any], task: Task) -> int:
        return shard.work(task)

    def send(self, shard: Loop[Any]) -> Mapping[int, Any]:
        return shard.send()

    def reconcile(self, shard: Loop[Any], inbox: Mapping[int, Any]) -> Status:
        shard.receive(inbox)
        return Status(shard.partitions(), shard.progress(), shard.summary())
