"""The rows of a distance matrix, found in either of the two ways of `origins.py`."""

import math
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.paths.lone_search import LoneSearch
from phasedask.algorithms.paths.origin_loop import Kernel, OriginLoop, Searcher, search_each
from phasedask.algorithms.paths.origins import ShardedSearches, search_by_origin
from phasedask.engine.run import Run, Slice
from phasedask.errors import ClusterError
from phasedask.graph.sources import ArcSource
from phasedask.inputs import arrays
from phasedask.structures.bits import as_float, trailing_zeros, unsigned
from phasedask.structures.csr import Arcs, from_pairs, row
from phasedask.structures.jit import Array, inline, kernel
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
    return SparseRows(*map(arrays.joined, zip(*parts or [empty], strict=True)))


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


def by_search(run: Run, arcs: ArcSource, wanted: Wanted) -> Any:
    """A dense matrix, or `SparseRows`."""
    searches, count = ShardedSearches(run, arcs, wanted.cutoff, wanted.whole), len(wanted.origins)
    dense, rows, pairs = np.empty((0 if wanted.sparse else count, wanted.width)), [], 0
    for number, origin in enumerate(wanted.origins):
        found = searches.distances(origin, wanted.destinations)
        if wanted.sparse:
            columns = np.flatnonzero(found < math.inf).astype(np.int32)
            rows.append(SparseRows(np.array([len(columns)]), columns, found[columns]))
            _check_room(wanted, pairs := pairs + len(columns))
        else:
            dense[number] = found
    return joined_rows(rows) if wanted.sparse else dense


class _Rows(NamedTuple):
    dense: Array  # without rows if the matrix is sparse
    columns_of: Arcs  # each vertex, if destinations are listed
    marks: Array  # one thread's bit for each column
    marked: Array  # and for each word of those


class _Origins(OriginLoop):
    has_distances = True

    def __init__(self, wanted: Wanted, piece: tuple[Slice, Arcs]) -> None:
        (rows, arcs), is_listed = piece, wanted.destinations is not None
        listed = np.empty(0, np.int64) if wanted.destinations is None else wanted.destinations
        firsts = np.zeros(len(rows.columns[0]), np.int64)
        cutoff = wanted.cutoff if wanted.width else 0.0
        super().__init__(rows, arcs, (firsts, firsts + len(listed), listed), cutoff, wanted.whole)
        self.wanted, vertices = wanted, (len(arcs.offsets) - 1) * is_listed
        self.dense = np.empty((0 if wanted.sparse else self.count, wanted.width))
        self.columns_of = from_pairs(listed, np.arange(len(listed)), vertices)

    def new_kernel(self) -> Kernel:
        bits = (np.zeros((self.wanted.width >> shift) + 1, np.int64) for shift in (6, 12))
        return partial(_fill_rows, _Rows(self.dense, self.columns_of, *bits))

    def check_room(self, length: int) -> None:
        _check_room(self.wanted, length)

    def sparse_rows(self) -> SparseRows:
        return SparseRows(self.lengths(), self.written("tape"), self.written("distances"))


@kernel
def _fill_rows(rows: _Rows, own: Searcher, hand: Hand, lacked: int) -> tuple[int, int]:
    return search_each(_fill_row, rows, own, hand, lacked)


@inline
def _fill_row(rows: _Rows, own: Searcher, origin: int) -> int:
    for column in range(rows.dense.shape[1] if len(rows.dense) else 0):
        rows.dense[origin, column] = _distance_in(own, column)
    if len(rows.dense):
        return 0
    count, place = _mark_columns(rows, own.search), own.used[0]
    for top in range(len(rows.marked) if place + count <= len(own.tape) else 0):
        while rows.marked[top]:
            word = 64 * top + _take_lowest(rows.marked, top)
            while rows.marks[unsigned(word)]:
                own.tape[unsigned(place)] = column = 64 * word + _take_lowest(rows.marks, word)
                own.distances[unsigned(place)], place = _distance_in(own, column), place + 1
    return count


@inline
def _distance_in(own: Searcher, column: int) -> float:
    listed = own.origins.destinations
    vertex = listed[unsigned(column)] if len(listed) else column
    distance: float = as_float(own.search.distances[unsigned(vertex)])
    return distance


@inline
def _mark_columns(rows: _Rows, search: LoneSearch) -> int:
    """Those that are reached, whose bits then give them in order. Returns how many."""
    count = 0
    for vertex in search.reached[: search.reached_count[0]]:
        if len(rows.columns_of.offsets) == 1:
            count += _mark(rows, vertex)
        else:
            for column in row(rows.columns_of, vertex):
                count += _mark(rows, column)
    return count


@inline
def _mark(rows: _Rows, column: int) -> int:
    rows.marks[unsigned(column >> 6)] |= 1 << (column & 63)
    rows.marked[unsigned(column >> 12)] |= 1 << (column >> 6 & 63)
    return 1


@inline
def _take_lowest(words: Array, index: int) -> int:
    word = words[unsigned(index)]
    words[unsigned(index)] = word & (word - 1)
    bit: int = trailing_zeros(word)
    return bit
