"""Rounds of one kind, until no shard has anything left to do."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from phasedask.engine.run import Run
from phasedask.engine.step import Step, Task
from phasedask.framework.shard import Host, Stage


class Loop(Stage[Host]):
    """A stage that says after each round whether it has work for another."""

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
        run.advance(sum(own.progress for own in statuses), total, seconds)
        wanted = zip(partitions.items(), statuses, strict=True)
        counts = {shard: min(most, own.partitions) for (shard, most), own in wanted}
        if (until is not None and until(statuses)) or not any(counts.values()):
            return statuses


def until_due(task: Task, do_some: Callable[[], int]) -> int:
    """Call a kernel again and again, until it has done nothing or the round has to end."""
    done = 0
    while count := do_some():
        done += count
        if task.should_return():
            break
    return done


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
