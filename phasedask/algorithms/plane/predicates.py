"""Exact answers to "which side of this line?" and "inside this circle?".

Each is the sign of a determinant. Floating point gives it if the value exceeds a bound on its
rounding error. Otherwise it is summed again without error, as an expansion: floats of rising size
whose bits do not overlap, so that the last has the sign of the whole (Priest 1991, Shewchuk 1997).

Nothing overflows or underflows for coordinates that are 0, or from `LEAST` to `MOST` in size. The
arithmetic must not be fused or reordered, and numba does neither unless it is asked to.
"""

from typing import NamedTuple

import numpy as np

from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, inline, outline

LEAST, MOST = 1e-60, 1e60

_TURN_ERROR, _CIRCLE_ERROR = 2.0**-50, 2.0**-48  # of the sum of the terms' sizes
_SPLITTER = 2.0**27 + 1
_ROOM = 2200  # an expansion has no more floats than float64 has exponents
_TOTAL, _LIFT, _CROSS = 0, _ROOM, 2 * _ROOM  # where each lies in the scratch array

Point = tuple[float, float]
Exact = tuple[float, float]  # a rounded number, and what rounding has lost


class Plane(NamedTuple):
    """Points by number, for one thread. The number `len(xy)` is a point at infinity."""

    xy: Array
    positions: Array  # in the input, by which ties are broken
    scratch: Array


def new_scratch() -> Array:
    return np.empty(3 * _ROOM)


@inline
def point(xy: Array, number: int) -> Point:
    return xy[unsigned(number), 0], xy[unsigned(number), 1]


@inline
def turn(a: Point, b: Point, c: Point, scratch: Array) -> float:
    """Positive if a, b, c run counter-clockwise, and 0 if they lie on a line."""
    left, right = (a[0] - c[0]) * (b[1] - c[1]), (a[1] - c[1]) * (b[0] - c[0])
    if abs(left - right) >= _TURN_ERROR * (abs(left) + abs(right)):
        return left - right
    return exact_turn(a, b, c, scratch)


@inline
def is_between(a: Point, b: Point, c: Point) -> bool:
    """For distinct points on a line: whether c lies between a and b."""
    axis = 0 if a[0] != b[0] else 1
    return (a[axis] < c[axis]) == (c[axis] < b[axis])


@inline
def is_in_circle(plane: Plane, a: int, b: int, c: int, d: int) -> bool:
    """Whether d lies in the circle of a counter-clockwise triangle. All four are distinct.

    With a corner at infinity, the circle is the open half-plane beyond the edge, and that edge.
    """
    xy, far = plane.xy, len(plane.xy)
    if max(a, b, c) == far:
        u, v = (b, c) if a == far else (c, a) if b == far else (a, b)
        return _is_beyond(point(xy, u), point(xy, v), point(xy, d), plane.scratch)
    x, y = point(xy, d)
    (ax, ay), (bx, by), (cx, cy) = point(xy, a), point(xy, b), point(xy, c)
    ax, ay, bx, by, cx, cy = ax - x, ay - y, bx - x, by - y, cx - x, cy - y
    lift_a, lift_b, lift_c = ax * ax + ay * ay, bx * bx + by * by, cx * cx + cy * cy
    value = (
        lift_a * (bx * cy - by * cx) + lift_b * (cx * ay - cy * ax) + lift_c * (ax * by - ay * bx)
    )
    size = (
        lift_a * (abs(bx * cy) + abs(by * cx))
        + lift_b * (abs(cx * ay) + abs(cy * ax))
        + lift_c * (abs(ax * by) + abs(ay * bx))
    )
    if abs(value) > _CIRCLE_ERROR * size:
        return value > 0
    return _is_exactly_in_circle(plane, a, b, c, d)


@outline
def _is_beyond(u: Point, v: Point, p: Point, scratch: Array) -> bool:
    side = turn(u, v, p, scratch)
    return side > 0 or (side == 0 and is_between(u, v, p))


@outline
def _is_exactly_in_circle(plane: Plane, a: int, b: int, c: int, d: int) -> bool:
    """Of four points on one circle, the latest in the input counts as just outside it."""
    xy, positions, scratch = plane
    origin, count = point(xy, d), 0
    for u, v, w in ((a, b, c), (b, c, a), (c, a, b)):
        x, y = _difference(xy[u, 0], origin[0]), _difference(xy[u, 1], origin[1])
        lift = _add_exact_product(scratch, _LIFT, _add_exact_product(scratch, _LIFT, 0, x, x), y, y)
        cross = _cross(scratch, _CROSS, point(xy, v), point(xy, w), origin)
        for i in range(lift):
            for j in range(cross):
                count = _add_product(
                    scratch, _TOTAL, count, scratch[_LIFT + i], scratch[_CROSS + j]
                )
    if count:
        return bool(scratch[_TOTAL + count - 1] > 0)
    latest = max(positions[a], positions[b], positions[c], positions[d])
    if latest == positions[d]:
        return False
    u, v = (b, c) if latest == positions[a] else (c, a) if latest == positions[b] else (a, b)
    return turn(point(xy, u), point(xy, v), origin, scratch) > 0


@outline
def exact_turn(a: Point, b: Point, c: Point, scratch: Array) -> float:
    """Twice the triangle's area, with the right sign and nearly all digits."""
    total = 0.0
    for i in range(_cross(scratch, _TOTAL, a, b, c) - 1, -1, -1):  # downwards, so it stays off 0
        total += scratch[_TOTAL + i]
    return total


@outline
def _cross(scratch: Array, at: int, a: Point, b: Point, c: Point) -> int:
    """Writes (a - c) x (b - c) as an expansion, and returns its length."""
    count = _add_exact_product(scratch, at, 0, _difference(a[0], c[0]), _difference(b[1], c[1]))
    return _add_exact_product(scratch, at, count, _difference(c[1], a[1]), _difference(b[0], c[0]))


@inline
def _add_exact_product(scratch: Array, at: int, count: int, left: Exact, right: Exact) -> int:
    for one in left:
        for other in right:
            if one != 0 and other != 0:
                count = _add_product(scratch, at, count, one, other)
    return count


@outline
def _add_product(scratch: Array, at: int, count: int, left: float, right: float) -> int:
    """Halves of 26 bits multiply without error, and so show what the rounded product has lost."""
    product, (a, b), (c, d) = left * right, _halves(left), _halves(right)
    lost = b * d - (((product - a * c) - b * c) - a * d)
    return _add(scratch, at, _add(scratch, at, count, lost) if lost else count, product)


@inline
def _add(scratch: Array, at: int, count: int, value: float) -> int:
    """Adds to the expansion of this length, and returns its new one. Zeros are left out."""
    kept = 0
    for i in range(count):
        value, lost = _difference(value, -scratch[unsigned(at + i)])
        scratch[unsigned(at + kept)] = lost
        kept += lost != 0
    scratch[unsigned(at + kept)] = value
    return kept + (value != 0)


@inline
def _difference(left: float, right: float) -> Exact:
    rounded = left - right
    taken = left - rounded
    return rounded, (left - (rounded + taken)) + (taken - right)


@inline
def _halves(value: float) -> Exact:
    spread = _SPLITTER * value
    high = spread - (spread - value)
    return high, value - high
