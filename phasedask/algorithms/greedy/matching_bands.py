"""The default for matching: sort only the edges that may still be taken.

    Sample    shards draw free edges, those with no matched end, which fixes where the band ends
    Extract   they list the free edges up to there, at first a twentieth of all
    (sort)    the shared sort gives each shard a run of the band
    Take      one shard at a time goes through its run, on one thread, and tells all what it took

That leaves none of the band's edges free, and usually few of the later ones. Bands grow to an
eighth of all edges, so there are a few, whatever the depth. A shard holds a bit for every vertex of
the graph. The natural order is that of the rows, and needs no bands.
"""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from phasedask.algorithms.greedy.edge_orders import BY_WEIGHT, HALF, EdgeOrder, key_of, names_of
from phasedask.engine.plan import Plan
from phasedask.engine.run import Run
from phasedask.engine.step import Step, Task
from phasedask.engine.trace.snapshots import Snapshot
from phasedask.framework.passes import map_blocks
from phasedask.framework.shard import Shard
from phasedask.framework.stages.sorting import Rows, Sorted, sort
from phasedask.graph.sharding import GraphPiece, whole_targets
from phasedask.graph.sources import ArcSource
from phasedask.inputs.arrays import offsets
from phasedask.structures.bits import INT64_MAX, prefetch, unsigned
from phasedask.structures.csr import Arcs, owner_of, row
from phasedask.structures.jit import Array, frozen, inline, kernel
from phasedask.structures.splitters import sample_of

Edge = tuple[int, int]  # its key and its name

SECONDS_PER_ARC = 8e-9
_FIRST_BAND, _LARGEST_BAND = 1 / 20, 1 / 8  # of the edges
_LEAST_BAND = 1 << 16  # edges
_AHEAD = 24
_SAMPLES = 8192
_BLOCK = 1 << 17  # arcs
_EVERYTHING = INT64_MAX, INT64_MAX


def match_in_bands(run: Run, arcs: ArcSource, order: EdgeOrder) -> None:
    """Load the shards, and give each its vertices' `mate`."""
    partitions, edges = run.plan.spread(arcs.count * SECONDS_PER_ARC), arcs.count // 2
    rate, last = _SAMPLES / max(2 * edges, 1), (0, 0)
    share = _FIRST_BAND
    run.load(partial(FreeEdges, run.plan, order, rate), arcs.cut(run).pieces)
    if order.is_natural:
        _take_on(run, range(run.plan.shards))
        return
    while last != _EVERYTHING:
        wanted = int(max(edges * share, _LEAST_BAND) * min(rate, 1))  # of the sample
        share = min(2 * share, _LARGEST_BAND)
        keys, names = np.hstack(run.collect(FreeEdges.free_sample))
        cut = np.lexsort((names, keys))[wanted:][:1]
        last = (int(keys[cut[0]]), int(names[cut[0]])) if len(cut) else _EVERYTHING
        extract = partial(FreeEdges.extract, last=last)
        sizes = map_blocks(
            run,
            extract,
            partitions,
            length=_arc_count,
            size=_BLOCK,
            counted=False,
            combine=FreeEdges.join,
        )
        firsts = offsets(sizes)
        bounds, _ = sort(run, firsts[-1], partial(FreeEdges.rows, firsts=firsts), FreeEdges.keep)
        _take_on(run, np.flatnonzero(np.diff(bounds)).tolist())
        run.advance(edges - max(len(keys) - wanted, 0) / rate, edges)


def _take_on(run: Run, takers: Iterable[int]) -> None:
    for taker in takers:
        run.round(Take(), dict.fromkeys(range(run.plan.shards), 0) | {taker: 1})


def _arc_count(shard: "FreeEdges") -> int:
    return len(shard.arcs.targets)


class FreeEdges(Shard):
    """An edge belongs to its lower end. Targets stay positions in the whole graph."""

    def __init__(self, plan: Plan, order: EdgeOrder, rate: float, piece: GraphPiece) -> None:
        self.order, self.arcs = order, whole_targets(piece)
        super().__init__(
            plan, piece.shard, int(piece.bounds[piece.shard]), len(self.arcs.offsets) - 1
        )
        order.check(self.arcs)
        self.mate = np.full(self.count, -1, np.int32)
        self.matched = np.zeros(piece.bounds[-1] // 8 + 1, np.uint8)
        self.earliest: dict[int, Edge] = {}  # no edge left in a block is earlier
        self.keys = self.band = np.empty(0, np.int64)  # the band is its edges' names
        self.sample = self._draw(rate)  # keys and names

    def snapshot(self) -> Snapshot:
        return Snapshot(self.positions(np.flatnonzero(self.mate >= 0)))

    def free_sample(self) -> Array:
        ends = np.stack(np.divmod(self.sample[1], 1 << HALF))
        return self.sample[:, ~(self.matched[ends >> 3] >> (ends & 7) & 1).any(axis=0)]

    def _draw(self, rate: float) -> Array:
        drawn = sample_of(len(self.arcs.targets), rate, self.index)
        lower = self.first + self.arcs.offsets.searchsorted(drawn, "right") - 1
        higher = self.arcs.targets[drawn]
        names = names_of(lower, higher)[lower < higher]
        return np.stack([self.order.keys(self.arcs, drawn[lower < higher], names), names])

    def extract(self, block: slice, last: Edge) -> Array:
        """The keys and names of a block's free edges, up to the `last` key and name of the band."""
        earliest = self.earliest.get(block.start, last)
        if earliest > last or (earliest == _EVERYTHING and block.start in self.earliest):
            return np.empty((2, 0), np.int64)
        arcs, found = self.arcs, np.empty((2, block.stop - block.start), np.int64)
        if self.order.seed is None and last < _EVERYTHING:
            count, heaviest = _list_heavy(arcs, block.start, last[0], found[0])
        else:
            count = _list_upward(arcs, self.first, block.start, self.matched, found[0])
            heaviest = None
        inside, earliest = _keep_free(
            arcs, self.first, self.matched, self.order.salt, last, found, count
        )
        self.earliest[block.start] = earliest if heaviest is None else min(earliest, (heaviest, 0))
        return found[:, :inside].copy()

    def join(self, blocks: list[Array]) -> int:
        self.keys, self.band = np.hstack([np.empty((2, 0), np.int64), *blocks])
        return len(self.band)

    def rows(self, firsts: Array) -> Rows:
        """In natural order, which the sort keeps for equal keys."""
        return Rows([self.keys], [self.band], int(firsts[self.index]))

    def keep(self, rows: Sorted) -> None:
        self.keys, self.band = rows.keys[0], rows.columns[0]


class Take(Step[FreeEdges, None]):
    def process(self, shard: FreeEdges, task: Task) -> int:
        if shard.order.is_natural:
            taken = np.empty(shard.count, np.int64)
            shard.band = taken[: _take_along_rows(shard.arcs, shard.first, shard.matched, taken)]
            return shard.count
        count = len(shard.band)
        taken = np.empty(min(count, 4 * len(shard.matched)), np.int64)  # two bits for each
        shard.band = taken[: _take(frozen(shard.band), shard.matched, taken)]
        return count

    def send(self, shard: FreeEdges) -> Mapping[int, Array]:
        return dict.fromkeys(range(shard.plan.shards), shard.band)

    def reconcile(self, shard: FreeEdges, inbox: Mapping[int, Array]) -> None:
        for taken in inbox.values():
            _note(frozen(taken), shard.matched, shard.first, shard.mate)


@inline
def _is_matched(matched: Array, vertex: int) -> int:
    return matched[unsigned(vertex >> 3)] >> (vertex & 7) & 1


@inline
def _match(matched: Array, lower: int, higher: int) -> None:
    matched[unsigned(lower >> 3)] |= 1 << (lower & 7)
    matched[unsigned(higher >> 3)] |= 1 << (higher & 7)


@inline
def _ends(name: int) -> tuple[int, int]:
    return name >> HALF, name & ((1 << HALF) - 1)


@kernel
def _list_heavy(arcs: Arcs, first: int, limit: int, which: Array) -> tuple[int, int]:
    """Among as many arcs from `first` as there is room for, those with keys up to the `limit`.

    Returns their number, and the least key of the others. With no regard to rows, this is quick.
    """
    count, least = 0, INT64_MAX
    for arc in range(first, first + len(which)):
        which[unsigned(count)], key = arc, key_of(arcs, arc, 0, BY_WEIGHT)
        count, least = count + (key <= limit), min(least, key if key > limit else INT64_MAX)
    return count, least


@kernel
def _list_upward(arcs: Arcs, shift: int, first: int, matched: Array, which: Array) -> int:
    """Or those that lead up from one free vertex to another. Row 0 is vertex `shift`."""
    count, vertex, end = 0, owner_of(arcs, first), first + len(which)
    while first < end:
        stop, lower = min(arcs.offsets[unsigned(vertex + 1)], end), shift + vertex
        for arc in range(stop if _is_matched(matched, lower) else first, stop):
            which[unsigned(count)], other = arc, arcs.targets[unsigned(arc)]
            count += (other > lower) & (_is_matched(matched, other) == 0)
        first, vertex = stop, vertex + 1
        prefetch(arcs.targets, arcs.offsets[unsigned(min(vertex + _AHEAD, len(arcs.offsets) - 1))])
    return count


@kernel
def _keep_free(
    arcs: Arcs, shift: int, matched: Array, salt: int, last: Edge, found: Array, listed: int
) -> tuple[int, Edge]:
    """In place of the `listed` arcs, put the keys and names of the free edges up to the `last`.

    Returns their number, and the earliest of the other free ones.
    """
    count, earliest, vertex = 0, _EVERYTHING, owner_of(arcs, found[0, 0]) if listed else 0
    for i in range(listed):
        arc = found[0, i]
        prefetch(arcs.targets, found[0, min(i + _AHEAD, listed - 1)])
        prefetch(arcs.weights, found[0, min(i + _AHEAD, listed - 1)] * arcs.weight_step)
        while arcs.offsets[unsigned(vertex + 1)] <= arc:
            vertex += 1
        lower, higher = shift + vertex, arcs.targets[unsigned(arc)]
        name = lower << HALF | higher
        key = key_of(arcs, arc, name, salt)
        is_free = (higher > lower) & (
            _is_matched(matched, lower) | _is_matched(matched, higher) == 0
        )
        is_inside = (key < last[0]) | ((key == last[0]) & (name <= last[1]))
        found[0, unsigned(count)], found[1, unsigned(count)] = key, name
        count += is_free & is_inside
        # Names rise, so only the first with the least key can be the earliest.
        if is_free & (not is_inside) & ((key < earliest[0]) | (earliest[1] == INT64_MAX)):
            earliest = key, name
    return count, earliest


@kernel
def _take(names: Array, matched: Array, taken: Array) -> int:
    """List the edges that are taken, and count them."""
    count = 0
    for i in range(len(names)):
        lower, higher = _ends(names[i])
        if not _is_matched(matched, lower) | _is_matched(matched, higher):
            _match(matched, lower, higher)
            taken[count], count = names[i], count + 1
    return count


@kernel
def _take_along_rows(arcs: Arcs, first_vertex: int, matched: Array, taken: Array) -> int:
    """The same for the natural order, in which a free vertex takes its first free neighbour."""
    count = 0
    for vertex in range(len(arcs.offsets) - 1):
        lower = first_vertex + vertex
        if _is_matched(matched, lower):
            continue
        for higher in row(arcs, vertex):
            if higher > lower and not _is_matched(matched, higher):
                _match(matched, lower, higher)
                taken[count], count = lower << HALF | higher, count + 1
                break
    return count


@kernel
def _note(taken: Array, matched: Array, first: int, mate: Array) -> None:
    for name in taken:
        lower, higher = _ends(name)
        _match(matched, lower, higher)
        for end, other in ((lower, higher), (higher, lower)):
            if 0 <= end - first < len(mate):
                mate[end - first] = other
