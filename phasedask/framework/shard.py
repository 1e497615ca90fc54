"""The state that one worker holds for a run, and the stages that work on it.

A shard is whole once it is made. Work that needs more state wraps the shard in a `Stage`, which
holds that state for some rounds and then gives way to the shard again, or to a new one.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from phasedask.engine.plan import Plan
from phasedask.engine.run import Slice
from phasedask.engine.step import Rebuilt
from phasedask.engine.trace.snapshots import SampledRanks, Snapshot, Watched
from phasedask.graph.sharding import GraphPiece, GraphShard
from phasedask.structures.jit import Array


class Shard(Watched):
    """A run of `count` objects, from the one numbered `first`."""

    def __init__(self, plan: Plan, index: int, first: int, count: int) -> None:
        self.plan, self.index, self.first, self.count = plan, index, first, count

    @property
    def is_last(self) -> bool:
        return self.index == self.plan.shards - 1

    def positions(self, objects: Array) -> Array:
        """Of some of its objects, in the user's input."""
        return self.first + objects

    def snapshot(self) -> Snapshot | None:
        return None

    def ranks_of(self, objects: Array) -> Array | None:
        """For the picture of the frontier: those of some of its objects, or 0 while unfinished."""
        return None

    def sampled_ranks(self, sample: Array) -> SampledRanks | None:
        first, end = sample.searchsorted([self.first, self.first + self.count]).tolist()
        ranks = self.ranks_of(sample[first:end] - self.first)
        return None if ranks is None else SampledRanks(first, ranks)


class Columns(Shard):
    """A shard that is its run of the input's columns."""

    def __init__(self, piece: Slice) -> None:
        count = next(len(column) for column in piece.columns if column is not None)
        super().__init__(piece.plan, piece.shard, piece.first, count)
        self.columns = list(piece.columns)


class Subgraph(Shard):
    """A shard whose objects are its own vertices."""

    def __init__(self, plan: Plan, graph: GraphShard) -> None:
        super().__init__(plan, graph.shard, graph.first, graph.owned)
        self.graph = graph

    @staticmethod
    def of_piece(plan: Plan, piece: GraphPiece) -> "Subgraph":
        return Subgraph(plan, GraphShard(piece))


Host = TypeVar("Host", bound=Shard)
Value = TypeVar("Value")


class Stage(Shard, Generic[Host]):
    """It stands in for its host, from `become(run, stage)` until `leave` or `hand_over`."""

    def __init__(self, host: Host) -> None:
        super().__init__(host.plan, host.index, host.first, host.count)
        self.host = host

    def positions(self, objects: Array) -> Array:
        return self.host.positions(objects)

    def snapshot(self) -> Snapshot | None:
        return self.host.snapshot()

    def ranks_of(self, objects: Array) -> Array | None:
        return self.host.ranks_of(objects)

    def leave(self) -> Host:
        return self.host

    def hand_over(self, keep: Callable[[Host, Value], Any], value: Value) -> Rebuilt:
        """End with `keep(host, value)`, which returns a summary, or `Rebuilt` for a new shard."""
        kept = keep(self.host, value)
        return kept if isinstance(kept, Rebuilt) else Rebuilt(self.host, kept)
