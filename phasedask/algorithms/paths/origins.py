"""The rows of a distance matrix, found in one of two ways.

    by origin   every shard has the whole graph and some origins, and each thread takes the next
    by search   the graph is sharded, and all shards search from one origin after another

The first needs no messages, and so scales with the workers. The second is for a graph that no
worker can hold, and for too few origins to keep the threads busy.
"""

import math
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.paths.lone_search import Goal, LoneSearch
from phasedask.algorithms.paths.program import search
from phasedask.algorithms.paths.search import Rules, Search, bits_of
from phasedask.algorithms.paths.settle import SECONDS_PER_ARC
from phasedask.engine.run import Run, Slice
from phasedask.engine.step import Task
from phasedask.errors import ClusterError
from phasedask.framework.loops import Status, run_loop
from phasedask.framework.phases import OrderedLoop
from phasedask.framework.shard import Columns, Subgraph
from phasedask.graph.sources import ArcSource
from phasedask.inputs import arrays
from phasedask.structures.csr import Arcs, from_pairs
from phasedask.structures.jit import Array, frozen
from phasedask.structures.phase_loop import Hand

BYTES_PER_PAIR = 36  # of a sparse matrix, while its rows are joined


class Wanted(NamedTuple):
    """Destinations are positions, or None for all vertices."""

    origins: Array
    destinations: Array | None
    width: int  # of the matrix
    cutoff: float
    whole: bool
    sparse: bool
    room: float  # bytes, for the result


class SparseRows(NamedTuple):
    counts: Array
    columns: Array
    distances: Array


def joined_rows(parts: list[SparseRows]) -> SparseRows:
    empty = SparseRows(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0))
    return SparseRows(*map(np.concatenate, zip(empty, *parts, strict=True)))


def _check_room(pairs: int, wanted: Wanted) -> None:
    if pairs * BYTES_PER_PAIR > wanted.room:
        raise ClusterError(
            f"over {pairs:,} pairs are reached, for which there is no memory; give a smaller cutoff"
        )


def by_origin(run: Run, arcs: ArcSource, wanted: Wanted) -> Any:
    """A dense matrix, or `SparseRows`."""
    whole, count = arcs.whole(), len(wanted.origins)
    setup = partial(_Origins, wanted._replace(origins=wanted.origins[:0]))
    run.load(setup, [(piece, whole) for piece in run.split(wanted.origins)])
    run.trace.counters[Search.counter] = 0

    def check_room(statuses: list[Status]) -> bool:
        _check_room(sum(status.summary for status in statuses), wanted)
        return False

    threads = np.minimum(np.diff(run.plan.bounds(count)), run.plan.threads).tolist()
    run_loop(run, "SearchOrigins", dict(enumerate(threads)), count, until=check_room)
    if wanted.sparse:
        return joined_rows(run.collect(_Origins.sparse_rows))
    return arrays.joined(run.collect(attrgetter("dense")))


class _Origins(OrderedLoop[Columns]):
    first_effort = 1

    def __init__(self, wanted: Wanted, piece: tuple[Slice, Arcs]) -> None:
        super().__init__(Columns(piece[0]), len(piece[0].columns[0]))
        self.arcs, self.wanted, vertices = piece[1], wanted, len(piece[1].offsets) - 1
        self.searches: dict[int, LoneSearch] = {}  # by thread
        self.dense = np.empty((0 if wanted.sparse else self.count, wanted.width))
        self.rows: dict[int, tuple[Array, Array]] = {}
        self.pairs = 0  # in those rows, or a few less where threads have raced
        listed = np.empty(0, np.int64) if wanted.destinations is None else wanted.destinations
        is_listed = arrays.mask_of(listed, vertices * (wanted.destinations is not None))
        self.goal = Goal(
            is_listed,
            frozen(np.unique(listed).astype(np.int64)),
            bits_of(wanted.cutoff),
            wanted.whole,
        )
        self.columns_of = from_pairs(listed, np.arange(len(listed)), len(is_listed))

    def work(self, task: Task) -> int:
        if task.partition not in self.searches:
            self.searches[task.partition] = LoneSearch(self.arcs, self.goal)

        def search(row: int, hand: Hand) -> int:
            task.counters[Search.counter] += self._fill_row(row, self.searches[hand.thread])
            return 1

        return self.one_by_one(task, search)

    def summary(self) -> int:
        return self.pairs

    def _fill_row(self, row: int, search: LoneSearch) -> int:
        """Returns how many arcs were tried."""
        reached, tried = search.start_from(int(self.host.columns[0][row]))
        listed = self.wanted.destinations
        if not self.wanted.sparse:
            self.dense[row] = search.distances if listed is None else search.distances[listed]
            return tried
        columns = np.sort(reached if listed is None else self._columns_among(reached))
        self.rows[row] = columns, search.distances[columns if listed is None else listed[columns]]
        self.pairs += len(columns)
        return tried

    def sparse_rows(self) -> SparseRows:
        rows = [self.rows.pop(row) for row in range(self.count)]
        return joined_rows([SparseRows(np.array([len(row[0])]), *row) for row in rows])

    def _columns_among(self, vertices: Array) -> Array:
        starts, ends = self.columns_of.offsets[vertices], self.columns_of.offsets[vertices + 1]
        counts = ends - starts
        return self.columns_of.targets[
            np.repeat(ends - counts.cumsum(), counts) + np.arange(counts.sum())
        ]


def by_search(run: Run, arcs: ArcSource, wanted: Wanted) -> Any:
    """A dense matrix, or `SparseRows`."""
    bounds, pieces = arcs.cut(run)
    run.load(partial(Subgraph.of_piece, run.plan), pieces)
    threads = run.plan.partitions(arcs.count * SECONDS_PER_ARC / run.plan.shards)
    targets = None
    places: Any = slice(None)
    if wanted.destinations is not None:
        targets, places = np.unique(wanted.destinations, return_inverse=True)
    rules, count = Rules(0.0, wanted.cutoff, wanted.whole, targets), len(wanted.origins)
    dense, rows, pairs = np.empty((0 if wanted.sparse else count, wanted.width)), [], 0
    for row in range(count):
        search(run, bounds, wanted.origins[row : row + 1], rules, threads)
        found = np.concatenate(run.collect(Search.of_targets))[places]
        if wanted.sparse:
            columns = np.flatnonzero(found < math.inf).astype(np.int32)
            rows.append(SparseRows(np.array([len(columns)]), columns, found[columns]))
            _check_room(pairs := pairs + len(columns), wanted)
        else:
            dense[row] = found
    return joined_rows(rows) if wanted.sparse else dense
