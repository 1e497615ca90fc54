"""The default for matching: sort only the edges that may still be taken.

    Sample    shards draw free edges, those with no matched end, which fixes where the band ends
    Extract   they list the free edges up to there, about an eighth of all at most
    (sort)    the shared sort gives each shard a run of the band
    Take      one shard at a time goes through its run, on one thread, and tells all what it took

That leaves none of the band's edges free, and usually few of the later ones. So there are a few
bands, about eight at most, whatever the depth. A shard holds a bit for every vertex of the graph.
The natural order is that of the rows, and needs no bands.
"""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from phasedask.algorithms.greedy.edge_orders import HALF, EdgeOrder, names_of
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
from phasedask.structures.bits import INT64_MAX, unsigned
from phasedask.structures.csr import Arcs, owner_of, row
from phasedask.structures.jit import Array, frozen, inline, kernel
from phasedask.structures.splitters import sample_of

SECONDS_PER_ARC = 8e-9
_BANDS = 8
_LEAST_BAND = 1 << 16  # edges
_SAMPLES = 8192
_BLOCK = 1 << 17  # arcs
_EVERYTHING = INT64_MAX, INT64_MAX


def match_in_bands(run: Run, arcs: ArcSource, order: EdgeOrder) -> None:
    """Load the shards, and give each its vertices' `mate`."""
    partitions, edges = run.plan.spread(arcs.count * SECONDS_PER_ARC), arcs.count // 2
    rate, last = _SAMPLES / max(2 * edges, 1), (0, 0)
    wanted = int(max(edges / _BANDS, _LEAST_BAND) * min(rate, 1))  # of the sample, in one band
    run.load(partial(FreeEdges, run.plan, order, rate), arcs.cut(run).pieces)
    if order.is_natural:
        _take_on(run, range(run.plan.shards))
        return
    while last != _EVERYTHING:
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
        self.earliest: dict[int, tuple[int, int]] = {}  # no edge left in a block is earlier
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

    def extract(self, block: slice, last: tuple[int, int]) -> Array:
        """The keys and names of a block's free edges, up to the `last` key and name of the band."""
        earliest = self.earliest.get(block.start, last)
        if earliest > last or (earliest == _EVERYTHING and block.start in self.earliest):
            return np.empty((2, 0), np.int64)
        which, names = np.empty((2, block.stop - block.start), np.int64)
        free = _list_free(self.arcs, self.first, self.matched, block.start, which, names)
        keys = self.order.keys(self.arcs, which[:free], names[:free])
        inside, self.earliest[block.start] = _keep_up_to(last, keys, names)
        return np.stack([keys[:inside], names[:inside]])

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
