"""The triangle that holds each of some points, found by walking from that of the point before."""

from functools import partial

import numpy as np

from phasedask.algorithms.plane.flips import after, ranks_of, snake_order
from phasedask.algorithms.plane.predicates import exact_turn, new_scratch, point, turn
from phasedask.engine.threads import shares, thread_map
from phasedask.structures.jit import Array, as_input, kernel


def locate(xy: Array, simplices: Array, neighbours: Array, asked: Array) -> Array:
    """-1 outside the hull."""
    found = np.full(len(asked), -1, np.int32)
    if len(simplices):
        order = snake_order(*(ranks_of(axis.argsort()) for axis in asked.T), in_rounds=False)
        walk = partial(
            _walk, as_input(xy), as_input(simplices), as_input(neighbours), as_input(asked)
        )
        thread_map(lambda cut: walk(order[cut], new_scratch(), found), shares(len(asked)))
    return found


def shares_of_corners(xy: Array, corners: Array, asked: Array) -> Array:
    """The barycentric coordinates of points, each in the triangle with these `corners`."""
    areas = np.empty((len(asked), 3))
    _opposite_areas(as_input(xy), as_input(corners), as_input(asked), new_scratch(), areas)
    return areas / areas.sum(axis=1, keepdims=True)


@kernel
def _walk(
    xy: Array,
    simplices: Array,
    neighbours: Array,
    asked: Array,
    order: Array,
    scratch: Array,
    found: Array,
) -> None:
    at = 0
    for number in order:
        goal, side = point(asked, number), 0
        while side < 3:
            start, end = simplices[at, after(side)], simplices[at, after(after(side))]
            if turn(point(xy, start), point(xy, end), goal, scratch) >= 0:
                side += 1
            elif neighbours[at, side] >= 0:
                at, side = neighbours[at, side], 0
            else:
                break
        found[number] = at if side == 3 else -1


@kernel
def _opposite_areas(xy: Array, corners: Array, asked: Array, scratch: Array, areas: Array) -> None:
    for i in range(len(asked)):
        for side in range(3):
            start = point(xy, corners[i, after(side)])
            end = point(xy, corners[i, after(after(side))])
            areas[i, side] = exact_turn(start, end, point(asked, i), scratch)
