"""A shard of a dependence graph.

It has its own nodes, and a ghost of each other node that one of them needs. All are numbered in
the graph's order, so that a node's inputs come in that order on any runner:

    [ ghosts from earlier shards | own nodes | ghosts from later shards ]

Arcs lead to own nodes only. A value is sent once to each shard that has a ghost of its node.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.dag.kernels import FINISHED, RANK, WAITING
from phasedask.algorithms.stages import Staged
from phasedask.algorithms.stages.routing import by_owner
from phasedask.arrays import offsets
from phasedask.engine.program import Slice
from phasedask.graph.labels import Labels
from phasedask.graph.sharding import GraphPiece, GraphShard
from phasedask.structures.csr import Arcs, concatenated, make_arcs, some_arcs, sources_of
from phasedask.structures.jit import Array


class Function(NamedTuple):
    call: Callable[[Any, Any], Any]
    dtype: np.dtype[Any]
    is_compiled: bool


class Nodes:
    """Some numbered nodes, of which `own` are run here."""

    inputs: Arcs  # the arcs turned round, with rising rows and no repeats
    in_degrees: Array  # with repeats

    def __init__(self, arcs: Arcs, own: slice, first: int, labels: range | Array) -> None:
        self.arcs, self.own, self.labels = arcs, own, labels
        self.shift = first - own.start  # from an own node's number to its position in the graph
        self.cells = np.zeros((len(arcs.offsets) - 1, 2), np.int32)
        self.values = np.empty(0)
        self.ghosts: dict[int, tuple[int, Array]] = {}  # by owner: the first number, and positions
        self.watched: dict[int, Array] = {}  # the own nodes that each other shard has ghosts of

    def label(self, node: int) -> Any:
        return Labels(self.labels)[node - self.own.start]

    @property
    def words(self) -> Array:
        return self.cells.view(np.int64).reshape(-1)

    def count_waiting(self) -> None:
        """For nodes of which some have finished."""
        is_open = self.cells[:, WAITING] != FINISHED
        targets = self.arcs.targets[np.repeat(is_open, np.diff(self.arcs.offsets))]
        self.cells[is_open, WAITING] = np.bincount(targets, minlength=len(is_open))[is_open]


class Crossing(NamedTuple):
    """A message: the arcs from one shard into another."""

    sources: Array  # rising positions
    arcs: Arcs  # a row for each, to the receiver's own nodes from 0


class Unfinished(NamedTuple):
    arcs: Arcs
    labels: range | Array
    cells: Array
    values: Array


class DagShard(Staged):
    def __init__(self, function: Function, piece: tuple[GraphPiece, Slice]) -> None:
        self.graph, (_, first, (labels,), plan) = GraphShard(piece[0]), piece[1]
        super().__init__(self.graph.shard)
        self.function, self.fuse = function, plan.fuse
        arcs = make_arcs(self.graph.arcs.offsets, self.graph.arcs.targets, None)
        self.nodes = Nodes(arcs, slice(0, self.graph.owned), first, labels)
        self.gathered: Nodes | None = None  # the whole graph, on shard 0

    @property
    def active(self) -> Nodes:
        return self.gathered or self.nodes

    def crossing_arcs(self) -> Mapping[int, Crossing]:
        graph, messages = self.graph, {}
        is_far = graph.arcs.targets >= graph.owned
        sources = sources_of(graph.arcs)[is_far]
        targets = graph.ghosts[graph.arcs.targets[is_far] - graph.owned]
        for owner, chosen in by_owner(graph.bounds[:-1], targets):
            starts = np.flatnonzero(np.diff(sources[chosen], prepend=-1))
            own = self.nodes.watched[owner] = sources[chosen[starts]]
            rows = np.r_[starts, len(chosen)], targets[chosen] - np.int32(graph.bounds[owner])
            messages[owner] = Crossing(own + np.int32(graph.first), make_arcs(*rows, None))
        return messages

    def keep_crossing(self, inbox: Mapping[int, Crossing]) -> None:
        graph, old = self.graph, self.nodes
        is_near = old.arcs.targets < graph.owned
        near = some_arcs(old.arcs, offsets(is_near)[old.arcs.offsets], is_near)
        parts = {owner: own.arcs for owner, own in inbox.items()} | {self.index: near}
        owners = sorted(parts)
        firsts = offsets([len(parts[owner].offsets) - 1 for owner in owners]).tolist()
        start = firsts[owners.index(self.index)]
        arcs = concatenated([parts[owner] for owner in owners])
        arcs = make_arcs(arcs.offsets, arcs.targets + np.int32(start), None)
        self.nodes = Nodes(arcs, slice(start, start + graph.owned), graph.first, old.labels)
        self.nodes.watched = {owner: own + np.int32(start) for owner, own in old.watched.items()}
        self.nodes.ghosts = {
            owner: (firsts[owners.index(owner)], own.sources) for owner, own in inbox.items()
        }

    def outcome(self) -> tuple[int, int]:
        """How many own nodes are unfinished, and their highest rank."""
        cells = self.nodes.cells[self.nodes.own]
        self.stage = None
        unfinished = np.count_nonzero(cells[:, WAITING] != FINISHED)
        return int(unfinished), int(cells[:, RANK].max(initial=-1)) + 1

    def own_ranks(self) -> Array:
        return self.nodes.cells[self.nodes.own, RANK] + 1

    def own_values(self) -> Array:
        self.stage = None
        return self.nodes.values[self.nodes.own]

    def gather(self) -> Mapping[int, Unfinished]:
        nodes, rows = self.nodes, self.graph.rows(np.arange(self.graph.owned))
        arcs, self.stage = make_arcs(rows.offsets, rows.targets, None), None
        return {0: Unfinished(arcs, nodes.labels, nodes.cells[nodes.own], nodes.values[nodes.own])}

    def keep_gathered(self, inbox: Mapping[int, Unfinished]) -> None:
        self.gathered = _joined(list(inbox.values())) if inbox else None

    def hand_back(self) -> Mapping[int, tuple[Array, Array]]:
        if self.index:
            return {}
        whole, cuts = self.active, self.graph.bounds[1:-1]
        self.gathered = self.stage = None
        return dict(
            enumerate(zip(np.split(whole.cells, cuts), np.split(whole.values, cuts), strict=True))
        )

    def take_back(self, inbox: Mapping[int, tuple[Array, Array]]) -> None:
        self.nodes.cells[self.nodes.own], self.nodes.values[self.nodes.own] = inbox[0]


def _joined(parts: Sequence[Unfinished]) -> Nodes:
    """The whole graph, as far as the shards have come with it."""
    arcs, labels, cells, values = zip(*parts, strict=True)
    is_range = isinstance(labels[0], range)
    names = range(labels[0].start, labels[-1].stop) if is_range else np.concatenate(labels)
    whole = Nodes(concatenated(arcs), slice(0, len(names)), 0, names)
    whole.cells, whole.values = np.concatenate(cells), np.concatenate(values)
    whole.count_waiting()
    return whole
