"""A shard of a dependence graph.

A node's work lies in its call and its inputs. So a shard owns a run of the nodes with the arcs that
enter them, and has a ghost of each other node that one of them needs. A value is sent once to each
shard that has a ghost of its node.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from phasedask.algorithms.dag.kernels import FINISHED, RANK, WAITING
from phasedask.engine.plan import Plan
from phasedask.engine.run import Run, Slice
from phasedask.engine.step import Rebuilt
from phasedask.framework.gather import Gatherable
from phasedask.framework.shard import Subgraph
from phasedask.framework.transpose import Transposed, transpose
from phasedask.graph.ghosts import watch_owners
from phasedask.graph.labels import Labels
from phasedask.graph.rows import Loose, Pairs, balanced_bounds, loose_blocks, make_rows
from phasedask.graph.sharding import GraphPiece, GraphShard
from phasedask.graph.sources import ArcSource
from phasedask.structures.csr import Arcs, from_pairs, some_arcs, sources_of
from phasedask.structures.jit import Array


class Function(NamedTuple):
    call: Callable[[Any, Any], Any]
    dtype: np.dtype[Any]
    is_compiled: bool


class Labelled(Subgraph):
    def __init__(
        self, plan: Plan, graph: GraphShard, labels: range | Array, function: Function
    ) -> None:
        super().__init__(plan, graph)
        self.labels, self.function = labels, function


class Nodes(Labelled, Gatherable):
    """`inputs` has a rising row for each own node, and `arcs` is its reverse."""

    def __init__(self, shard: Labelled, arcs: Arcs, inputs: Arcs, has_repeats: bool) -> None:
        super().__init__(shard.plan, shard.graph, shard.labels, shard.function)
        self.arcs, self.inputs = arcs, without_repeats(inputs) if has_repeats else inputs
        starts = inputs.offsets
        self.in_degrees = np.subtract(starts[1:], starts[:-1], dtype=np.int32, casting="unsafe")
        self.cells, self.values = np.zeros((self.graph.size, 2), np.int32), np.empty(0)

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

    def own_ranks(self) -> Array:
        return self.cells[: self.count, RANK] + 1

    def own_values(self) -> Array:
        return self.values[: self.count]

    def own_finished(self) -> Array:
        return self.cells[: self.count, WAITING] == FINISHED

    def outcome(self) -> list[Array]:
        return [self.cells[: self.count], self.own_values()]

    def pack(self) -> tuple[Arcs, tuple[Any, ...]]:
        inputs = self.inputs._replace(targets=self.graph.positions()[self.inputs.targets])
        return inputs, (self.labels, *self.outcome())

    def joined(self, graph: GraphShard, payloads: list[Any]) -> Self:
        labels, cells, values = zip(*payloads, strict=True)
        waiters, needed = sources_of(graph.arcs), graph.arcs.targets
        shard = Labelled(self.plan, graph, _joined_labels(labels), self.function)
        whole = type(self)(shard, from_pairs(needed, waiters, graph.size), graph.arcs, False)
        whole.cells, whole.values = np.concatenate(cells), np.concatenate(values)
        is_open = whole.waiting() != FINISHED
        waiting = np.bincount(waiters[is_open[needed]], minlength=graph.size)
        whole.cells[is_open, WAITING] = waiting[is_open]
        return whole


def load_nodes(
    run: Run, arcs: ArcSource, labels: Labels, function: Function, seconds: float
) -> None:
    """Make every shard `Nodes`. A graph comes with the arcs that leave its nodes."""
    plan, (bounds, pieces) = run.plan, arcs.cut(run)
    labelled = zip(pieces, run.split(labels.column, bounds=bounds.tolist()), strict=True)
    if plan.shards == 1:
        run.load(partial(_whole_graph, function), labelled)
    else:
        run.load(partial(_Reversed, function), labelled)
        bounds = balanced_bounds(run, arcs.vertices, arcs.count)
        run.exchange(partial(_Reversed.send_labels, bounds=bounds), _Reversed.keep_labels)
        make_rows(run, bounds)
        watch_owners(run)
    transpose(run, plan.spread(seconds), _as_nodes)


def _whole_graph(function: Function, piece: tuple[GraphPiece, Slice]) -> Labelled:
    graph, labels = piece
    return Labelled(labels.plan, GraphShard(graph), labels.columns[0], function)


class _Reversed(Loose):
    def __init__(self, function: Function, piece: tuple[GraphPiece, Slice]) -> None:
        graph, (index, self.first, (self.labels,), self.plan) = piece
        blocks = [Pairs(own.targets, own.sources, None) for own in loose_blocks(graph, False)]
        super().__init__(index, blocks, weighted=False)
        self.function = function

    def send_labels(self, bounds: Array) -> Mapping[int, range | Array]:
        cuts = pairwise(np.clip(bounds - self.first, 0, len(self.labels)).tolist())
        return {owner: self.labels[a:b] for owner, (a, b) in enumerate(cuts) if a < b}

    def keep_labels(self, inbox: Mapping[int, range | Array]) -> None:
        self.labels = _joined_labels(list(inbox.values()))

    def with_rows(self, graph: GraphShard) -> Labelled:
        return Labelled(self.plan, graph, self.labels, self.function)


def _as_nodes(shard: Labelled, reverse: Transposed) -> Rebuilt:
    """A lone shard has kept the arcs as they came, and the others have their reverse."""
    way = 1 if shard.plan.shards == 1 else -1
    arcs, inputs = (shard.graph.arcs, reverse.arcs)[::way]
    return Rebuilt(Nodes(shard, arcs, inputs, reverse.has_repeats))


def without_repeats(arcs: Arcs) -> Arcs:
    is_new = np.ones(len(arcs.targets) + 1, bool)
    is_new[1:-1] = arcs.targets[1:] != arcs.targets[:-1]
    is_new[arcs.offsets] = True
    dropped = np.flatnonzero(~is_new)
    return some_arcs(arcs, arcs.offsets - dropped.searchsorted(arcs.offsets), is_new[:-1])


def _joined_labels(parts: Sequence[Any]) -> range | Array:
    is_range = isinstance(parts[0], range)
    return range(parts[0].start, parts[-1].stop) if is_range else np.concatenate(parts)
