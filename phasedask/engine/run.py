r"""One attempt at a program: each round is built as a `dask.delayed` graph, run and recorded.

                shard 0                     shard 1
    process     [part 0] [part 1]           [part 0] [part 1]    the last part pushes the messages
                     \_______\_____ barrier _____/_______/
    reconcile   [shard 0]  <───────────┴───────> [shard 1]       only summaries reach the driver

A round's graph names nothing of earlier rounds. All that carries over is in the shards.
"""

import time
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from dask.delayed import Delayed, delayed

from phasedask.engine import shards
from phasedask.engine.place import Place
from phasedask.engine.plan import Plan
from phasedask.engine.program import Size, Step, Summary
from phasedask.engine.progress import Progress
from phasedask.engine.shards import Parcel, Ticket
from phasedask.engine.trace import RoundRecord, Trace

Piece = TypeVar("Piece")
Part = TypeVar("Part")

_THIN = 0.1  # a round is thin if one core would make its progress in this share of its time
_GATHER_AFTER_ROUNDS = 8
_GATHER_BYTES_PER_SECOND = 3e8  # cutting out, sending and joining together


class Run:
    """What a program drives."""

    def __init__(self, name: str, size: Size, plan: Plan, place: Place, progress: Progress) -> None:
        self.plan, self.trace = plan, Trace(name, plan)
        self._size, self._place, self._progress = size, place, progress
        self._id = uuid.uuid4().hex
        self._post = place.begin(plan)
        self._share_done = self._seconds_lost = 0.0
        self._thin_rounds = 0

    def load(self, setup: Callable[[Piece], Any], pieces: Iterable[Piece]) -> None:
        """Make each shard as `setup(piece)` on its worker, from one piece of the input each."""
        began, tasks = time.perf_counter(), []
        for shard, piece in zip(range(self.plan.shards), pieces, strict=True):
            shipped = self._place.ship(shard, Parcel(piece))
            load = partial(shards.load, self._ticket(shard), setup)
            tasks.append(self._task("load", shard, load, shipped))
        self._compute("load", tasks, began)

    def rebuild(self, setup: Callable[[Any], Any]) -> None:
        """Replace each shard by `setup(shard)`, for the next stage of a program."""
        began = time.perf_counter()
        tasks = [
            self._task("load", shard, partial(shards.rebuild, self._ticket(shard), setup))
            for shard in range(self.plan.shards)
        ]
        self._compute("load", tasks, began)

    def round(
        self, step: Step[Any, Summary], partitions: Mapping[int, int] | None = None
    ) -> list[Summary]:
        """Run one round, and return the shards' summaries.

        `partitions` names the shards that take part, each with its number of process tasks. One
        with none only receives. By default every shard takes part with one.
        """
        began = time.perf_counter()
        if partitions is None:
            partitions = dict.fromkeys(range(self.plan.shards), 1)
        processed = []
        for shard, count in partitions.items():
            for partition in range(count):
                process = partial(shards.process, self._ticket(shard), step, partition, count)
                processed.append(self._task("process", shard, process, partition=partition))
        if len(partitions) > 1:
            processed = [self._task("barrier", min(partitions), shards.barrier, *processed)]
        tasks = []
        for shard in partitions:
            reconcile = partial(shards.reconcile, self._ticket(shard), step)
            tasks.append(self._task("reconcile", shard, reconcile, *processed))
        return self._compute(type(step).__name__, tasks, began)

    def collect(self, read: Callable[[Any], Part], only: Sequence[int] | None = None) -> list[Part]:
        """Return `read(shard)` for every shard, or for `only` some."""
        began = time.perf_counter()
        tasks = [
            self._task("collect", shard, partial(shards.collect, self._ticket(shard), read))
            for shard in (range(self.plan.shards) if only is None else only)
        ]
        return self._compute("collect", tasks, began)

    def advance(self, done: float, total: float) -> None:
        """Say after a round how far the work has come."""
        share = min(done / total, 1.0) if total else 1.0
        gained = max(share - self._share_done, 0) * self._size.seconds
        took = self.trace.rounds[-1].seconds
        thin = gained < _THIN * took
        self._thin_rounds = self._thin_rounds + 1 if thin else 0
        self._seconds_lost = self._seconds_lost + took if thin else 0.0
        self._share_done = share
        self._progress.update(share, len(self.trace.rounds))

    @property
    def may_gather(self) -> bool:
        return self.plan.shards > 1 and self.plan.fuse and not self.plan.fixed

    def should_gather(self, nbytes: int) -> bool:
        """Whether to move the unfinished `nbytes` to shard 0, and finish there.

        We move once a run of thin rounds has lost as much time as moving takes. So we lose at most
        twice as much as if we had known whether they would go on.
        """
        if not self.may_gather or self._thin_rounds < _GATHER_AFTER_ROUNDS:
            return False
        room = self.plan.shard_bytes - self._size.nbytes / self.plan.shards
        if nbytes > min(room, self._seconds_lost * _GATHER_BYTES_PER_SECOND):
            return False
        self._thin_rounds, self._seconds_lost = 0, 0.0
        self.trace.notes.append(
            f"rounds stayed thin, so the last {nbytes / 1e6:.3g} MB moved to shard 0 "
            f"in round {len(self.trace.rounds)}"
        )
        return True

    def close(self) -> None:
        self._place.close(self._id)

    def _ticket(self, shard: int) -> Ticket:
        return Ticket(self._id, len(self.trace.rounds), shard, self._post)

    def _task(
        self, kind: str, shard: int, body: Callable[..., Any], *needs: Any, partition: int = 0
    ) -> Delayed:
        name = f"{self.trace.algorithm}-{kind}-{self._id}"
        key = name, len(self.trace.rounds), shard, partition
        with self._place.pinned(shard):
            task: Delayed = delayed(body, name=name)(*needs, dask_key_name=key)
        return task

    def _compute(self, name: str, tasks: Sequence[Delayed], began: float) -> list[Any]:
        reports, counters = self._place.compute(tasks), self.trace.counters
        for report in reports:
            for counter, amount in report.counters.items():
                counters[counter] = counters.get(counter, 0) + amount
        records = tuple(task for report in reports for task in report.tasks)
        self.trace.rounds.append(RoundRecord(name, records, time.perf_counter() - began))
        return [report.value for report in reports]
