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
from phasedask.engine.program import Slice
from phasedask.graph.labels import Labels
from phasedask.graph.sharding import GraphPiece
from phasedask.structures.csr import Arcs, from_pairs, make_arcs, sources_of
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

    @property
    def words(self) -> Array:
        return self.cells.view(np.int64).reshape(-1)

    def label(self, node: int) -> Any:
        return Labels(self.labels)[node - self.own.start]

    def positions(self) -> Array:
        """Of each node in the whole graph."""
        positions = np.arange(len(self.cells), dtype=np.int32) + np.int32(self.shift)
        for first, ghosts in self.ghosts.values():
            positions[first : first + len(ghosts)] = ghosts
        return positions


class Unfinished(NamedTuple):
    """A message: a shard's arcs between positions, and its own nodes."""

    sources: Array
    targets: Array
    labels: range | Array
    cells: Array
    values: Array


class DagShard(Staged):
    nodes: Nodes
    bounds: Array  # of the shards' own nodes

    def __init__(self, function: Function, piece: tuple[GraphPiece, Slice]) -> None:
        graph, (index, first, (labels,), plan) = piece
        super().__init__(index)
        self.function, self.fuse = function, plan.fuse
        self.gathered: Nodes | None = None  # the whole graph, on shard 0
        if plan.shards == 1:
            arcs = make_arcs(graph.arcs.offsets, graph.arcs.targets, None)
            self.nodes = Nodes(arcs, slice(0, len(labels)), first, labels)
        else:
            self.stage = graph, labels  # for `cutting`

    @property
    def active(self) -> Nodes:
        return self.gathered or self.nodes

    def outcome(self) -> tuple[int, int]:
        """How many own nodes are unfinished, and their highest rank."""
        cells, self.stage = self.nodes.cells[self.nodes.own], None
        unfinished = np.count_nonzero(cells[:, WAITING] != FINISHED)
        return int(unfinished), int(cells[:, RANK].max(initial=-1)) + 1

    def own_ranks(self) -> Array:
        return self.nodes.cells[self.nodes.own, RANK] + 1

    def own_values(self) -> Array:
        self.stage = None
        return self.nodes.values[self.nodes.own]

    def gather(self) -> Mapping[int, Unfinished]:
        nodes, positions, self.stage = self.nodes, self.nodes.positions(), None
        ends = positions[sources_of(nodes.arcs)], positions[nodes.arcs.targets]
        return {0: Unfinished(*ends, nodes.labels, nodes.cells[nodes.own], nodes.values[nodes.own])}

    def keep_gathered(self, inbox: Mapping[int, Unfinished]) -> None:
        if not inbox:
            return
        sources, targets, labels, cells, values = zip(*inbox.values(), strict=True)
        ends, count = (np.concatenate(sources), np.concatenate(targets)), int(self.bounds[-1])
        whole = Nodes(from_pairs(*ends, count), slice(0, count), 0, joined_labels(labels))
        whole.cells, whole.values = np.concatenate(cells), np.concatenate(values)
        is_open = whole.cells[:, WAITING] != FINISHED
        waiting = np.bincount(ends[1][is_open[ends[0]]], minlength=count)
        whole.cells[is_open, WAITING], self.gathered = waiting[is_open], whole

    def hand_back(self) -> Mapping[int, tuple[Array, Array]]:
        if self.gathered is None:
            return {}
        whole, cuts = self.gathered, self.bounds[1:-1]
        self.gathered = self.stage = None
        parts = zip(np.split(whole.cells, cuts), np.split(whole.values, cuts), strict=True)
        return dict(enumerate(parts))

    def take_back(self, inbox: Mapping[int, tuple[Array, Array]]) -> None:
        self.nodes.cells[self.nodes.own], self.nodes.values[self.nodes.own] = inbox[0]


def joined_labels(parts: Sequence[Any]) -> range | Array:
    is_range = isinstance(parts[0], range)
    return range(parts[0].start, parts[-1].stop) if is_range else np.concatenate(parts)
