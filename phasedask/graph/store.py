"""A graph whose shards stay on the workers between runs.

They never change, so unlike a run's shards they are ordinary Dask results: Dask may spill them or
move them off a retiring worker, and drops them with the `Graph` or its client. If one is lost all
are made again, from the edges in this process or from the Dask collection.
"""

import threading
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple

from phasedask.engine.collections.remote import Remote, as_it_is
from phasedask.engine.program import PlainProgram
from phasedask.engine.run import Run, keep_results
from phasedask.engine.runner import Runner, bound, execute, place_of
from phasedask.graph.edges import Edges, from_arcs
from phasedask.graph.grouping import reversed_arcs
from phasedask.graph.labels import Labels
from phasedask.graph.sharding import GraphPiece, GraphShard, joined_pieces, whole_targets
from phasedask.graph.simple import simple_arcs
from phasedask.graph.sources import ArcSource, Cut, Form, LocalArcs
from phasedask.structures.csr import Arcs, concatenated
from phasedask.structures.jit import Array

# A kept graph is for many runs, so a shard pays with fewer arcs than it would for one.
SECONDS_PER_KEPT_ARC = 1e-7


class Kept(NamedTuple):
    bounds: Array
    pieces: Sequence[Any]  # Dask's handles
    arcs: int
    ghosts: int


class Facts(NamedTuple):
    labels: Labels
    whole: bool
    negative: str | None


class Origin:
    """What a store can make its shards from: edges in this process, or in a subclass, elsewhere."""

    is_collection = False
    collections: Sequence[Any] = ()

    def __init__(self, edges: Edges) -> None:
        self.edges, self.directed = edges, edges.directed

    def here(self, form: Form) -> LocalArcs | None:
        arcs = simple_arcs(self.edges, weighted=form.weighted) if form.simple else self.edges.arcs
        return LocalArcs(arcs)

    def reversed(self) -> "Origin":
        """Of a directed graph."""
        edges = self.edges
        return Origin(from_arcs(edges.labels, reversed_arcs(edges.arcs), True, edges.whole))

    def read(self, runner: Runner) -> tuple[Kept, Facts]:
        """Make the shards of the arcs as they were given."""
        edges = self.edges
        kept = _persist(LocalArcs(edges.arcs), runner)
        return kept, Facts(edges.labels, edges.whole, edges.negative)

    def build(self, form: Form, store: "Store", runner: Runner) -> Kept:
        arcs = self.here(form)
        assert arcs is not None
        return _persist(arcs, runner)


class Store:
    def __init__(self, origin: Origin, runner: Runner) -> None:
        kept, self.facts = origin.read(runner := bound(runner))
        self.origin, self._kept = origin, {Form(): kept}
        self._shards, self._lock = len(kept.pieces), threading.RLock()
        self.runner = replace(runner, shards=None)  # for the runs that name none

    def kept(self, form: Form, runner: Runner, shards: int | None = None) -> Kept:
        """The shards for a run. If it has another place or number, they are made just for it."""
        shards, place = shards or self._shards, place_of(runner)
        with self._lock:
            known = self._kept.get(form)
            if known and len(known.pieces) == shards and place.holds(known.pieces):
                return known
            kept = self.origin.build(form, self, replace(runner, shards=shards))
            if self.suits(runner, shards):
                self._kept[form] = kept
            return kept

    @property
    def same_runner(self) -> Runner:
        """For another graph that is to lie as this one does."""
        return replace(self.runner, shards=self._shards)

    def suits(self, runner: Runner, shards: int) -> bool:
        return shards == self._shards and runner.client is self.runner.client

    def arcs(self, form: Form, runner: Runner) -> ArcSource:
        return _KeptArcs(self, form, runner)

    def known(self, form: Form, runner: Runner) -> Kept:
        """For their size alone, so they may have been lost since."""
        return self._kept.get(form) or self.kept(form, runner)


class _KeptArcs(ArcSource):
    def __init__(self, store: Store, form: Form, runner: Runner) -> None:
        self._store, self._form, self._runner = store, form, runner
        self._local = store.origin.here(form)
        if self._local is None:
            bounds, _, self.count, self.ghosts = store.known(form, runner)
            self.vertices = int(bounds[-1])
        else:
            self.vertices, self.count = self._local.vertices, self._local.count
            self.here = self._local.here
        if runner.client is store.runner.client:
            plain = store.known(Form(), runner)
            self.shards, self.ghosts = len(plain.pieces), max(self.ghosts, plain.ghosts)

    def whole(self) -> Any:
        if self._local and self.shards is None:
            return self._local.whole()
        return Remote(joined_pieces, self._store.kept(self._form, self._runner).pieces, False)

    def cut(self, run: Run) -> Cut:
        if self._local and not self._store.suits(self._runner, run.plan.shards):
            return self._local.cut(run)
        kept = self._store.kept(self._form, self._runner, run.plan.shards)
        is_collection = self._store.origin.is_collection
        return Cut(kept.bounds, [Remote(as_it_is, [piece], is_collection) for piece in kept.pieces])


def keep_shards(run: Run, bounds: Array) -> Kept:
    """Of shards that are each a `GraphShard`."""
    pieces, sizes = keep_results(run, attrgetter("piece"), _size_of, only=range(len(bounds) - 1))
    arcs, ghosts = zip(*sizes, strict=True)
    return Kept(bounds, pieces, sum(arcs), sum(ghosts))


def _size_of(piece: GraphPiece) -> tuple[int, int]:
    return len(piece.arcs.targets), GraphShard(piece).ghosts.size


def _persist(arcs: ArcSource, runner: Runner) -> Kept:
    def drive(run: Run) -> Kept:
        bounds, pieces = arcs.cut(run)
        run.load(GraphShard, pieces)
        return keep_shards(run, bounds)

    size = arcs.size(SECONDS_PER_KEPT_ARC, bytes_per_arc=20, bytes_per_vertex=24)
    return execute(PlainProgram("persist", size, drive), runner)


def fetch_arcs(arcs: ArcSource, runner: Runner) -> Arcs:
    """Bring them all to this process."""

    def drive(run: Run) -> Arcs:
        run.load(whole_targets, arcs.cut(run).pieces)
        return concatenated(run.collect(as_it_is))

    size = arcs.size(2e-8, bytes_per_arc=16, bytes_per_vertex=24)
    return execute(PlainProgram("fetch-graph", size, drive), runner)
