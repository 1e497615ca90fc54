"""The distances and paths of trips, which are grouped by origin so that they share a search."""

from functools import partial
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.paths.kernels import extend
from phasedask.algorithms.paths.lone_search import LoneSearch, farthest
from phasedask.algorithms.paths.origin_loop import Kernel, OriginLoop, Searcher, search_each
from phasedask.algorithms.paths.origins import ShardedSearches, search_by_origin
from phasedask.algorithms.paths.result import path_to
from phasedask.engine.run import Run, Slice
from phasedask.errors import ClusterError
from phasedask.graph.sources import ArcSource
from phasedask.inputs import arrays
from phasedask.structures.bits import as_bits, as_float, unsigned
from phasedask.structures.csr import Arcs, weight_of
from phasedask.structures.jit import Array, inline, kernel
from phasedask.structures.phase_loop import Hand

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
    distances: Array
    lengths: Array  # of the paths
    steps: Array  # their vertices, one path after another


def _joined(parts: list[Found]) -> Found:
    empty = Found(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int32))
    return Found(*map(arrays.joined, zip(*parts or [empty], strict=True)))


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
        parents, paths = searches.predecessors() if options.paths else None, []
        for vertex, distance in zip(ends, distances, strict=True):
            paths.append([] if parents is None or distance == np.inf else path_to(vertex, parents))
            _check_room(options, total := total + len(paths[-1]))
        steps = np.fromiter(chain.from_iterable(paths), np.int32)
        parts.append(Found(distances, np.array([*map(len, paths)]), steps))
    return _joined(parts)


class _Tree(NamedTuple):
    """One thread's room for that of a search. Its arrays are empty if no paths are wanted."""

    hops: Array
    parents: Array
    order: Array


class _Origins(OriginLoop):
    def __init__(self, options: Options, piece: tuple[tuple[Slice, Array], Arcs]) -> None:
        (rows, destinations), arcs = piece
        offsets = arrays.offsets(rows.columns[1])
        goals = offsets[:-1], offsets[1:], destinations
        super().__init__(rows, arcs, goals, options.cutoff, options.whole)
        self.options, self.vertices, count = options, len(arcs.offsets) - 1, len(destinations)
        self.found = Found(np.empty(count), np.zeros(count, np.int64), np.empty(0, np.int32))

    def new_kernel(self) -> Kernel:
        tree = _Tree(*np.empty((3, self.vertices * self.options.paths), np.int32))
        return partial(_answer_trips, (self.found, tree))

    def check_room(self, length: int) -> None:
        _check_room(self.options, length)

    def outcome(self) -> Found:
        return self.found._replace(steps=self.written("tape"))


@kernel
def _answer_trips(
    state: tuple[Found, _Tree], own: Searcher, hand: Hand, lacked: int
) -> tuple[int, int]:
    return search_each(_answer, state, own, hand, lacked)


@inline
def _answer(state: tuple[Found, _Tree], own: Searcher, origin: int) -> int:
    """The trips from one origin."""
    (found, tree), search, (_, firsts, ends, destinations) = state, own.search, own.origins
    first, end, needed = firsts[origin], ends[origin], 0
    for trip in range(first, end):
        found.distances[trip] = as_float(search.distances[destinations[trip]])
    if len(tree.hops) == 0:
        return 0
    _grow_tree(search, tree, farthest(search.distances, destinations[first:end]))
    for trip in range(first, end):
        is_reached = found.distances[trip] < np.inf
        found.lengths[trip] = tree.hops[destinations[trip]] + 1 if is_reached else 0
        needed += found.lengths[trip]
    place = own.used[0]
    for trip in range(first, end if place + needed <= len(own.tape) else first):
        vertex = destinations[trip]
        for step in range(place + found.lengths[trip] - 1, place - 1, -1):
            own.tape[unsigned(step)], vertex = vertex, tree.parents[unsigned(vertex)]
        place += found.lengths[trip]
    return needed


@inline
def _grow_tree(search: LoneSearch, tree: _Tree, reach: int) -> None:
    """Breadth first along the tight arcs, which breaks ties as `tree.py` does."""
    arcs, distances, (hops, parents, order) = search.arcs, search.distances, tree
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
