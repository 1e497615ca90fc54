"""The distances from each of many origins."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from phasedask.algorithms.paths.matrix_rows import SparseRows, Wanted, by_origin, by_search
from phasedask.algorithms.paths.origins import size_by_origin, threads_of
from phasedask.algorithms.paths.program import search_size, searchable, too_long
from phasedask.engine.collections.fetching import computed
from phasedask.engine.place import ThisProcess
from phasedask.engine.plan import Size
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData, picture_of
from phasedask.errors import ClusterError
from phasedask.framework.result import Result
from phasedask.framework.solve import solve
from phasedask.framework.table import Table
from phasedask.graph.coding import positions_of
from phasedask.graph.graph import OpenGraph
from phasedask.graph.sources import ArcSource
from phasedask.inputs import arrays, checks
from phasedask.inputs.containers import EXACT_INTEGERS
from phasedask.structures.jit import Array

if TYPE_CHECKING:
    import pandas as pd

_MOST_DRAWN = 40  # rows, and columns


@dataclass(frozen=True, eq=False, repr=False)
class DistanceMatrix(Result):
    """The result of `distance_matrix`.

    Its table has a row for each pair that is reached: `origin`, `destination` and `distance`.

    Attributes
    ----------
    distances
        A row for each origin and a column for each destination, in the calling process. It is an
        array of float64 with `inf` where there is no path within the cutoff, or with `sparse=True`
        a SciPy `csr_array` of just the pairs that are reached, zeros included.
    origins, destinations
        The labels of the rows and of the columns.
    trace
        The record of the run.
    """

    distances: Any
    origins: Array
    destinations: Array
    trace: Trace

    @property
    def reached(self) -> int:
        """How many pairs have a finite distance."""
        if isinstance(self.distances, np.ndarray):
            return int(np.count_nonzero(self.distances < np.inf))
        return int(self.distances.nnz)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each pair that is reached, by origin and then by destination.

        Examples
        --------
        >>> import networkx as nx, phasedask as ph
        >>> ph.distance_matrix(nx.path_graph(3), [0], cutoff=1).to_pandas().to_dict("list")
        {'origin': [0, 0], 'destination': [0, 1], 'distance': [0.0, 1.0]}
        """
        return super().to_pandas().reset_index(drop=True)

    def _table(self) -> Table:
        if isinstance(self.distances, np.ndarray):
            rows, columns = np.nonzero(self.distances < np.inf)
            found = self.distances[rows, columns]
        else:
            pairs = self.distances.tocoo()
            rows, columns, found = pairs.row, pairs.col, pairs.data
        ends = {"origin": self.origins[rows], "destination": self.destinations[columns]}
        return Table("pair", len(found), {**ends, "distance": found})

    def __repr__(self) -> str:
        rows, columns = self.distances.shape
        return (
            f"DistanceMatrix({rows} origins, {columns} destinations, reached={self.reached} pairs)"
        )


def distance_matrix(
    graph: Any,
    origins: Any,
    destinations: Any = None,
    *,
    cutoff: float | None = None,
    sparse: bool = False,
    runner: Runner | None = None,
) -> DistanceMatrix:
    """Find the distance from each origin to each destination, bit for bit Dijkstra's.

    Parameters
    ----------
    graph
        A `Graph`, a SciPy sparse array or a NetworkX graph, with no negative weight.
    origins, destinations
        Labels, which may repeat. The destinations are by default all `nodes`.
    cutoff
        Leave out the pairs that are farther apart than this.
    sparse
        Keep only the pairs that are reached.
    runner
        Where and how to run.

    Returns
    -------
    DistanceMatrix

    Raises
    ------
    InputError
        For an unknown label, a negative weight, or integer weights that add up past 2**53.
    ClusterError
        If the matrix does not fit this process's memory.

    Examples
    --------
    >>> import phasedask as ph
    >>> graph = ph.Graph.from_edges(["a", "b"], ["b", "c"], [1, 2])
    >>> ph.distance_matrix(graph, ["a", "b"], ["c", "a"]).distances.tolist()
    [[3.0, 0.0], [2.0, inf]]
    """
    cutoff = math.inf if cutoff is None else checks.length(cutoff, "cutoff")
    sparse, graph = checks.flag(sparse, "sparse"), searchable(graph, runner)
    labels, starts = graph.labels, positions_of(graph.labels, origins, "origins")
    ends = None if destinations is None else positions_of(labels, destinations, "destinations")
    width, room = len(labels if ends is None else ends), ThisProcess().resources().memory
    wanted, arcs = Wanted(starts, ends, width, cutoff, graph.whole, sparse, room), graph.arcs()
    size, find_rows = _choose(graph, arcs, wanted)
    names = labels.at(starts), computed(labels.array) if ends is None else labels.at(ends)

    def drive(run: Run) -> DistanceMatrix:
        found = find_rows(run, arcs, wanted)
        result = DistanceMatrix(_as_matrix(found, width) if sparse else found, *names, run.trace)
        if graph.whole and cutoff > EXACT_INTEGERS:
            _refuse_rounding(result)
        return result

    return solve(graph, "distance-matrix", size, drive, _picture, draws_graph=False)


def _choose(graph: OpenGraph, arcs: ArcSource, wanted: Wanted) -> tuple[Size, Any]:
    count, runner = len(wanted.origins), graph.runner
    nbytes = 0 if wanted.sparse else 8 * count * wanted.width
    if nbytes * (2 if runner.client or runner.shards else 1) > wanted.room:  # if rows are joined
        raise ClusterError(
            f"a matrix of {count:,} by {wanted.width:,} needs {nbytes / 1e6:,.0f} MB, and does not "
            "fit the memory here; sparse=True with a cutoff keeps only the pairs that are near"
        )
    size = size_by_origin(runner, arcs, count, wanted.cutoff, nbytes)
    would_idle = 0 < 2 * count <= threads_of(runner) and wanted.cutoff == math.inf
    return (search_size(arcs), by_search) if size is None or would_idle else (size, by_origin)


def _as_matrix(rows: SparseRows, width: int) -> Any:
    from scipy.sparse import csr_array

    parts = rows.distances, rows.columns, arrays.offsets(rows.counts)
    return csr_array(parts, shape=(len(rows.counts), width))


def _refuse_rounding(result: DistanceMatrix) -> None:
    matrix = result.distances
    is_dense = isinstance(matrix, np.ndarray)
    for row in matrix if is_dense else [matrix.data]:
        if len(large := np.flatnonzero((row > EXACT_INTEGERS) & (row < np.inf))):
            column = large[:1] if is_dense else matrix.indices[large[:1]]
            raise too_long(result.destinations[column].tolist()[0])


def _picture(result: DistanceMatrix) -> PictureData:
    corner = result.distances[:_MOST_DRAWN, :_MOST_DRAWN]
    if not isinstance(corner, np.ndarray):
        pairs, corner = corner.tocoo(), np.full(corner.shape, np.inf)
        corner[pairs.row, pairs.col] = pairs.data
    rows, columns = (
        labels[:_MOST_DRAWN].tolist() for labels in (result.origins, result.destinations)
    )
    shape = result.distances.shape
    return picture_of("Matrix", corner=corner.copy(), rows=rows, columns=columns, shape=shape)
