"""The rows of a distance matrix, found in either of the two ways of `origins.py`."""

import math
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.paths.lone_search import LoneSearch, new_search, search_from
from phasedask.algorithms.paths.origins import ShardedSearches, search_by_origin
from phasedask.algorithms.paths.search import Search
from phasedask.engine.run import Run, Slice
from phasedask.engine.step import Task
from phasedask.errors import ClusterError
from phasedask.framework.phases import OrderedLoop
from phasedask.framework.shard import Columns
from phasedask.graph.sources import ArcSource
from phasedask.inputs import arrays
from phasedask.structures.csr import Arcs, from_pairs
from phasedask.structures.jit import Array, as_input
from phasedask.structures.phase_loop import Hand
from phasedask.structures.radix_queue import FULL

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


def _check_room(wanted: Wanted, pairs: int) -> None:
    if pairs * BYTES_PER_PAIR > wanted.room:
        raise ClusterError(
            f"over {pairs:,} pairs are reached, for which there is no memory; give a smaller cutoff"
        )


def by_origin(run: Run, arcs: ArcSource, wanted: Wanted) -> Any:
    """A dense matrix, or `SparseRows`."""
    setup = partial(_Origins, wanted._replace(origins=wanted.origins[:0]))
    pieces = run.split(wanted.origins)
    search_by_origin(run, arcs, setup, pieces, len(wanted.origins), partial(_check_room, wanted))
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
        self.listed = as_input(listed, np.int64)
        self.columns_of = from_pairs(
            listed, np.arange(len(listed)), vertices * (wanted.destinations is not None)
        )

    def work(self, task: Task) -> int:
        wanted = self.wanted
        if task.partition not in self.searches:
            self.searches[task.partition] = new_search(self.arcs, wanted.cutoff, wanted.whole)

        def search(row: int, hand: Hand) -> int:
            task.counters[Search.counter] += self._fill_row(row, hand.thread)
            return 1

        return self.one_by_one(task, search)

    def summary(self) -> int:
        return self.pairs

    def _fill_row(self, row: int, thread: int) -> int:
        """Returns how many arcs were tried."""
        origin, listed = int(self.host.columns[0][row]), self.wanted.destinations
        while (tried := search_from(search := self.searches[thread], origin, self.listed)) == FULL:
            self.searches[thread] = search.with_more_room()
        reached = search.reached[: search.reached_count[0]]
        distances = search.distances.view(np.float64)
        if not self.wanted.sparse:
            self.dense[row] = distances if listed is None else distances[listed]
            return tried
        columns = np.sort(reached if listed is None else self._columns_among(reached))
        self.rows[row] = columns, distances[columns if listed is None else listed[columns]]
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
    searches, count = ShardedSearches(run, arcs, wanted.cutoff, wanted.whole), len(wanted.origins)
    dense, rows, pairs = np.empty((0 if wanted.sparse else count, wanted.width)), [], 0
    for row, origin in enumerate(wanted.origins):
        found = searches.distances(origin, wanted.destinations)
        if wanted.sparse:
            columns = np.flatnonzero(found < math.inf).astype(np.int32)
            rows.append(SparseRows(np.array([len(columns)]), columns, found[columns]))
            _check_room(wanted, pairs := pairs + len(columns))
        else:
            dense[row] = found
    return joined_rows(rows) if wanted.sparse else dense
