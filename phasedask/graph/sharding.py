"""A graph in shards.

Each shard owns a run of vertices and the arcs that leave them. It numbers its own vertices from 0,
and after them its ghosts: the other shards' vertices that its arcs point to. So a kernel sees an
ordinary small graph, and whatever it writes to a ghost is combined there before it is sent.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from phasedask.arrays import mask_of, offsets
from phasedask.engine.program import Step
from phasedask.engine.run import Run
from phasedask.structures.csr import Arcs, make_arcs, some_arcs
from phasedask.structures.jit import Array


class GraphPiece(NamedTuple):
    """One shard's arcs, whose targets are still positions in the whole graph."""

    arcs: Arcs
    shard: int
    bounds: Array  # shard s owns the vertices from bounds[s] up to bounds[s + 1]


def split(arcs: Arcs, shards: int) -> Iterator[GraphPiece]:
    """Pieces with about as many arcs and vertices together, and at least one vertex, each."""
    count = len(arcs.offsets) - 1
    if shards == 1:
        yield GraphPiece(arcs, 0, np.array([0, count]))
        return
    load, numbers = arcs.offsets + np.arange(count + 1), np.arange(shards + 1)
    bounds = load.searchsorted(numbers * load[-1] // shards)
    bounds = np.minimum(np.maximum.accumulate(bounds - numbers), count - shards) + numbers
    for shard in range(shards):
        starts = arcs.offsets[bounds[shard] : bounds[shard + 1] + 1]
        kept = slice(starts[0], starts[-1])
        yield GraphPiece(some_arcs(arcs, starts - starts[0], kept), shard, bounds)


class GraphShard:
    def __init__(self, piece: GraphPiece) -> None:
        arcs, self.shard, self.bounds = piece
        self.first, end = (int(self.bounds[i]) for i in (self.shard, self.shard + 1))
        self.owned = end - self.first
        self.watched: Mapping[int, Array] = {}  # our vertices that each other shard has ghosts of
        self.ghosts = np.empty(0, np.int32)
        targets = self.renumber(arcs.targets)
        self.arcs = make_arcs(arcs.offsets, targets, arcs.weights, uniform=not arcs.weight_step)

    def renumber(self, targets: Array) -> Array:
        """Make the ghosts those that these positions need, and return their local numbers."""
        total = int(self.bounds[-1])
        if self.owned == total:
            return targets
        touched = np.zeros(total, bool)
        touched[targets] = True
        touched[self.first : self.first + self.owned] = False
        self.ghosts = np.flatnonzero(touched).astype(np.int32)
        local = np.empty(total, np.int32)
        local[self.positions()] = np.arange(self.size, dtype=np.int32)
        return local[targets]

    def rows(self, vertices: Array) -> Arcs:
        """The arcs of some rising own vertices, to positions in the whole graph."""
        degrees = np.diff(self.arcs.offsets)
        kept = np.repeat(mask_of(vertices, len(degrees)), degrees)
        arcs = some_arcs(self.arcs, offsets(degrees[vertices]), kept)
        return arcs._replace(targets=self.positions()[arcs.targets])

    @property
    def size(self) -> int:
        """Own vertices and ghosts together."""
        return self.owned + len(self.ghosts)

    def positions(self) -> Array:
        """The position in the whole graph of each local vertex."""
        return np.r_[np.arange(self.first, self.first + self.owned, dtype=np.int32), self.ghosts]

    def to_owners(self, ghosts: Array, values: Array) -> dict[int, tuple[Array, Array]]:
        """Messages of (the owner's vertex numbers, values), for rising indices into `ghosts`."""
        positions = self.ghosts[ghosts]
        cuts = positions.searchsorted(self.bounds)
        return {
            owner: (positions[first:end] - np.int32(self.bounds[owner]), values[first:end])
            for owner, (first, end) in enumerate(pairwise(cuts))
            if first < end
        }


class HasGraph(Protocol):
    graph: GraphShard


def refresh_ghosts(run: Run, values: Callable[[Any], Array]) -> None:
    """In the per-vertex array `values(shard)`, give every ghost the value that its owner has."""
    if run.plan.shards > 1:
        run.round(AskOwners())
        run.round(AnswerGhosts(values))


class AskOwners(Step[HasGraph, None]):
    def send(self, shard: HasGraph) -> Mapping[int, Array]:
        everyone = np.arange(len(shard.graph.ghosts))
        messages = shard.graph.to_owners(everyone, everyone)
        return {owner: vertices for owner, (vertices, _) in messages.items()}

    def reconcile(self, shard: HasGraph, inbox: Mapping[int, Array]) -> None:
        shard.graph.watched = inbox


@dataclass(frozen=True)
class AnswerGhosts(Step[HasGraph, None]):
    values: Callable[[Any], Array]

    def send(self, shard: HasGraph) -> Mapping[int, Array]:
        values = self.values(shard)
        return {asker: values[vertices] for asker, vertices in shard.graph.watched.items()}

    def reconcile(self, shard: HasGraph, inbox: Mapping[int, Array]) -> None:
        if inbox:  # ghosts are in the order of their owners
            self.values(shard)[shard.graph.owned :] = np.concatenate(list(inbox.values()))
