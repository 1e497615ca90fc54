"""A graph from Dask collections, built on the workers.

    load     each chunk's labels become small numbers where the chunk lies
    number   shards cut the sorted labels into runs, and tell one another their positions
    rows     arcs go to the owners of their sources

No process sees more than its share of the edges or of the labels.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.collections import is_collection
from phasedask.engine.collections.reading import Reading
from phasedask.engine.collections.spread import Spread, by_chunks
from phasedask.engine.program import PlainProgram, Size
from phasedask.engine.run import Run, keep_column, load_and_release
from phasedask.engine.runner import Runner, execute, place_of
from phasedask.engine.threads import thread_map
from phasedask.errors import InputError
from phasedask.graph.coding import coded, sorted_labels
from phasedask.graph.edges import check_weights
from phasedask.graph.grouping import Pairs
from phasedask.graph.labels import Labels
from phasedask.graph.numbering import numbered_integers, positions_among, renumber, sorted_distinct
from phasedask.graph.rows import Loose, balanced_bounds, loose_blocks, make_rows
from phasedask.graph.sharding import GraphPiece
from phasedask.graph.sources import ArcSource, Form
from phasedask.graph.spread_labels import SpreadLabels, label_chunk
from phasedask.graph.store import SECONDS_PER_KEPT_ARC, Facts, Kept, Origin, Store, keep_shards
from phasedask.inputs import arrays
from phasedask.structures.jit import Array

_SAMPLES_PER_SHARD = 256


class Collections(Origin):
    """Edges as a Dask DataFrame and three of its columns' names, or else as three sequences."""

    is_collection = True

    def __init__(
        self, frame: Any, columns: Sequence[Any], directed: bool, listed: Labels | None = None
    ) -> None:
        self.frame, self.columns, self.directed, self.listed = frame, columns, directed, listed
        self.collections = [frame, *columns]

    def here(self, form: Form) -> None:
        return None

    def reversed(self) -> "Collections":
        u, v, weights = self.columns
        return Collections(self.frame, (v, u, weights), self.directed, self.listed)

    def read(self, runner: Runner) -> tuple[Kept, Facts]:
        kept, labels, whole, negative = self._build(runner)
        if self.listed is None:
            labels = SpreadLabels(labels, lambda: self._build(runner)[1])
        return kept, Facts(labels, whole, negative)

    def build(self, form: Form, store: Store, runner: Runner) -> Kept:
        if form.simple:
            return _simplify(store.arcs(Form(), runner), self.directed, form.weighted, runner)
        (kept, labels, *facts), known = self._build(runner), store.known(form, runner)
        if (kept.arcs, len(labels), *facts) != (known.arcs, known.bounds[-1], *store.facts[1:]):
            raise InputError("the graph's Dask collection has changed since it was first read")
        if isinstance(store.facts.labels, SpreadLabels):
            store.facts.labels.offer(labels)
        return kept

    def _build(self, runner: Runner) -> tuple[Kept, Any, bool, str | None]:
        columns = self._columns(runner)
        arcs = len(columns[0]) * (1 if self.directed else 2)
        each = 72 if any(column.dtype == object for column in columns[:2]) else 48  # bytes
        size = Size(max(2 * arcs, len(self.listed or ())), arcs * SECONDS_PER_KEPT_ARC, arcs * each)
        drive = partial(_read_edges, columns, self.directed, self.listed)
        return execute(PlainProgram("build-graph", size, drive), runner)

    def _columns(self, runner: Runner) -> list[Any]:
        place, checks = place_of(runner), [label_chunk, label_chunk, _weight_chunk]
        if self.frame is not None:
            names = [name for name in self.columns if name is not None]
            frame = self.frame[list(dict.fromkeys(names))]
            rows = Spread.of_rows(frame, "frame", Reading(place, frame))
            return [
                rows.column(name, f"frame[{name!r}]", partial(check, name=f"frame[{name!r}]"))
                for name, check in zip(names, checks, strict=False)
            ]
        reading = Reading(place, *self.columns)
        columns = {
            name: Spread.of(column, name, partial(check, name=name), reading)
            if is_collection(column)
            else check(column, name)
            for name, column, check in zip(("u", "v", "weights"), self.columns, checks, strict=True)
            if column is not None
        }
        if len({len(column) for column in columns.values()}) > 1:
            arrays.common_length(**columns)
        return list(columns.values())


def _weight_chunk(values: Any, name: str) -> Array:
    return arrays.vector(values, name, times=False)


class Block(NamedTuple):
    labels: Array  # distinct
    pairs: Pairs  # of places among those
    whole: bool
    negative: str | None


def _encode(first: int, u: Array, v: Array, weights: Array | None = None) -> Block:
    if u.dtype == v.dtype == np.int64:
        distinct, sources, targets = numbered_integers(u, v)
        labels = Labels(distinct)
    else:
        labels, sources, targets = sorted_labels(coded(u, "u"), coded(v, "v"))

    def describe(edge: int) -> str:
        ends = f"{labels[sources[edge]]!r} to {labels[targets[edge]]!r}"
        return f"the edge from {ends} (position {first + edge})"

    values, whole, negative = check_weights(weights, describe)
    return Block(_narrowed(labels.array), Pairs(sources, targets, values), whole, negative)


def _narrowed(labels: Array) -> Array:
    """A block may have more labels than edges, and for a while two workers hold it."""
    is_small = labels.dtype == np.int64 and np.array_equal(short := labels.astype(np.int32), labels)
    return short if is_small else labels


class Builder(Loose):
    def __init__(self, weighted: bool, piece: tuple[int, list[Block]]) -> None:
        index, blocks = piece
        super().__init__(index, [block.pairs for block in blocks], weighted)
        self.whole = all(block.whole for block in blocks)
        self.negative = next((block.negative for block in blocks if block.negative), None)
        self.met = _distinct([block.labels for block in blocks])
        find, dtype = positions_among(self.met), self.met.dtype
        self.places = thread_map(lambda block: find(block.labels.astype(dtype, copy=False)), blocks)
        self.asked: Mapping[int, Array] = {}
        self.labels = self.met[:0]  # the run of them that this shard numbers

    def survey(self) -> tuple[Array, bool, str | None]:
        return self.met[:: 1 + len(self.met) // _SAMPLES_PER_SHARD], self.whole, self.negative

    def send_labels(self, splitters: Array) -> Mapping[int, Array]:
        met = self.met.astype(splitters.dtype, copy=False)
        return dict(enumerate(np.split(met, met.searchsorted(splitters))))

    def keep_labels(self, inbox: Mapping[int, Array]) -> int:
        self.asked, self.labels = inbox, _distinct(list(inbox.values()))
        return len(self.labels)

    def send_positions(self, firsts: Array) -> Mapping[int, Array]:
        asked, self.asked = self.asked, {}
        return {
            asker: (firsts[self.index] + self.labels.searchsorted(labels)).astype(np.int32)
            for asker, labels in asked.items()
        }

    def keep_positions(self, inbox: Mapping[int, Array]) -> None:
        self._renumber(np.concatenate(list(inbox.values())))

    def find_listed(self, listed: Labels) -> None:
        self._renumber(listed.positions(self.met, "an end of an edge", numbered=False).astype("i4"))

    def _renumber(self, positions: Array) -> None:
        def renumbered(number: int) -> Pairs:
            table, (*ends, weights, _) = positions[self.places[number]], self.blocks[number]
            sources, targets = (np.require(end, None, ["C", "A", "W"]) for end in ends)
            for column in (sources, targets):
                renumber(table, column)
            return Pairs(sources, targets, weights)

        self.blocks = thread_map(renumbered, range(len(self.blocks)))
        self.places, self.met = [], self.met[:0].copy()


def _distinct(parts: Sequence[Array]) -> Array:
    try:
        return sorted_distinct(np.concatenate([np.empty(0, np.int64), *parts]))
    except TypeError as error:
        raise InputError(f"labels in a Dask collection have to be sortable: {error}") from None


def _read_edges(
    columns: list[Any], directed: bool, listed: Labels | None, run: Run
) -> tuple[Kept, Any, bool, str | None]:
    count = len(columns[0])
    pieces = [
        (shard, by_chunks(columns, first, end, _encode))
        for shard, (first, end) in enumerate(pairwise(run.plan.bounds(count)))
    ]
    load_and_release(run, partial(Builder, len(columns) > 2), pieces)
    del pieces
    samples, wholes, negatives = zip(*run.collect(Builder.survey), strict=True)
    if listed is None:
        labels = _number(run, _distinct(samples))
    else:
        labels = listed
        run.collect(partial(Builder.find_listed, listed=labels))
    bounds = balanced_bounds(run, len(labels), count, both_ways=not directed)
    make_rows(run, bounds, both_ways=not directed)
    kept = keep_shards(run, bounds)
    return kept, labels, all(wholes), next(filter(None, negatives), None)


def _number(run: Run, sample: Array) -> Any:
    shards = run.plan.shards
    splitters = sample[len(sample) * np.arange(1, shards if len(sample) else 1) // shards]
    sizes = run.exchange(partial(Builder.send_labels, splitters=splitters), Builder.keep_labels)
    firsts = arrays.offsets(sizes)
    if firsts[-1] > arrays.MOST_OBJECTS:
        raise InputError(f"the graph has {firsts[-1]:,} vertices; the limit is 2**31 - 1")
    run.exchange(partial(Builder.send_positions, firsts=firsts), Builder.keep_positions)
    return keep_column(run, attrgetter("labels"))


def _loosened(weighted: bool, piece: GraphPiece) -> Loose:
    weighted = weighted and piece.arcs.weight_step == 1
    return Loose(piece.shard, loose_blocks(piece, weighted), weighted)


def _simplify(arcs: ArcSource, directed: bool, weighted: bool, runner: Runner) -> Kept:
    def drive(run: Run) -> Kept:
        run.load(partial(_loosened, weighted), arcs.cut(run).pieces)
        bounds = balanced_bounds(run, arcs.vertices, arcs.count, both_ways=directed)
        make_rows(run, bounds, both_ways=directed, simple=True)
        return keep_shards(run, bounds)

    each = (24 + 24 * weighted) * (1 + directed)
    size = arcs.size(SECONDS_PER_KEPT_ARC, bytes_per_arc=12 + each, bytes_per_vertex=40)
    return execute(PlainProgram("simplify-graph", size, drive), runner)
