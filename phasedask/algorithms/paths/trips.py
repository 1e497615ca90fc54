"""The distances and paths of trips, which are grouped by origin so that they share a search."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.paths.kernels import extend
from phasedask.algorithms.paths.lone_search import LoneSearch, farthest, new_search, search_from
from phasedask.algorithms.paths.origins import ShardedSearches, search_by_origin
from phasedask.algorithms.paths.result import path_to
from phasedask.algorithms.paths.search import UNREACHED, Search
from phasedask.engine.run import Run, Slice
from phasedask.engine.step import Task
from phasedask.errors import ClusterError
from phasedask.framework.phases import OrderedLoop
from phasedask.framework.shard import Columns
from phasedask.graph.sources import ArcSource
from phasedask.inputs import arrays
from phasedask.structures.bits import as_bits, as_float, unsigned
from phasedask.structures.csr import Arcs, weight_of
from phasedask.structures.jit import Array, as_input, inline, kernel
from phasedask.structures.phase_loop import Hand, claim, held, spend
from phasedask.structures.radix_queue import FULL

_BYTES_PER_STEP = 24  # of a path, while all are joined and labelled


class Trips(NamedTuple):
    """Origin i has the destinations from `offsets[i]` up to `offsets[i + 1]`."""

    origins: Array
    offsets: Array
    destinations: Array


class Options(NamedTuple):
    cutoff: float
    whole: bool
    paths: bool
    room: float  # bytes, for the result


class Found(NamedTuple):
    """Trip k passes the `lengths[k]` vertices that begin at `steps[starts[k]]`."""

    distances: Array
    starts: Array
    lengths: Array
    steps: Array


def _joined(parts: list[Found]) -> Found:
    firsts = arrays.offsets([len(part.steps) for part in parts])
    shifted = (part._replace(starts=part.starts + firsts[i]) for i, part in enumerate(parts))
    return Found(*map(np.concatenate, zip(_nothing_found(0), *shifted, strict=True)))


def _nothing_found(count: int) -> Found:
    starts, lengths = np.zeros((2, count), np.int64)
    return Found(np.empty(count), starts, lengths, np.empty(0, np.int32))


def _check_room(options: Options, steps: int) -> None:
    if steps * _BYTES_PER_STEP > options.room:
        raise ClusterError(
            f"the paths have over {steps:,} steps, for which there is no memory; ask for fewer"
        )


def by_origin(run: Run, arcs: ArcSource, trips: Trips, options: Options) -> Found:
    count, (origins, offsets, destinations) = len(trips.origins), trips
    cuts = pairwise(offsets[run.plan.bounds(count)].tolist())
    pieces = zip(
        run.split(origins, np.diff(offsets)), (destinations[a:b] for a, b in cuts), strict=True
    )
    setup, check_room = partial(_Origins, options), partial(_check_room, options)
    search_by_origin(run, arcs, setup, pieces, count, check_room)
    return _joined(run.collect(_Origins.outcome))


def by_search(run: Run, arcs: ArcSource, trips: Trips, options: Options) -> Found:
    searches, parts, total = ShardedSearches(run, arcs, options.cutoff, options.whole), [], 0
    for origin, (first, end) in zip(trips.origins, pairwise(trips.offsets), strict=True):
        distances = searches.distances(origin, ends := trips.destinations[first:end])
        parts.append(found := _nothing_found(len(ends))._replace(distances=distances))
        if options.paths:
            parents, steps = searches.predecessors(), list[int]()
            for trip in np.flatnonzero(distances < np.inf):
                path = path_to(ends[trip], parents)
                found.starts[trip], found.lengths[trip] = len(steps), len(path)
                steps += path
                _check_room(options, total := total + len(path))
            parts[-1] = found._replace(steps=np.array(steps, np.int32))
    return _joined(parts)


class _Tracer(NamedTuple):
    """One thread's room for the tree of a search, and for its paths. Empty if none are wanted."""

    hops: Array
    parents: Array
    order: Array
    steps: Array
    used: Array  # one cell: how many of those


class _Origins(OrderedLoop[Columns]):
    def __init__(self, options: Options, piece: tuple[tuple[Slice, Array], Arcs]) -> None:
        (rows, destinations), self.arcs = piece
        super().__init__(Columns(rows), len(rows.columns[0]))
        columns = rows.columns[0], arrays.offsets(rows.columns[1]), destinations
        self.trips = Trips(*(as_input(column, np.int64) for column in columns))
        self.options, self.found = options, _nothing_found(len(destinations))
        self.searchers = np.zeros(self.count, np.int32)  # the thread that has done each origin
        self.searches: dict[int, LoneSearch] = {}  # by thread
        vertices = (len(self.arcs.offsets) - 1) * options.paths
        trees = np.empty((self.plan.threads, 3, vertices), np.int32)
        self.tracers = [
            _Tracer(hops, parents, order, self.found.steps, np.zeros(1, np.int64))
            for hops, parents, order in trees
        ]

    def work(self, task: Task) -> int:
        if task.partition not in self.searches:
            self.searches[task.partition] = new_search(self.arcs, *self.options[:2])
        return self.in_order(task, partial(self._search_some, task))

    def _search_some(self, task: Task, hand: Hand) -> None:
        thread, lacking = hand.thread, 0
        while True:
            search, tracer = self.searches[thread], self.tracers[thread]
            tried, lacking = _search_origins(
                search, tracer, self.trips, self.found, self.searchers, hand, lacking != 0
            )
            task.counters[Search.counter] += tried
            if not lacking:
                return
            if lacking == FULL:
                self.searches[thread] = search.with_more_room()
            else:
                _check_room(self.options, needed := len(tracer.steps) + lacking)
                steps = np.empty(2 * needed + 4096, np.int32)
                steps[: len(tracer.steps)] = tracer.steps
                self.tracers[thread] = tracer._replace(steps=steps)

    def summary(self) -> int:
        return sum(int(tracer.used[0]) for tracer in self.tracers)

    def outcome(self) -> Found:
        steps = [tracer.steps[: tracer.used[0]] for tracer in self.tracers]
        firsts = arrays.offsets([len(part) for part in steps])[self.searchers]
        starts = self.found.starts + np.repeat(firsts, np.diff(self.trips.offsets))
        return self.found._replace(starts=starts, steps=np.concatenate(steps))


@kernel
def _search_origins(
    search: LoneSearch,
    tracer: _Tracer,
    trips: Trips,
    found: Found,
    searchers: Array,
    hand: Hand,
    is_again: bool,
) -> tuple[int, int]:
    """Returns the arcs that it tried, and then 0, `FULL`, or how many steps the tracer lacks.

    With more room it is called again, for the origin that it still holds.
    """
    total = 0
    while is_again or claim(hand, 1):
        row, is_again = held(hand)[0], False
        first, end = trips.offsets[row], trips.offsets[row + 1]
        tried = search_from(search, trips.origins[row], trips.destinations[first:end])
        if tried == FULL:
            return total, FULL
        for trip in range(first, end):
            found.distances[trip] = as_float(search.distances[trips.destinations[trip]])
        if len(tracer.hops):
            _grow_tree(search, tracer, farthest(search.distances, trips.destinations[first:end]))
            lacking = _write_paths(search, tracer, trips.destinations, found, first, end)
            if lacking > 0:
                return total, lacking
        searchers[row], total = hand.thread, total + tried
        spend(hand, tried + end - first)
    return total, 0


@inline
def _grow_tree(search: LoneSearch, tracer: _Tracer, reach: int) -> None:
    """Breadth first along the tight arcs, which breaks ties as `tree.py` does."""
    arcs, distances, (hops, parents, order, _, _) = search.arcs, search.distances, tracer
    for i in range(search.reached_count[0]):
        hops[unsigned(search.reached[i])] = -1
    order[0], hops[search.reached[0]], done, count = search.reached[0], 0, 0, 1
    while done < count:
        vertex, done = order[unsigned(done)], done + 1
        distance, hop = distances[unsigned(vertex)], hops[unsigned(vertex)] + 1
        for arc in range(arcs.offsets[unsigned(vertex)], arcs.offsets[unsigned(vertex + 1)]):
            target = unsigned(arcs.targets[unsigned(arc)])
            length = as_bits(extend(distance, weight_of(arcs, arc), search.whole))
            if length != distances[target] or length > reach:
                continue
            if hops[target] < 0:
                hops[target], parents[target] = hop, vertex
                order[unsigned(count)], count = target, count + 1
            elif hops[target] == hop:
                parents[target] = min(parents[target], vertex)


@inline
def _write_paths(
    search: LoneSearch, tracer: _Tracer, destinations: Array, found: Found, first: int, end: int
) -> int:
    """Of these trips. Returns how many steps there is no room for, and then writes none."""
    used = tracer.used[0]
    for trip in range(first, end):
        is_reached = search.distances[destinations[trip]] != UNREACHED
        found.lengths[trip] = tracer.hops[destinations[trip]] + 1 if is_reached else 0
        found.starts[trip], used = used, used + found.lengths[trip]
    if used > len(tracer.steps):
        return used - len(tracer.steps)
    for trip in range(first, end):
        vertex = destinations[trip]
        for step in range(found.lengths[trip] - 1, -1, -1):
            tracer.steps[found.starts[trip] + step], vertex = vertex, tracer.parents[vertex]
    tracer.used[0] = used
    return 0
