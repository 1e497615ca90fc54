"""The triangle that holds each of some places, and the value there.

A walk towards the place begins at the triangle of the place before if that is near, as it is in a
grid, and otherwise at a seed from a coarse grid. Among long thin triangles a walk can take any
number of steps. So one that is not soon over gives way to a search of the `separators`.
"""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.plane.flips import after
from phasedask.algorithms.plane.predicates import Point, exact_turn, new_scratch, point, turn
from phasedask.algorithms.plane.separators import (
    NO_SEPARATORS,
    Separators,
    separators_of,
    triangle_near,
)
from phasedask.engine.threads import thread_map
from phasedask.structures.bits import INT64_MAX, prefetch, unsigned
from phasedask.structures.jit import Array, as_input, inline, kernel, outline

_ROUNDING = 2.0**-46  # of a triangle's largest coordinate: what some dozens of steps may lose
_LEAST_SHARE = 1e-12  # of a corner, which is more than rounding gives it on the opposite edge
_THIN = 2.0**-8  # of its box, below which a triangle's rounded areas would lose too many digits
_BLOCK = 1 << 15  # places. Each block's walks begin afresh, so threads do not change the result
_MOST_STEPS, _FEW_STEPS = 32, 4  # of a walk, and of one after a walk that was too long
_AHEAD = 16
_OUTSIDE, _LOST = -1, -2

_separating = threading.Lock()


class Mesh(NamedTuple):
    xy: Array
    simplices: Array
    neighbours: Array
    low: Point  # the corners of its box
    high: Point
    seeds: (
        Array  # a triangle for each cell of that box: one in it, or else that of a cell beside it
    )


class Locator:
    def __init__(self, xy: Array, simplices: Array, neighbours: Array) -> None:
        xy, simplices, neighbours = map(as_input, (xy, simplices, neighbours))
        columns = xy.T if len(xy) else np.zeros((2, 1))
        low, high = ((float(end(columns[0])), float(end(columns[1]))) for end in (np.min, np.max))
        seeds = np.full((1 + math.isqrt(len(simplices) // 2),) * 2, -1, np.int32)
        self._mesh = Mesh(xy, simplices, neighbours, low, high, seeds)
        self._separators = NO_SEPARATORS  # until a walk is too long
        _sow(self._mesh)

    def triangles(self, places: Array) -> Array:
        """-1 outside the hull."""
        found = np.empty(len(places), np.int32)
        _each_block(lambda cut: self._locate(places[cut], found[cut], np.empty((0, 3))), places)
        return found

    def interpolated(self, values: Array, places: Array) -> Array:
        """From a row of float64 for each point, one for each place."""
        blended = np.empty((len(places), values.shape[1]))

        def interpolate(cut: slice) -> None:
            count = len(asked := places[cut])
            self._locate(asked, found := np.empty(count, np.int32), shares := np.empty((count, 3)))
            _blend(self._mesh.simplices, values, found, shares, blended[cut])

        _each_block(interpolate, places)
        return blended

    def _locate(self, places: Array, found: Array, shares: Array) -> None:
        while not _locate(self._mesh, self._separators, places, new_scratch(), found, shares):
            with _separating:
                if self._separators is NO_SEPARATORS:
                    self._separators = separators_of(*self._mesh[:3])


def _each_block(do: Callable[[slice], Any], places: Array) -> None:
    thread_map(do, (slice(first, first + _BLOCK) for first in range(0, len(places), _BLOCK)))


@inline
def _cell_of(mesh: Mesh, place: Point) -> tuple[int, int]:
    """Of one in the box."""
    low, high, side = mesh.low, mesh.high, len(mesh.seeds)
    row = int((place[1] - low[1]) * (side / (high[1] - low[1])))
    column = int((place[0] - low[0]) * (side / (high[0] - low[0])))
    return min(row, side - 1), min(column, side - 1)


@kernel
def _sow(mesh: Mesh) -> None:
    is_flat = mesh.low[0] == mesh.high[0] or mesh.low[1] == mesh.high[1]
    for triangle in range(0 if is_flat else len(mesh.simplices)):
        (a, b), c = _ends(mesh, triangle, 0), point(mesh.xy, mesh.simplices[triangle, 0])
        centre = (a[0] + b[0] + c[0]) / 3, (a[1] + b[1] + c[1]) / 3
        mesh.seeds[_cell_of(mesh, _into_box(mesh, centre))] = triangle
    for row in range(len(mesh.seeds)):
        seed = max(mesh.seeds[max(row - 1, 0), 0], 0)
        for column in range(len(mesh.seeds)):
            if mesh.seeds[row, column] < 0:
                mesh.seeds[row, column] = seed
            seed = mesh.seeds[row, column]


@inline
def _into_box(mesh: Mesh, place: Point) -> Point:
    low, high = mesh.low, mesh.high
    return min(max(place[0], low[0]), high[0]), min(max(place[1], low[1]), high[1])


@inline
def _is_near_box(mesh: Mesh, place: Point, axis: int) -> bool:
    low, high = mesh.low[axis], mesh.high[axis]
    slack = 4 * _ROUNDING * max(abs(low), abs(high))
    return low < high and low - slack <= place[axis] <= high + slack


@kernel
def _locate(
    mesh: Mesh, separators: Separators, places: Array, scratch: Array, found: Array, shares: Array
) -> bool:
    """With `shares`, also the barycentric coordinates, and within rounding of the hull is inside.

    Returns False if it needs separators, and has none.
    """
    at, row, column, most = 0, -2, -2, _MOST_STEPS
    for number in range(len(places)):
        goal, found[number] = point(places, number), _OUTSIDE
        if not (
            len(mesh.simplices) and _is_near_box(mesh, goal, 0) and _is_near_box(mesh, goal, 1)
        ):
            continue
        cell = _cell_of(mesh, _into_box(mesh, goal))
        if max(abs(cell[0] - row), abs(cell[1] - column)) > 1:
            at = mesh.seeds[cell]
        (row, column), steps, most = cell, most, _MOST_STEPS
        while True:
            at, found[number] = _walk(mesh, at, goal, steps, scratch, shares, number)
            if found[number] != _LOST:
                break
            if len(separators.edges) == 0:
                return False
            at = triangle_near(separators, mesh.xy, _into_box(mesh, goal), scratch)
            steps, most = INT64_MAX, _FEW_STEPS
    return True


@inline
def _walk(
    mesh: Mesh, at: int, goal: Point, steps: int, scratch: Array, shares: Array, number: int
) -> tuple[int, int]:
    """Returns where it has stopped, and the goal's triangle, or else `_OUTSIDE` or `_LOST`."""
    xy, simplices, neighbours = mesh.xy, mesh.simplices, mesh.neighbours
    for _ in range(steps):
        own = unsigned(at)
        a, b = point(xy, simplices[own, 0]), point(xy, simplices[own, 1])
        c = point(xy, simplices[own, 2])
        areas = turn(b, c, goal, scratch), turn(c, a, goal, scratch), turn(a, b, goal, scratch)
        if min(areas[0], areas[1], areas[2]) >= 0:
            if len(shares):
                _share_by_areas(a, b, c, goal, areas, scratch, shares[unsigned(number)])
            return at, at
        if min(neighbours[own, 0], neighbours[own, 1], neighbours[own, 2]) < 0:
            for side in range(3):
                if areas[side] < 0 and neighbours[own, side] < 0:
                    if len(shares) == 0:
                        return at, _OUTSIDE
                    return at, _share_on_hull(mesh, at, side, goal, steps, scratch, shares[number])
        at = neighbours[own, unsigned((areas[0] >= 0) * (1 + (areas[1] >= 0)))]
        for side in range(3):  # triangles lie anywhere, and one of these may well be next
            prefetch(simplices, 3 * neighbours[unsigned(at), side])
            prefetch(neighbours, 3 * neighbours[unsigned(at), side])
    return at, _LOST


@inline
def _ends(mesh: Mesh, at: int, side: int) -> tuple[Point, Point]:
    """Of the edge opposite this corner, counter-clockwise."""
    start, end = mesh.simplices[at, after(side)], mesh.simplices[at, after(after(side))]
    return point(mesh.xy, start), point(mesh.xy, end)


@inline
def _share_by_areas(
    a: Point,
    b: Point,
    c: Point,
    goal: Point,
    areas: tuple[float, float, float],
    scratch: Array,
    shares: Array,
) -> None:
    width = max(a[0], b[0], c[0]) - min(a[0], b[0], c[0])
    height = max(a[1], b[1], c[1]) - min(a[1], b[1], c[1])
    if areas[0] + areas[1] + areas[2] < _THIN * width * height:
        first, second = exact_turn(b, c, goal, scratch), exact_turn(c, a, goal, scratch)
        areas = first, second, exact_turn(a, b, goal, scratch)
    total = areas[0] + areas[1] + areas[2]
    shares[0], shares[1], shares[2] = areas[0] / total, areas[1] / total, areas[2] / total


@outline
def _share_on_hull(
    mesh: Mesh, at: int, side: int, goal: Point, steps: int, scratch: Array, shares: Array
) -> int:
    """For a goal beyond this edge of the hull. Returns the triangle that it nearly touches, if any.

    The hull may run straight on, so the edge beside the goal can be a later or an earlier one.
    """
    came = 0
    for _ in range(steps):
        (start, end), apex = _ends(mesh, at, side), point(mesh.xy, mesh.simplices[at, side])
        slack_x = _ROUNDING * max(abs(start[0]), abs(end[0]), abs(apex[0]), abs(goal[0]))
        slack_y = _ROUNDING * max(abs(start[1]), abs(end[1]), abs(apex[1]), abs(goal[1]))
        dx, dy = end[0] - start[0], end[1] - start[1]
        if abs(turn(start, end, goal, scratch)) > slack_x * abs(dy) + slack_y * abs(dx):
            return _OUTSIDE
        # It is measured along the axis on which rounding matters less.
        axis = 0 if abs(dx) * slack_y >= abs(dy) * slack_x else 1
        part = (goal[axis] - start[axis]) / (end[axis] - start[axis])
        step = int(part > 1) - int(part < 0)
        part = min(max(part, 0.0), 1.0)
        off_x, off_y = goal[0] - start[0] - part * dx, goal[1] - start[1] - part * dy
        if abs(off_x) <= 2 * slack_x and abs(off_y) <= 2 * slack_y:
            shares[side], shares[after(side)], shares[after(after(side))] = 0, 1 - part, part
            return at
        if step == 0 or step == -came:
            return _OUTSIDE
        (at, side), came = _along_hull(mesh, at, side, step), step
    return _LOST


@inline
def _along_hull(mesh: Mesh, at: int, side: int, step: int) -> tuple[int, int]:
    """The next edge of the hull, or for -1 the one before, by turning about their common corner."""
    while True:
        side = after(side) if step > 0 else after(after(side))
        if mesh.neighbours[at, side] < 0:
            return at, side
        left, at, side = at, mesh.neighbours[at, side], 0
        while mesh.neighbours[at, side] != left:
            side += 1


@kernel
def _blend(simplices: Array, values: Array, found: Array, shares: Array, blended: Array) -> None:
    for number in range(len(found)):
        if found[number] < 0:
            blended[number] = math.nan
            continue
        soon = unsigned(max(found[min(number + _AHEAD, len(found) - 1)], 0))
        for corner in range(3):
            prefetch(values, simplices[soon, corner] * values.shape[1])
        a, b, c = simplices[unsigned(found[number])]
        for column in range(values.shape[1]):
            blended[number, column] = (
                _part(shares[number, 0], values[unsigned(a), column])
                + _part(shares[number, 1], values[unsigned(b), column])
                + _part(shares[number, 2], values[unsigned(c), column])
            )


@inline
def _part(share: float, value: float) -> float:
    """A missing value with next to no share is left out."""
    return share * value if share >= _LEAST_SHARE or math.isfinite(value) else 0.0
