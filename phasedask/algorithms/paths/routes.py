"""The distance, and on request the path, of each of many trips."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phasedask.algorithms.paths.origins import size_by_origin
from phasedask.algorithms.paths.program import search_size, searchable, too_long
from phasedask.algorithms.paths.trips import Options, Trips, by_origin, by_search
from phasedask.engine.collections.fetching import computed
from phasedask.engine.place import ThisProcess
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData, picture_of
from phasedask.errors import InputError
from phasedask.framework.result import Result
from phasedask.framework.solve import solve
from phasedask.framework.table import Table
from phasedask.graph.coding import positions_of
from phasedask.inputs import arrays, checks, indexes
from phasedask.inputs.containers import EXACT_INTEGERS
from phasedask.structures.jit import Array

_MOST_DRAWN = 24
_BYTES_PER_TRIP = 64


@dataclass(frozen=True, eq=False, repr=False)
class Routes(Result):
    """The result of `routes`. Its arrays follow the trips, and lie in the calling process.

    Its table has each trip's `origin`, `destination` and `distance`, and with `paths=True` also its
    `path` as a list.

    Attributes
    ----------
    distances
        float64, and `inf` for a trip that has no route within the cutoff.
    origins, destinations
        The labels.
    trace
        The record of the run.
    """

    distances: Array
    origins: Array
    destinations: Array
    trace: Trace
    _steps: Array | None = None  # the labels on all paths
    _spans: Array | None = None  # for each trip, where its own begin and end

    @property
    def reached(self) -> int:
        """How many trips have a route."""
        return int(np.count_nonzero(self.distances < np.inf))

    def path(self, trip: int) -> list[Any]:
        """The labels on the route of the trip with this number, or [] if it has none.

        Examples
        --------
        >>> import networkx as nx, phasedask as ph
        >>> ph.routes(nx.cycle_graph(5), [1, 0], [2, 3], paths=True).path(1)
        [0, 4, 3]
        """
        if self._steps is None or self._spans is None:
            raise InputError("path() needs routes(..., paths=True)")
        count = len(self._spans)
        if (trip := checks.whole_number(trip, "trip", least=-count)) >= count:
            raise InputError(f"trip is {trip}, but there are only {count:,}, counted from 0")
        return self._steps[slice(*self._spans[trip])].tolist()

    def _table(self) -> Table:
        ends = {"origin": self.origins, "destination": self.destinations}
        count, columns = len(self.distances), {**ends, "distance": self.distances}
        if self._steps is not None:
            columns["path"] = np.fromiter(map(self.path, range(count)), object, count)
        return Table("trip", count, columns)

    def __repr__(self) -> str:
        return f"Routes(reached={self.reached} of {len(self.distances)} trips)"


def routes(
    graph: Any,
    origins: Any,
    destinations: Any,
    *,
    cutoff: float | None = None,
    paths: bool = False,
    runner: Runner | None = None,
) -> Routes:
    """Find the distance of each trip from its origin to its destination, bit for bit Dijkstra's.

    Trips from one origin share a search, which ends at the farthest of their destinations.

    Parameters
    ----------
    graph
        A `Graph`, a SciPy sparse array or a NetworkX graph, with no negative weight.
    origins, destinations
        Labels. Trip `k` goes from `origins[k]` to `destinations[k]`.
    cutoff
        Give up on the trips that are longer than this.
    paths
        Also find the paths, which are those of `shortest_paths`.
    runner
        Where and how to run.

    Returns
    -------
    Routes

    Raises
    ------
    InputError
        For an unknown label, a negative weight, or integer weights that add up past 2**53.
    ClusterError
        If the paths do not fit this process's memory.

    Examples
    --------
    >>> import phasedask as ph
    >>> graph = ph.Graph.from_edges(["a", "b"], ["b", "c"], [1, 2])
    >>> ph.routes(graph, ["a", "b", "c"], ["c", "c", "a"]).distances.tolist()
    [3.0, 2.0, inf]
    """
    cutoff = math.inf if cutoff is None else checks.length(cutoff, "cutoff")
    paths, graph = checks.flag(paths, "paths"), searchable(graph, runner)
    given = {"origins": computed(origins), "destinations": computed(destinations)}
    for name, column in given.items():
        if isinstance(column, set | frozenset):
            raise InputError(f"{name} is a set, which has no order to pair the trips' ends by")
    indexes.compare_columns(**given)
    starts, ends = (positions_of(graph.labels, column, name) for name, column in given.items())
    count = arrays.common_length(origins=starts, destinations=ends)
    order = starts.argsort()
    distinct, counts = np.unique(starts, return_counts=True)
    trips, arcs = Trips(distinct, arrays.offsets(counts), ends[order]), graph.arcs()
    options = Options(cutoff, graph.whole, paths, ThisProcess().resources().memory)
    nbytes, places = _BYTES_PER_TRIP * count, np.empty(count, np.int64)
    places[order] = np.arange(count)
    size = size_by_origin(graph.runner, arcs, len(distinct), cutoff, nbytes, paths=paths)

    def drive(run: Run) -> Routes:
        found = (by_origin if size else by_search)(run, arcs, trips, options)
        labels = graph.labels.at(starts), graph.labels.at(ends)
        result = Routes(found.distances[places], *labels, run.trace)
        is_rounded = (result.distances > EXACT_INTEGERS) & (result.distances < np.inf)
        if graph.whole and is_rounded.any():
            raise too_long(graph.labels[ends[trip := int(is_rounded.argmax())]], trip)
        if not paths:
            return result
        bounds = arrays.offsets(found.lengths)
        spans = np.c_[bounds[places], bounds[places + 1]]
        return replace(result, _steps=graph.labels.at(found.steps), _spans=spans)

    planned = size or search_size(arcs, predecessors=paths)
    return solve(graph, "routes", planned, drive, _picture, draws_graph=False)


def _picture(result: Routes) -> PictureData:
    columns = result.origins, result.destinations, result.distances
    first = list(zip(*(column[:_MOST_DRAWN].tolist() for column in columns), strict=True))
    return picture_of("Trips", first=first, count=len(result.distances), reached=result.reached)
