"""A graph in shards.

Each shard owns a run of vertices and the arcs that leave them. It numbers its own vertices from 0,
and after them its ghosts: the other shards' vertices that its arcs point to. So a kernel sees an
ordinary small graph, and whatever it writes to a ghost is combined there before it is sent.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from phasedask.inputs.arrays import mask_of, offsets
from phasedask.structures.bits import trailing_zeros, unsigned
from phasedask.structures.csr import Arcs, concatenated, make_arcs, some_arcs
from phasedask.structures.jit import Array, as_input, kernel
from phasedask.structures.ranked_bits import RankedBits, place_of, ranked


class GraphPiece(NamedTuple):
    """One shard's arcs. Their targets are positions in the whole graph, unless it has `ghosts`."""

    arcs: Arcs
    shard: int
    bounds: Array  # shard s owns the vertices from bounds[s] up to bounds[s + 1]
    ghosts: Array | None = None


def split(arcs: Arcs, shards: int) -> Iterator[GraphPiece]:
    """Pieces with about as many arcs and vertices together, and at least one vertex, each."""
    count = len(arcs.offsets) - 1
    if shards == 1:
        yield GraphPiece(arcs, 0, np.array([0, count]))
        return
    load = arcs.offsets + np.arange(count + 1)
    bounds = with_a_vertex_each(load.searchsorted(np.arange(shards + 1) * load[-1] // shards))
    for shard in range(shards):
        starts = arcs.offsets[bounds[shard] : bounds[shard + 1] + 1]
        kept = slice(starts[0], starts[-1])
        yield GraphPiece(some_arcs(arcs, starts - starts[0], kept), shard, bounds)


def with_a_vertex_each(bounds: Array) -> Array:
    numbers = np.arange(len(bounds))
    return np.minimum(np.maximum.accumulate(bounds - numbers), bounds[-1] - numbers[-1]) + numbers


def whole_targets(piece: GraphPiece) -> Arcs:
    """A piece's arcs, to positions in the whole graph."""
    arcs, targets = piece.arcs, piece.arcs.targets
    if piece.ghosts is not None and len(piece.bounds) > 2:
        targets = GraphShard(piece).positions()[targets]
    return make_arcs(arcs.offsets, targets, arcs.weights, uniform=not arcs.weight_step)


def joined_pieces(*pieces: GraphPiece) -> Arcs:
    parts = [whole_targets(piece) for piece in pieces]
    return parts[0] if len(parts) == 1 else concatenated(parts)


class GraphShard:
    def __init__(self, piece: GraphPiece) -> None:
        arcs, self.shard, self.bounds, ghosts = piece
        self.first, end = (int(self.bounds[i]) for i in (self.shard, self.shard + 1))
        self.owned = end - self.first
        self.watched: Mapping[int, Array] = {}  # our vertices that each other shard has ghosts of
        self.ghosts = np.empty(0, np.int32) if ghosts is None else ghosts
        targets = self.renumber(arcs.targets) if ghosts is None else arcs.targets
        self.arcs = make_arcs(arcs.offsets, targets, arcs.weights, uniform=not arcs.weight_step)

    @property
    def piece(self) -> GraphPiece:
        """From which this shard can be made again at no cost."""
        return GraphPiece(self.arcs, self.shard, self.bounds, self.ghosts)

    def renumber(self, targets: Array) -> Array:
        """Make the ghosts those that these positions need, and return their local numbers."""
        total = int(self.bounds[-1])
        if self.owned == total:
            return targets
        targets = as_input(targets, np.int32)
        words = np.zeros(total // 64 + 1, np.int64)
        _mark_ghosts(targets, self.first, self.owned, words)
        ghosts, local = ranked(words), np.empty(len(targets), np.int32)
        self.ghosts = np.empty(ghosts.before[-1], np.int32)
        _number_targets(targets, self.first, self.owned, ghosts, local, self.ghosts)
        return local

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
        cuts = positions.searchsorted(
            self.bounds.astype(np.int32)
        )  # or they would all be converted
        return {
            owner: (positions[first:end] - np.int32(self.bounds[owner]), values[first:end])
            for owner, (first, end) in enumerate(pairwise(cuts))
            if first < end
        }


@kernel
def _mark_ghosts(targets: Array, first: int, owned: int, words: Array) -> None:
    for target in targets:
        is_ghost = np.int64((target < first) | (target >= first + owned))
        words[unsigned(target >> 6)] |= is_ghost << (target & 63)


@kernel
def _number_targets(
    targets: Array, first: int, owned: int, ghosts: RankedBits, local: Array, positions: Array
) -> None:
    for arc, target in enumerate(targets):
        is_own = (first <= target) & (target < first + owned)
        ghost = owned + place_of(ghosts, target)
        local[arc] = target - first if is_own else ghost
    for number, word in enumerate(ghosts.words):
        for place in range(ghosts.before[number], ghosts.before[number + 1]):
            positions[place], word = 64 * number + trailing_zeros(word), word & (word - 1)
