"""The default for matching: sort only the edges that may still be taken.

    Sample    shards draw free edges, those with no matched end, which fixes where the band ends
    Extract   they list the free edges up to there, about an eighth of all at most
    (sort)    the shared sort gives each shard a run of the band
    Take      the shards go through their runs in turn, and tell all shards what they took

That leaves none of the band's edges free, and usually few of the later ones. So there are a few
bands, about eight at most, whatever the depth. A shard holds a bit for every vertex of the graph.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from phasedask.algorithms.greedy.edge_orders import HALF, EdgeOrder, names_of
from phasedask.algorithms.stages import Staged
from phasedask.algorithms.stages.sorting import Rows, Sorted, sort
from phasedask.arrays import offsets
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.engine.watch import Glimpse, Watched
from phasedask.graph.sharding import GraphPiece, whole_targets
from phasedask.structures.bits import INT64_MAX, unsigned
from phasedask.structures.csr import Arcs, owner_of
from phasedask.structures.jit import Array, frozen, inline, kernel
from phasedask.structures.splitters import sample_of

SECONDS_PER_ARC = 8e-9
_BANDS = 8
_LEAST_BAND = 1 << 16  # edges
_SAMPLES = 8192
_BLOCK = 1 << 17  # arcs
_EVERYTHING = INT64_MAX, INT64_MAX


def match_in_bands(run: Run, edges: int) -> None:
    """Give every shard its vertices' `mate`."""
    partitions = run.plan.spread(2 * edges * SECONDS_PER_ARC)
    rate, last = _SAMPLES / max(2 * edges, 1), (0, 0)
    wanted = int(max(edges / _BANDS, _LEAST_BAND) * min(rate, 1))  # of the sample, in one band
    while last != _EVERYTHING:
        keys, names = np.hstack(run.collect(partial(FreeEdges.free_sample, rate=rate)))
        cut = np.lexsort((names, keys))[wanted:][:1]
        last = (int(keys[cut[0]]), int(names[cut[0]])) if len(cut) else _EVERYTHING
        firsts = offsets(run.round(Extract(last), partitions))
        bounds, _ = sort(run, firsts[-1], partial(FreeEdges.rows, firsts=firsts), FreeEdges.keep)
        for taker in np.flatnonzero(np.diff(bounds)).tolist():
            run.round(Take(), dict.fromkeys(partitions, 0) | {taker: 1})
        run.advance(edges - max(len(keys) - wanted, 0) / rate, edges)


class FreeEdges(Staged, Watched):
    """A shard. An edge belongs to its lower end. Targets stay positions in the whole graph."""

    def __init__(self, order: EdgeOrder, piece: GraphPiece) -> None:
        super().__init__(piece.shard)
        self.order, self.arcs, self.shards = order, whole_targets(piece), len(piece.bounds) - 1
        order.check(self.arcs)
        self.bounds, self.first = piece.bounds, int(piece.bounds[piece.shard])
        self.mate = np.full(len(self.arcs.offsets) - 1, -1, np.int32)
        self.matched = np.zeros(piece.bounds[-1] // 8 + 1, np.uint8)
        self.found: dict[int, tuple[Array, Array]] = {}  # keys and names, by their first arc
        self.earliest: dict[int, tuple[int, int]] = {}  # no edge left in a block is earlier
        self.keys = self.band = np.empty(0, np.int64)  # the band is its edges' names
        self.sample: Array | None = None  # keys and names, drawn once
        self.walked = 0  # rows, if the order needs no bands

    def glimpse(self) -> Glimpse:
        return Glimpse(self.first + np.flatnonzero(self.mate >= 0))

    def free_sample(self, rate: float) -> Array:
        if self.sample is None:
            self.sample = self._draw(rate)
        ends = np.stack(np.divmod(self.sample[1], 1 << HALF))
        return self.sample[:, ~(self.matched[ends >> 3] >> (ends & 7) & 1).any(axis=0)]

    def _draw(self, rate: float) -> Array:
        drawn = sample_of(len(self.arcs.targets), rate, self.index)
        lower = self.first + self.arcs.offsets.searchsorted(drawn, "right") - 1
        higher = self.arcs.targets[drawn]
        names = names_of(lower, higher)[lower < higher]
        return np.stack([self.order.keys(self.arcs, drawn[lower < higher], names), names])

    def rows(self, firsts: Array) -> Rows:
        """In natural order, which the sort keeps for equal keys."""
        return Rows([self.keys], [self.band], int(firsts[self.index]))

    def keep(self, rows: Sorted) -> None:
        self.keys, self.band = rows.keys[0], rows.columns[0]

    def note(self, taken: Array) -> None:
        _note(frozen(taken), self.matched, self.first, self.mate)


@dataclass(frozen=True)
class Extract(Step[FreeEdges, int]):
    last: tuple[int, int]  # the key and the name of the band's last edge

    def process(self, shard: FreeEdges, task: Task) -> int:
        arcs = len(shard.arcs.targets)
        size = min(_BLOCK, arcs // task.partitions + 1)
        count, room = 0, np.empty((2, size), np.int64)
        # Where the order roughly follows the rows, a band lies in a few blocks, side by side.
        for first in range(task.partition * size, arcs, task.partitions * size):
            if task.cancelled.is_set():
                break
            block = slice(first, min(first + size, arcs))
            if first not in shard.earliest:
                shard.earliest[first] = shard.order.floor(shard.arcs, block, self.last[0]), 0
            earliest = shard.earliest[first]
            if earliest > self.last or earliest == _EVERYTHING:
                continue
            which, names = room[:, : block.stop - first]
            free = _list_free(shard.arcs, shard.first, shard.matched, first, which, names)
            keys = shard.order.keys(shard.arcs, which[:free], names[:free])
            inside, shard.earliest[first] = _keep_up_to(self.last, keys, names)
            shard.found[first] = keys[:inside].copy(), names[:inside].copy()
            count += inside
        return count

    def reconcile(self, shard: FreeEdges, inbox: Mapping[int, Any]) -> int:
        parts = [shard.found.pop(arc) for arc in sorted(shard.found)] or [(shard.band[:0],) * 2]
        shard.keys, shard.band = map(np.concatenate, zip(*parts, strict=True))
        return len(shard.band)


class Take(Step[FreeEdges, None]):
    def process(self, shard: FreeEdges, task: Task) -> int:
        count = len(shard.band)
        taken = np.empty(min(count, 4 * len(shard.matched)), np.int64)  # two bits for each
        shard.band = taken[: _take(frozen(shard.band), shard.matched, taken)]
        return count

    def send(self, shard: FreeEdges) -> Mapping[int, Array]:
        return dict.fromkeys(range(shard.shards), shard.band)

    def reconcile(self, shard: FreeEdges, inbox: Mapping[int, Array]) -> None:
        for taken in inbox.values():
            shard.note(taken)


@inline
def _is_matched(matched: Array, vertex: int) -> int:
    return matched[unsigned(vertex >> 3)] >> (vertex & 7) & 1


@inline
def _ends(name: int) -> tuple[int, int]:
    return name >> HALF, name & ((1 << HALF) - 1)


@kernel
def _list_free(
    arcs: Arcs, first_vertex: int, matched: Array, first: int, which: Array, names: Array
) -> int:
    """The free edges among as many arcs from `first` as there is room for."""
    count, vertex, end = 0, owner_of(arcs, first), first + len(which)
    while first < end:
        stop, lower = min(arcs.offsets[unsigned(vertex + 1)], end), first_vertex + vertex
        if not _is_matched(matched, lower):
            for arc in range(first, stop):
                higher = arcs.targets[unsigned(arc)]
                which[unsigned(count)], names[unsigned(count)] = arc, lower << HALF | higher
                count += (higher > lower) & (_is_matched(matched, higher) == 0)
        first, vertex = stop, vertex + 1
    return count


@kernel
def _keep_up_to(last: tuple[int, int], keys: Array, names: Array) -> tuple[int, tuple[int, int]]:
    """Move those edges to the front. Returns their number, and the earliest of the others."""
    count, least_key, least_name = 0, INT64_MAX, INT64_MAX
    for i in range(len(keys)):
        key, name = keys[i], names[i]
        is_inside = (key < last[0]) | ((key == last[0]) & (name <= last[1]))
        keys[unsigned(count)], names[unsigned(count)] = key, name
        count += is_inside
        # Names rise, so only the first with the least key can be the earliest.
        if (not is_inside) & ((key < least_key) | (least_name == INT64_MAX)):
            least_key, least_name = key, name
    return count, (least_key, least_name)


@kernel
def _take(names: Array, matched: Array, taken: Array) -> int:
    """List the edges that are taken, and count them."""
    count = 0
    for i in range(len(names)):
        lower, higher = _ends(names[i])
        if not _is_matched(matched, lower) | _is_matched(matched, higher):
            for end in (lower, higher):
                matched[end >> 3] |= 1 << (end & 7)
            taken[count], count = names[i], count + 1
    return count


@kernel
def _note(taken: Array, matched: Array, first: int, mate: Array) -> None:
    for name in taken:
        lower, higher = _ends(name)
        for end, other in ((lower, higher), (higher, lower)):
            matched[end >> 3] |= 1 << (end & 7)
            if 0 <= end - first < len(mate):
                mate[end - first] = other
