"""The convex hull.

By default threads take blocks of the points. A point that has others in all four of its quadrants
is no corner, which rules out most by comparisons alone. The rest are sorted and walked round with a
stack (Andrew's monotone chain). The corners of the blocks, and then of the shards, go on likewise.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from phasedask.algorithms.plane import incremental
from phasedask.algorithms.plane.cells import sorted_points
from phasedask.algorithms.plane.inputs import points_of
from phasedask.algorithms.plane.predicates import new_scratch, point, turn
from phasedask.engine.collections.spread import Column
from phasedask.engine.plan import Size
from phasedask.engine.run import Run, load_and_release
from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData, Sample, picture_of
from phasedask.framework.inputs import Inputs
from phasedask.framework.passes import map_blocks
from phasedask.framework.result import Result
from phasedask.framework.shard import Columns
from phasedask.framework.solve import method_name, solve
from phasedask.inputs import checks
from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, frozen, kernel

_SECONDS_PER_POINT = 1e-8
_MOST_DRAWN = 1000  # corners


@dataclass(frozen=True, eq=False, repr=False)
class Hull(Result, columns={"position": "vertices", "x": "_x", "y": "_y"}, index="corner"):
    """The result of `convex_hull`. Its table has the `position`, `x` and `y` of each corner.

    Attributes
    ----------
    vertices
        The positions of the true corners, counter-clockwise from the least (x, y).
    corners
        Their coordinates.
    trace
        The record of the run.
    """

    vertices: Array
    corners: Array
    trace: Trace

    @property
    def area(self) -> float:
        """0 if all points lie on a line."""
        x, y = (self.corners - self.corners[:1]).T
        return max(math.fsum(x[:-1] * y[1:] - y[:-1] * x[1:]) / 2, 0.0)

    @property
    def perimeter(self) -> float:
        """The way round, which for points on a line is there and back."""
        return math.fsum(np.hypot(*(self.corners - np.roll(self.corners, 1, axis=0)).T))

    @property
    def _x(self) -> Array:
        return self.corners[:, 0]

    @property
    def _y(self) -> Array:
        return self.corners[:, 1]

    def __repr__(self) -> str:
        return f"Hull({len(self.vertices)} corners, area={self.area:g})"


def convex_hull(
    points: Any,
    *,
    method: Literal["auto", "incremental"] = "auto",
    seed: int = 0,
    runner: Runner | None = None,
) -> Hull:
    """Find the corners of the least convex polygon around some points, exactly.

    Parameters
    ----------
    points
        An array of the shape (n, 2), or a frame with two columns, or with names such as x and y or
        lon and lat. Of equal points the first stands for all.
    method
        "incremental" is the randomised incremental algorithm, which is slower.
    seed
        Fixes that method's order. The result does not depend on it.
    runner
        Where and how to run.

    Returns
    -------
    Hull

    Raises
    ------
    InputError
        For a coordinate that is not a float64, or is neither 0 nor from 1e-60 to 1e60 in size.

    Examples
    --------
    >>> import phasedask as ph
    >>> hull = ph.convex_hull([[0, 0], [2, 2], [1, 0], [0, 2], [2, 0]])
    >>> hull.vertices.tolist(), hull.area
    ([0, 4, 1, 3], 4.0)
    """
    checks.choice(method, "method", ("auto", "incremental"))
    seed, given = checks.seed(seed), Inputs(runner, points)
    count = len(xy := points_of(given, points))
    size = Size(count, count * _SECONDS_PER_POINT, 32 * count)

    def drive(run: Run) -> Hull:
        ring = _by_blocks(run, xy, size) if method == "auto" else _by_facets(run, xy, seed)
        return Hull(ring.positions, ring.xy, run.trace)

    name = method_name("hull", method)
    size = size if method == "auto" else incremental.size_of(count, corners=2)
    return solve(given, name, size, drive, lambda hull: _picture(xy, hull))


class Ring(NamedTuple):
    xy: Array
    positions: Array


def _by_blocks(run: Run, points: Column, size: Size) -> Ring:
    load_and_release(run, Columns, run.split(points))
    partitions = run.plan.spread(size.seconds)
    return _around(map_blocks(run, _outline, partitions, size=1 << 17, combine=_outline_of_blocks))


def _outline(shard: Columns, block: slice) -> Ring:
    xy = frozen(shard.columns[0][block])
    kept = np.empty(len(xy) + 1, np.int32)
    kept = kept[: _list_outer(xy, kept)]
    return _around([Ring(xy[kept], kept + np.int32(shard.first + block.start))])


def _outline_of_blocks(_: Columns, rings: list[Ring]) -> Ring:
    return _around(rings)


def _around(parts: list[Ring]) -> Ring:
    """Of parts that follow one another in the input."""
    empty = Ring(np.empty((0, 2)), np.empty(0, np.int32))
    xy, positions = sorted_points(*map(np.concatenate, zip(empty, *parts, strict=True)))
    chain = np.empty(2 * len(xy) + 1, np.int32)
    chain = chain[: _walk_round(frozen(xy), new_scratch(), chain)]
    return Ring(xy[chain], positions[chain])


def _by_facets(run: Run, points: Column, seed: int) -> Ring:
    incremental.add_points(run, points, corners=2, seed=seed)
    xy, positions, following = map(np.concatenate, zip(*run.collect(_own_edges), strict=True))
    places = {position: place for place, position in enumerate(positions.tolist())}
    order = np.lexsort(xy.T[::-1])[:1].tolist()
    while len(order) < len(places):
        order.append(places[following[order[-1]]])
    return Ring(xy[order], positions[order])


def _own_edges(shard: incremental.Facets) -> tuple[Array, ...]:
    """Where each begins, the position of that point, and that of its end."""
    points, edges = shard.host, shard.final()
    if points.is_flat and points.count and shard.index == 0:
        ends = np.unique(np.lexsort(points.xy.T)[[0, -1]])
        edges = np.c_[ends, ends[::-1]]
    return points.xy[edges[:, 0]], *points.in_input[edges.T]


@kernel
def _list_outer(xy: Array, kept: Array) -> int:
    """Those that are not inside the box between four points that lie far out on the diagonals."""
    low = high = falling = rising = point(xy, 0)
    for i in range(0, len(xy), 4):
        x, y = here = point(xy, i)
        if x + y < low[0] + low[1]:
            low = here
        if x + y > high[0] + high[1]:
            high = here
        if x - y < rising[0] - rising[1]:
            rising = here
        if x - y > falling[0] - falling[1]:
            falling = here
    left, right = max(low[0], rising[0]), min(high[0], falling[0])
    bottom, top = max(low[1], falling[1]), min(high[1], rising[1])
    count = 0
    for i in range(len(xy)):
        x, y = point(xy, i)
        kept[unsigned(count)] = i
        count += not ((left < x) & (x < right) & (bottom < y) & (y < top))
    return count


@kernel
def _walk_round(xy: Array, scratch: Array, chain: Array) -> int:
    """For sorted, distinct points: along the bottom, and back along the top."""
    count, floor, last = 0, 0, len(xy) - 1
    for step in range(2 * last + 1):
        new = min(step, 2 * last - step)
        while count > floor + 1 and (
            turn(point(xy, chain[count - 2]), point(xy, chain[count - 1]), point(xy, new), scratch)
            <= 0
        ):
            count -= 1
        chain[count], count = new, count + 1
        if step == last:
            floor = count - 1
    return count - (count > 1)


def _picture(points: Any, hull: Hull) -> PictureData:
    sample = Sample(len(points), np.empty(0, np.int64))
    corners = hull.corners[:: 1 + len(hull.corners) // _MOST_DRAWN].copy()
    fields = {"count": len(hull.vertices), "corners": corners}
    return picture_of("Outline", sample=sample, xy=sample.of(points), **fields)
