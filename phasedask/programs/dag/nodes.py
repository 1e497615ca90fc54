"""A shard of a dependence graph.

A node's work lies in its call and its inputs. So a shard owns a run of the nodes with the arcs that
enter them, and has a ghost of each other node that one of them needs. A value is sent once to each
shard that has a ghost of its node.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from phasedask.engine.plan import Plan
from phasedask.engine.threads import difference
from phasedask.framework.gather import Gatherable
from phasedask.framework.shard import Subgraph
from phasedask.graph.labels import Labels
from phasedask.graph.sharding import GraphShard
from phasedask.programs.dag.compiling import NO_FAILURE
from phasedask.programs.dag.function import DONE, FAILED, Failure, Function, Given, blank
from phasedask.programs.dag.kernels import FINISHED, RANK, WAITING
from phasedask.structures.csr import Arcs, from_pairs, sources_of
from phasedask.structures.jit import Array


class Entering(NamedTuple):
    """The arcs that enter a shard's own nodes."""

    inputs: Arcs  # a rising row for each, as the function gets them
    offsets: Array  # of the same rows with every parallel arc
    most: int  # inputs of one node

    @classmethod
    def of(cls, arcs: Arcs, function: Function) -> Self:
        most = int(difference(arcs.offsets[1:], arcs.offsets[:-1], np.int64).max(initial=0))
        return cls(function.inputs_of(arcs), arcs.offsets, most)


class Labelled(Subgraph):
    def __init__(self, plan: Plan, graph: GraphShard, given: Given, function: Function) -> None:
        super().__init__(plan, graph)
        self.given, self.function = given, function


class Nodes(Labelled, Gatherable):
    """`arcs` is the reverse of the entering arcs."""

    def __init__(self, shard: Labelled, arcs: Arcs, entering: Entering) -> None:
        given, function, size = shard.given, shard.function, shard.graph.size
        super().__init__(shard.plan, shard.graph, given._replace(done=None, values=None), function)
        self.arcs, self.entering, self.inputs = arcs, entering, entering.inputs
        self.data = None if given.data is None else np.require(given.data, None, ["C", "A"])
        self.cells, self.values = np.zeros((size, 2), np.int32), np.zeros(size, function.dtype)
        self.states = np.zeros(size * (function.keep_going or given.done is not None), np.int8)
        if given.done is not None:
            done = np.flatnonzero(given.done)
            self.states[done], self.values[done] = DONE, given.values[done]
        self.ranks: Array | None = None  # if they are not in the cells
        self.failed = np.array([NO_FAILURE])  # the node that has ended the run
        self.failures: dict[int, Failure] = {}  # by position

    @property
    def words(self) -> Array:
        return self.cells.view(np.int64).reshape(-1)

    def waiting(self) -> Array:
        return self.cells[:, WAITING]

    def survey(self) -> tuple[int, int]:
        """How many own nodes are unfinished, and their highest rank."""
        cells = self.cells[: self.count]
        unfinished = np.count_nonzero(cells[:, WAITING] != FINISHED)
        return int(unfinished), int(cells[:, RANK].max(initial=-1)) + 1

    def label(self, node: int) -> Any:
        return Labels(self.given.labels)[node]

    def own_ranks(self) -> Array:
        return self.cells[: self.count, RANK] + 1 if self.ranks is None else self.ranks

    def own_values(self) -> Array:
        values = self.values[: self.count]
        if len(self.states):
            values[~self.own_done()] = blank(values.dtype)
        return values

    def own_done(self) -> Array:
        if len(self.states):
            return self.states[: self.count] == DONE
        return self.cells[: self.count, WAITING] == FINISHED

    def failed_nodes(self) -> list[int]:
        return np.flatnonzero(self.states[: self.count] == FAILED).tolist()

    def outcome(self) -> list[Array]:
        states = [self.states] if len(self.states) else []
        return [column[: self.count] for column in (self.cells, self.values, *states)]

    def pack(self) -> tuple[Arcs, tuple[Given, list[Array]]]:
        inputs = self.inputs._replace(targets=self.graph.positions()[self.inputs.targets])
        return inputs, (self.given, self.outcome())

    def joined(self, graph: GraphShard, payloads: list[Any]) -> Self:
        given, outcomes = zip(*payloads, strict=True)
        waiters, needed = sources_of(graph.arcs), graph.arcs.targets
        shard = Labelled(self.plan, graph, joined_columns(given), self.function)
        arcs = from_pairs(needed, waiters, graph.size)
        whole = type(self)(shard, arcs, Entering.of(graph.arcs, self.function))
        whole.cells, whole.values, *states = map(np.concatenate, zip(*outcomes, strict=True))
        whole.states, whole.failures = states[0] if states else whole.states, self.failures
        is_open = whole.waiting() != FINISHED
        waiting = np.bincount(waiters[is_open[needed]], minlength=graph.size)
        whole.cells[is_open, WAITING] = waiting[is_open]
        return whole


def joined_columns(parts: Sequence[Given]) -> Given:
    return Given(*map(_joined, zip(*parts, strict=True)))


def _joined(parts: Sequence[Any]) -> Any:
    if isinstance(parts[0], range):
        return range(parts[0].start, parts[-1].stop)
    return None if parts[0] is None else np.concatenate(parts)
