"""The Delaunay triangulation: no point lies inside the circle through a triangle's corners."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from phasedask.algorithms.plane import incremental
from phasedask.algorithms.plane.borders import Triangles
from phasedask.algorithms.plane.cells import SECONDS_PER_POINT, Found, by_cells
from phasedask.algorithms.plane.inputs import points_of
from phasedask.algorithms.plane.locating import Locator
from phasedask.algorithms.plane.neighbours import neighbours_of
from phasedask.algorithms.plane.places import places_in
from phasedask.engine.collections.fetching import computed
from phasedask.engine.plan import Size
from phasedask.engine.run import Run, load_and_release
from phasedask.engine.runner import Runner
from phasedask.engine.step import Rebuilt
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData, picture_of
from phasedask.errors import InputError
from phasedask.framework.inputs import Inputs, has_index, survey_of
from phasedask.framework.result import Result
from phasedask.framework.shard import Columns, Shard
from phasedask.framework.solve import method_name, solve
from phasedask.framework.stages.sorted_rows import Rows, Sorted
from phasedask.framework.stages.sorting import sort
from phasedask.framework.table import Table
from phasedask.graph.graph import Graph
from phasedask.inputs import arrays, checks, indexes
from phasedask.inputs.containers import as_array
from phasedask.structures.jit import Array, as_input

_MOST_DRAWN = 1500  # points


@dataclass(frozen=True, eq=False, repr=False)
class Triangulation(Result):
    """The result of `delaunay`. Its table has the corners `a`, `b` and `c` of each triangle.

    For points in a Dask collection its arrays are Dask arrays, which its three methods fetch.

    Attributes
    ----------
    points
        A copy of the input, as float64.
    simplices
        A row of three positions for each triangle, counter-clockwise from the lowest. The rows
        rise. There is none if all points lie on a line.
    trace
        The record of the run.
    """

    points: Array
    simplices: Array
    trace: Trace
    _index: indexes.Survey | None = None  # of the frame that the points came in

    @cached_property
    def neighbors(self) -> Array:
        """The triangle opposite each corner, or -1. They are found when they are first used."""
        return neighbours_of(self.simplices)

    def find_simplex(self, points: Any) -> Array:
        """For each place a triangle that holds it, perhaps on its edge, or -1.

        Parameters
        ----------
        points
            The places, as for `interpolate`.

        Examples
        --------
        >>> import phasedask as ph
        >>> ph.delaunay([[0, 0], [4, 0], [0, 4]]).find_simplex([[1, 1], [2, 2], [3, 3]]).tolist()
        [0, 0, -1]
        """
        asked, shape = places_in(points)
        return self._locator.triangles(asked).reshape(shape)

    def interpolate(self, values: Any, points: Any) -> Array:
        """Linearly within each triangle, and NaN outside the hull.

        A place that only rounding puts outside counts as on the hull. A corner's missing value
        does not reach the other corners, or the edge between them.

        Parameters
        ----------
        values
            A number, or a row of numbers, for each of the triangulated points, in their order.
        points
            Where to interpolate: an array of any shape that ends in 2, a frame, or a tuple `(x, y)`
            of arrays that broadcast, such as a meshgrid. The result has the places' shape. Two rows
            of two numbers are always two places. A place with NaN is outside.

        Examples
        --------
        >>> import phasedask as ph
        >>> mesh = ph.delaunay([[0, 0], [4, 0], [0, 4]])
        >>> mesh.interpolate([0, 8, 4], [[1, 1], [3, 3]]).tolist()
        [3.0, nan]
        >>> mesh.interpolate([0, 8, 4], ([0, 1, 2], [[0], [2]])).tolist()
        [[0.0, 2.0, 4.0], [2.0, 4.0, 6.0]]
        """
        known = as_array(values := computed(values), "values")
        if has_index(values):
            indexes.compare_orders(survey_of(values), "values", self._index, "points")
        asked, shape = places_in(points)
        if known.dtype.kind not in "biufc" or known.shape[:1] != (len(self.points),):
            wanted = f"numbers for {len(self.points):,} points"
            raise InputError(f"values must hold {wanted}, not {known.dtype} of shape {known.shape}")
        plain = np.complex128 if known.dtype.kind == "c" else np.float64
        rows = as_input(known, plain).reshape(len(known), math.prod(known.shape[1:]))
        found = self._locator.interpolated(rows.view(np.float64), asked).view(plain)
        return found.reshape(shape + known.shape[1:]).astype(
            np.result_type(known, plain), copy=False
        )

    def to_graph(self) -> Graph:
        """The edges as an undirected graph on all positions, weighted by their lengths.

        Examples
        --------
        >>> import phasedask as ph
        >>> graph = ph.delaunay([[0, 0], [3, 0], [0, 4]]).to_graph()
        >>> ph.shortest_paths(graph, 1).distances.tolist()
        [3.0, 0.0, 5.0]
        """
        xy, simplices, neighbours = self._here
        triangles, sides = np.nonzero(neighbours < np.arange(len(simplices))[:, None])
        u, v = (simplices[triangles, (sides + step) % 3] for step in (1, 2))
        lengths = np.hypot(*(xy[u] - xy[v]).T)
        return Graph.from_edges(u, v, lengths, directed=False, nodes=range(len(xy)))

    @cached_property
    def _here(self) -> tuple[Array, Array, Array]:
        """Kernels index with these, so they are copies that the user cannot change."""
        xy, simplices = np.array(computed(self.points)), np.array(computed(self.simplices))
        if simplices.min(initial=0) < 0 or simplices.max(initial=-1) >= len(xy):
            raise InputError("simplices have been changed, and name a point that is not there")
        return xy, simplices, neighbours_of(simplices)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(*self._here)

    def __getstate__(self) -> dict[str, Any]:
        """The locator is found again, and so is no part of the stored format."""
        return {name: field for name, field in vars(self).items() if name != "_locator"}

    def _table(self) -> Table:
        columns = {name: self.simplices[:, corner] for corner, name in enumerate("abc")}
        return Table("triangle", len(self.simplices), columns)

    def __repr__(self) -> str:
        return f"Triangulation({len(self.simplices)} triangles of {len(self.points)} points)"


def delaunay(
    points: Any,
    *,
    method: Literal["auto", "incremental"] = "auto",
    seed: int = 0,
    runner: Runner | None = None,
) -> Triangulation:
    """Find the Delaunay triangulation of some points, exactly.

    Parameters
    ----------
    points
        An array or a frame, as for `convex_hull`. Of equal points the first stands for all. Of four
        on one circle, the last counts as just outside it.
    method
        "incremental" is the randomised incremental algorithm, which is slower.
    seed
        Fixes that method's order. The result does not depend on it.
    runner
        Where and how to run.

    Returns
    -------
    Triangulation

    Raises
    ------
    InputError
        For a coordinate that is not a float64, or is neither 0 nor from 1e-60 to 1e60 in size.

    Examples
    --------
    >>> import phasedask as ph
    >>> ph.delaunay([[0, 0], [1, 0], [0, 1], [1, 1]]).simplices.tolist()
    [[0, 1, 2], [1, 3, 2]]
    """
    checks.choice(method, "method", ("auto", "incremental"))
    seed, given = checks.seed(seed), Inputs(runner, points)
    count = len(xy := points_of(given, points))
    framed = xy if given.is_spread else points
    index = survey_of(framed) if has_index(framed) else None
    size = Size(count, count * SECONDS_PER_POINT, 130 * count)

    def drive(run: Run) -> Triangulation:
        load_and_release(run, Columns, run.split(xy), but=None if method == "auto" else xy)
        kept = run.column(_own_points) if given.is_spread else np.array(xy)
        counts: list[Any]
        if method == "auto":
            counts = by_cells(run, count)
        else:
            incremental.add_points(run, xy, corners=3, seed=seed)
            counts = run.collect(_keep_final)
        sort(run, sum(counts), partial(_by_corners, arrays.offsets(counts)), _keep_simplices)
        return Triangulation(kept, run.column(np.asarray), run.trace, index)

    size = size if method == "auto" else incremental.size_of(count, corners=3)
    return solve(given, method_name("delaunay", method), size, drive, _picture)


def _own_points(shard: Columns) -> Array:
    return shard.columns[0]


def _keep_final(shard: incremental.Facets) -> Rebuilt:
    corners = shard.host.in_input[shard.final()]
    turned = (corners.argmin(axis=1)[:, None] + np.arange(3)) % 3
    a, b, c = np.take_along_axis(corners, turned, axis=1).T
    return Rebuilt(Found(shard, [Triangles(a.astype(np.int64) << 32 | b, c)]), len(corners))


def _by_corners(firsts: Array, shard: Found) -> Rows:
    edges, thirds = shard.triangles
    del shard.triangles  # so that the sort can free them
    return Rows([edges], [thirds], int(firsts[shard.index]))


def _keep_simplices(_: Shard, rows: Sorted) -> Rebuilt:
    simplices = np.empty((len(rows.positions), 3), np.int32)
    np.right_shift(rows.keys[0], 32, out=simplices[:, 0], casting="unsafe")
    simplices[:, 1], simplices[:, 2] = rows.keys[0], rows.columns[0]
    return Rebuilt(simplices)


def _picture(mesh: Triangulation) -> PictureData:
    """Of many points, only the triangles around the first one."""
    xy, simplices = mesh.points, mesh.simplices
    if len(xy) > _MOST_DRAWN:
        away = np.abs(xy[:: 1 + len(xy) // 20_000] - xy[0]).max(axis=1)
        reach = np.quantile(away, _MOST_DRAWN / len(xy))
        near = np.flatnonzero((xy[:, 0] >= xy[0, 0] - reach) & (xy[:, 0] <= xy[0, 0] + reach))
        near = near[np.abs(xy[near, 1] - xy[0, 1]) <= reach][: 2 * _MOST_DRAWN]
        simplices = simplices[
            arrays.mask_of(near, len(xy))[simplices[:, 0]].nonzero()[0][: 6 * _MOST_DRAWN]
        ]
    return picture_of("Mesh", corners=xy[simplices], count=len(mesh.simplices), points=len(xy))
