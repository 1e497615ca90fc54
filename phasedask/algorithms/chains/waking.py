"""The rounds of the pivot method, for any tree that can find an unfinished predecessor.

Each object waits for one such predecessor, its pivot. When that finishes, a query either finds the
object ready and gives its total, or gives a new pivot. Thin phases run on within one task, and a
thick one is shared among threads and reconciled at the end of its round.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

from phasedask.algorithms.chains.points import Piece
from phasedask.engine.plan import Plan
from phasedask.engine.program import Step, Task
from phasedask.engine.watch import Glimpse, Watched
from phasedask.structures import wakeups
from phasedask.structures.jit import Array
from phasedask.structures.wakeups import FINISHED, READY, TODO

_SLICE = 1 << 14  # attempts between two looks at the clock


class State(NamedTuple):
    todo: int
    finished: int
    top: int  # the largest total so far


class Waking(Watched):
    """A shard of the pivot method."""

    seconds_per_attempt: float

    def __init__(self, piece: Piece) -> None:
        self.piece, self.wakeups = piece, wakeups.new_wakeups(len(piece.points))
        self.frontier: int | None = None  # set while a phase waits to be reconciled
        self.fused, self.top = False, 0
        self.pivot_pairs: list[tuple[int, int]] = []

    @abstractmethod
    def attempt(self, todo: Array, pivots: Array) -> int:
        """Give each object its total, or a new pivot. Returns how many woke."""

    @abstractmethod
    def finish_frontier(self) -> int:
        """Make the objects that woke block no others. Returns where they begin in `finished`."""

    @abstractmethod
    def run_phases(self, budget: int, thick: int) -> int:
        """Run whole phases until `budget` attempts are made or one would be `thick`; count them."""

    @abstractmethod
    def news(self) -> Mapping[int, Any]:
        """Bring `top` up to date, and say what other shards have to know."""

    @abstractmethod
    def take_in(self, inbox: Mapping[int, Any]) -> None: ...

    def patience(self) -> float:
        """How many attempts may be made before other shards should hear of them."""
        return float("inf")

    def run_slice(self, thick: int) -> int:
        """Some thin phases, or for a detailed trace just one."""
        if not self.piece.plan.detail:
            return self.run_phases(_SLICE, thick)
        tried = self.wakeups.todo.copy()
        attempts = self.run_phases(1, thick)
        self.note_pivots(tried[:attempts])
        return attempts

    def note_pivots(self, tried: Array) -> None:
        pivots = self.wakeups.pivots[: len(tried)]
        ends = (self.piece.positions(own[pivots != READY]).tolist() for own in (tried, pivots))
        self.pivot_pairs += zip(*ends, strict=True)

    def glimpse(self) -> Glimpse:
        finished = self.wakeups.finished[: self.wakeups.counts[FINISHED]]
        return Glimpse(self.piece.positions(finished), self.pivot_pairs)

    @classmethod
    def partitions(cls, plan: Plan, todo: int) -> int:
        is_thick = todo >= plan.thick(cls.seconds_per_attempt)
        return min(todo, plan.partitions(todo * cls.seconds_per_attempt) if is_thick else 1)


class WakeUp(Step[Waking, State]):
    def prepare(self, shard: Waking) -> None:
        shard.fused = shard.wakeups.counts[TODO] < shard.piece.plan.thick(shard.seconds_per_attempt)

    def process(self, shard: Waking, task: Task) -> int:
        if shard.fused:
            return self._process_thin_phases(shard, task)
        _, todo, pivots, _, counts = shard.wakeups
        task.counters["wakeups"] += len(task.share(counts[TODO]))
        blocks = task.blocks(counts[TODO], _SLICE)
        return sum(shard.attempt(todo[block], pivots[block]) for block in blocks)

    def _process_thin_phases(self, shard: Waking, task: Task) -> int:
        counts, thick = shard.wakeups.counts, shard.piece.plan.thick(shard.seconds_per_attempt)
        before = counts[FINISHED]
        while attempts := shard.run_slice(thick):
            task.counters["wakeups"] += attempts
            if task.should_return() or task.counters["wakeups"] >= shard.patience():
                break
        return int(counts[FINISHED] - before)

    def send(self, shard: Waking) -> Mapping[int, Any]:
        if not shard.fused:
            shard.frontier = shard.finish_frontier()
            if shard.piece.plan.detail:
                shard.note_pivots(shard.wakeups.todo[: shard.wakeups.counts[TODO]])
        return shard.news()

    def reconcile(self, shard: Waking, inbox: Mapping[int, Any]) -> State:
        if shard.frontier is not None:
            wakeups.rewire(shard.wakeups, shard.frontier)
            shard.frontier = None
        shard.take_in(inbox)
        counts = shard.wakeups.counts
        return State(int(counts[TODO]), int(counts[FINISHED]), shard.top)
