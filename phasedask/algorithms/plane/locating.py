"""The triangle that holds each of some places, found by walking from that of the place before."""

from functools import partial
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.plane.flips import after, ranks_of, snake_order
from phasedask.algorithms.plane.predicates import Point, exact_turn, new_scratch, point, turn
from phasedask.engine.threads import shares, thread_map
from phasedask.structures.jit import Array, as_input, inline, kernel, outline

_ROUNDING = 2.0**-46  # of a triangle's largest coordinate: what some dozens of steps may lose


class Mesh(NamedTuple):
    xy: Array
    simplices: Array
    neighbours: Array


def locate(xy: Array, simplices: Array, neighbours: Array, asked: Array) -> Array:
    """-1 outside the hull."""
    return _walked(Mesh(xy, simplices, neighbours), asked, np.empty((0, 3)))


def shares_of_corners(
    xy: Array, simplices: Array, neighbours: Array, asked: Array
) -> tuple[Array, Array]:
    """Each place's triangle and its barycentric coordinates, also within rounding of the hull."""
    weights = np.empty((len(asked), 3))
    return _walked(Mesh(xy, simplices, neighbours), asked, weights), weights


def _walked(mesh: Mesh, asked: Array, weights: Array) -> Array:
    found = np.full(len(asked), -1, np.int32)
    if len(mesh.simplices):
        order = snake_order(*(ranks_of(axis.argsort()) for axis in asked.T), in_rounds=False)
        walk = partial(_walk, Mesh(*map(as_input, mesh)), as_input(asked))
        thread_map(lambda cut: walk(order[cut], new_scratch(), found, weights), shares(len(asked)))
    return found


@kernel
def _walk(
    mesh: Mesh, asked: Array, order: Array, scratch: Array, found: Array, weights: Array
) -> None:
    at = 0
    for number in order:
        goal, side = point(asked, number), 0
        while side < 3:
            start, end = _ends(mesh, at, side)
            if turn(start, end, goal, scratch) >= 0:
                side += 1
            elif mesh.neighbours[at, side] >= 0:
                at, side = mesh.neighbours[at, side], 0
            else:
                break
        found[number] = at if side == 3 else -1
        if len(weights) and side == 3:
            _share_by_areas(mesh, at, goal, scratch, weights[number])
        elif len(weights):
            found[number] = _share_on_hull(mesh, at, side, goal, scratch, weights[number])


@inline
def _ends(mesh: Mesh, at: int, side: int) -> tuple[Point, Point]:
    """Of the edge opposite this corner, counter-clockwise."""
    start, end = mesh.simplices[at, after(side)], mesh.simplices[at, after(after(side))]
    return point(mesh.xy, start), point(mesh.xy, end)


@inline
def _share_by_areas(mesh: Mesh, at: int, goal: Point, scratch: Array, weights: Array) -> None:
    for side in range(3):
        start, end = _ends(mesh, at, side)
        weights[side] = exact_turn(start, end, goal, scratch)
    total = weights[0] + weights[1] + weights[2]
    for side in range(3):
        weights[side] /= total


@outline
def _share_on_hull(
    mesh: Mesh, at: int, side: int, goal: Point, scratch: Array, weights: Array
) -> int:
    """For a goal beyond this edge of the hull. Returns the triangle that it nearly touches, or -1.

    The hull may run straight on, so the edge beside the goal can be a later or an earlier one.
    """
    came = 0
    while True:
        (start, end), apex = _ends(mesh, at, side), point(mesh.xy, mesh.simplices[at, side])
        slack_x = _ROUNDING * max(abs(start[0]), abs(end[0]), abs(apex[0]), abs(goal[0]))
        slack_y = _ROUNDING * max(abs(start[1]), abs(end[1]), abs(apex[1]), abs(goal[1]))
        dx, dy = end[0] - start[0], end[1] - start[1]
        if abs(turn(start, end, goal, scratch)) > slack_x * abs(dy) + slack_y * abs(dx):
            return -1
        # It is measured along the axis on which rounding matters less.
        axis = 0 if abs(dx) * slack_y >= abs(dy) * slack_x else 1
        part = (goal[axis] - start[axis]) / (end[axis] - start[axis])
        step = int(part > 1) - int(part < 0)
        part = min(max(part, 0.0), 1.0)
        off_x, off_y = goal[0] - start[0] - part * dx, goal[1] - start[1] - part * dy
        if abs(off_x) <= 2 * slack_x and abs(off_y) <= 2 * slack_y:
            weights[side], weights[after(side)], weights[after(after(side))] = 0, 1 - part, part
            return at
        if step == 0 or step == -came:
            return -1
        (at, side), came = _along_hull(mesh, at, side, step), step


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
