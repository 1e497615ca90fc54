"""One thread's triangulation: each point splits the triangle that holds it, and edges are flipped.

Beyond each edge of the hull lies a triangle with a corner at infinity, so that a point outside is
no special case. Points come in rounds of growing size, drawn at random, which keeps the flips few.
Within a round they snake through the plane, which keeps the walk to the next one short.
"""

import math
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.plane.predicates import Plane, is_in_circle, new_scratch, point, turn
from phasedask.structures.bits import scramble, trailing_zeros, unsigned
from phasedask.structures.jit import Array, frozen, inline, kernel

_TWINS = 4  # a triangle's row has its corners, and from here the twin of the side opposite each
_ROUND_BITS = 3  # each round has 2**3 times as many points as the one before


class Mesh(NamedTuple):
    """Side k of triangle t has the number 4 t + k. There is no triangle if all lie on a line."""

    plane: Plane
    triangles: Array


def snake_order(x_ranks: Array, y_ranks: Array, *, in_rounds: bool) -> Array:
    """Ranks in place of coordinates keep clusters and mixed scales from crowding into one row."""
    keys = np.empty(len(x_ranks), np.int64)
    _snake_keys(x_ranks, y_ranks, in_rounds, keys)
    return keys.argsort()


def ranks_of(order: Array) -> Array:
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order))
    return ranks


def triangulate(xy: Array, positions: Array, by_y: Array) -> Mesh:
    """Of distinct points that are sorted by x. `by_y` are the indices that sort them by y."""
    count = len(xy)
    order = snake_order(np.arange(count), ranks_of(by_y), in_rounds=True)
    plane = Plane(frozen(xy.take(order, axis=0)), frozen(positions[order]), new_scratch())
    if (third := first_off_the_line(plane)) == count:
        return Mesh(plane, np.empty((0, 8), np.int32))
    triangles = np.empty((2 * count - 2, 8), np.int32)
    _insert_all(plane, third, triangles, np.empty(2 * count, np.int32))
    return Mesh(plane, triangles)


@kernel
def _snake_keys(x_ranks: Array, y_ranks: Array, in_rounds: bool, keys: Array) -> None:
    count = len(keys)
    for i in range(count):
        rarity = trailing_zeros(scramble(count, i) | 1 << 30) // _ROUND_BITS * in_rounds
        rows = 1 + int(math.sqrt(count >> (_ROUND_BITS * rarity))) // 3
        row = int(y_ranks[i] * (rows / count))
        along = count - x_ranks[i] if row & 1 else x_ranks[i]
        keys[i] = (15 - rarity) << 56 | (rows - row if rarity & 1 else row) << 32 | along


@kernel
def first_off_the_line(plane: Plane) -> int:
    """Through the first two points. The number of points if there is none."""
    xy = plane.xy
    for third in range(2, len(xy)):
        if turn(point(xy, 0), point(xy, 1), point(xy, third), plane.scratch) != 0:
            return third
    return len(xy)


@kernel
def _insert_all(plane: Plane, third: int, triangles: Array, stack: Array) -> None:
    """At first there are just the two half-planes beside the edge from point 0 to point 1."""
    xy, far = plane.xy, len(plane.xy)
    _set(triangles, 0, 0, 1, far)
    _set(triangles, 1, 1, 0, far)
    for triangle, other in ((0, 5), (1, 4), (2, 6)):
        _join(triangles, triangle, other)
    holder = 0 if turn(point(xy, 0), point(xy, 1), point(xy, third), plane.scratch) > 0 else 1
    for step in range(2, far):
        new = third if step == 2 else step - (step <= third)
        if step > 2:
            holder = _locate(plane, triangles, holder, new)
        _split(triangles, holder, 2 * step - 2, new)
        stack[0], stack[1], stack[2], waiting = holder, 2 * step - 2, 2 * step - 1, 3
        while waiting:
            waiting -= 1
            triangle = stack[unsigned(waiting)]
            twin = triangles[unsigned(triangle), _TWINS]
            a, b = triangles[unsigned(triangle), 1], triangles[unsigned(triangle), 2]
            if is_in_circle(plane, triangles[unsigned(twin >> 2), unsigned(twin & 3)], b, a, new):
                _flip(triangles, triangle, twin)
                stack[unsigned(waiting + 1)] = twin >> 2
                waiting += 2


@inline
def _locate(plane: Plane, triangles: Array, at: int, new: int) -> int:
    """Walk across any side that has the point beyond it. Among Delaunay triangles that ends."""
    xy, far = plane.xy, len(plane.xy)
    for k in range(3):
        if triangles[unsigned(at), k] == far:
            at = triangles[unsigned(at), _TWINS + k] >> 2
            break
    goal = point(xy, new)
    while True:
        row = unsigned(at)
        if max(triangles[row, 0], triangles[row, 1], triangles[row, 2]) == far:
            return at
        a = point(xy, triangles[row, 0])
        b = point(xy, triangles[row, 1])
        c = point(xy, triangles[row, 2])
        if turn(b, c, goal, plane.scratch) < 0:
            at = triangles[row, _TWINS] >> 2
        elif turn(c, a, goal, plane.scratch) < 0:
            at = triangles[row, _TWINS + 1] >> 2
        elif turn(a, b, goal, plane.scratch) < 0:
            at = triangles[row, _TWINS + 2] >> 2
        else:
            return at


@inline
def _split(triangles: Array, triangle: int, free: int, new: int) -> None:
    """Into three with `new` as their first corner. One without area is flipped away at once."""
    a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
    _join(triangles, 4 * free, triangles[triangle, _TWINS + 1])
    _join(triangles, 4 * free + 4, triangles[triangle, _TWINS + 2])
    _set(triangles, triangle, new, b, c)
    _set(triangles, free, new, c, a)
    _set(triangles, free + 1, new, a, b)
    _join(triangles, 4 * triangle + 1, 4 * free + 2)
    _join(triangles, 4 * free + 1, 4 * free + 6)
    _join(triangles, 4 * free + 5, 4 * triangle + 2)


@inline
def _flip(triangles: Array, triangle: int, twin: int) -> None:
    """(p, a, b) and (q, b, a) become (p, a, q) and (p, q, b)."""
    other, k = twin >> 2, twin & 3
    first, second = unsigned(triangle), unsigned(other)
    p, b, q = triangles[first, 0], triangles[first, 2], triangles[second, unsigned(k)]
    beyond_aq = triangles[second, unsigned(_TWINS + after(k))]
    beyond_qb = triangles[second, unsigned(_TWINS + after(after(k)))]
    _join(triangles, 4 * other + 1, triangles[first, _TWINS + 1])
    _join(triangles, 4 * triangle, beyond_aq)
    _join(triangles, 4 * other, beyond_qb)
    _join(triangles, 4 * triangle + 1, 4 * other + 2)
    triangles[first, 2] = q
    _set(triangles, other, p, q, b)


@inline
def after(corner: int) -> int:
    return (1 << corner) & 3


@inline
def twin_of(triangles: Array, triangle: int, side: int) -> int:
    """The triangle beyond."""
    return triangles[unsigned(triangle), unsigned(_TWINS + side)] >> 2


@inline
def _set(triangles: Array, triangle: int, a: int, b: int, c: int) -> None:
    (
        triangles[unsigned(triangle), 0],
        triangles[unsigned(triangle), 1],
        triangles[unsigned(triangle), 2],
    ) = a, b, c


@inline
def _join(triangles: Array, side: int, twin: int) -> None:
    triangles[unsigned(side >> 2), unsigned(_TWINS + (side & 3))] = twin
    triangles[unsigned(twin >> 2), unsigned(_TWINS + (twin & 3))] = side
