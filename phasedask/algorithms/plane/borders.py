"""Which triangles of a cell are final, and which of the borders' triangles fill the gaps.

A triangle whose circle stays inside its cell holds no other cell's point, and so is final. The
corners of the others are triangulated again, all cells together. That covers the final triangles a
second time, but only within their walls: the sides that face a triangle that was not final.
"""

import math
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.plane.flips import Mesh, after, twin_of
from phasedask.algorithms.plane.predicates import Point, point
from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, frozen, inline, kernel
from phasedask.structures.search_index import lower_bound

Box = tuple[float, float, float, float]  # left, right, bottom, top. No other point is inside


class Triangles(NamedTuple):
    """Of positions in the input, each counter-clockwise from its lowest."""

    edges: Array  # the first corner in the high half, and the second in the low half
    thirds: Array


class Border(NamedTuple):
    xy: Array
    positions: Array
    walls: Array  # directed edges, as in `Triangles`


def split_off_border(mesh: Mesh, box: Box) -> tuple[Triangles, Border]:
    plane, triangles = mesh
    is_final = np.empty(len(triangles), bool)
    goes_on = np.full(len(plane.xy) + 1, len(triangles) == 0)
    walls = np.empty(3 * (len(triangles) - _mark_final(mesh, box, is_final)), np.int64)
    walls = walls[: _list_walls(mesh, is_final, goes_on, walls)].copy()
    return _chosen(mesh, is_final), Border(
        plane.xy[goes_on[:-1]], plane.positions[goes_on[:-1]], walls
    )


def outside_walls(mesh: Mesh, walls: Array) -> Triangles:
    is_wanted = mesh.triangles[:, :3].max(axis=1) < len(mesh.plane.xy)
    _flood(mesh, frozen(np.sort(walls)), is_wanted, np.empty(len(is_wanted), np.int32))
    return _chosen(mesh, is_wanted)


def _chosen(mesh: Mesh, is_chosen: Array) -> Triangles:
    count = int(np.count_nonzero(is_chosen))
    found = Triangles(np.empty(count, np.int64), np.empty(count, np.int32))
    _list_triangles(mesh, is_chosen, found)
    return found


@kernel
def _mark_final(mesh: Mesh, box: Box, is_final: Array) -> int:
    xy, triangles, count = mesh.plane.xy, mesh.triangles, 0
    for triangle in range(len(triangles)):
        a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
        is_final[triangle] = max(a, b, c) < len(xy) and _is_inside(
            point(xy, a), point(xy, b), point(xy, c), box
        )
        count += is_final[triangle]
    return count


@inline
def _is_inside(a: Point, b: Point, c: Point, box: Box) -> bool:
    """Whether the circle surely is. A doubt only passes the triangle on to the exact predicates."""
    bx, by, cx, cy = b[0] - a[0], b[1] - a[1], c[0] - a[0], c[1] - a[1]
    area, to_b, to_c = bx * cy - by * cx, bx * bx + by * by, cx * cx + cy * cy
    if area <= 1e-6 * (abs(bx * cy) + abs(by * cx)):  # beyond this, it has nine good digits
        return False
    scale = 0.5 / area
    x, y = (cy * to_b - by * to_c) * scale, (bx * to_c - cx * to_b) * scale
    error = 1e-8 * scale * ((abs(cx) + abs(cy)) * to_b + (abs(bx) + abs(by)) * to_c)
    radius = math.sqrt(x * x + y * y) + error
    across = (x - radius > box[0] - a[0]) & (x + radius < box[1] - a[0])
    return across & (y - radius > box[2] - a[1]) & (y + radius < box[3] - a[1])


@inline
def _edge(mesh: Mesh, triangle: int, side: int) -> int:
    positions, triangles = mesh.plane.positions, mesh.triangles
    start, end = triangles[triangle, after(side)], triangles[triangle, after(after(side))]
    return positions[unsigned(start)] * 2**32 + positions[unsigned(end)]


@kernel
def _list_walls(mesh: Mesh, is_final: Array, goes_on: Array, walls: Array) -> int:
    count = 0
    for triangle in range(len(is_final)):
        for side in range(0 if is_final[triangle] else 3):
            goes_on[mesh.triangles[triangle, side]] = True
            if is_final[twin_of(mesh.triangles, triangle, side)]:
                reverse = _edge(mesh, triangle, side)
                walls[count], count = (reverse & 0xFFFFFFFF) << 32 | reverse >> 32, count + 1
    return count


@inline
def _is_wall(mesh: Mesh, walls: Array, triangle: int, side: int) -> bool:
    edge = _edge(mesh, triangle, side)
    place = lower_bound(walls, 0, len(walls), edge)
    return place < len(walls) and bool(walls[place] == edge)


@kernel
def _flood(mesh: Mesh, walls: Array, is_wanted: Array, stack: Array) -> None:
    """Strike out the triangles on the inner side of a wall, and all that they lead to."""
    for start in range(len(is_wanted)):
        waiting = 0
        for side in range(3):
            if is_wanted[start] and _is_wall(mesh, walls, start, side):
                is_wanted[start], stack[0], waiting = False, start, 1
        while waiting:
            waiting -= 1
            triangle = stack[waiting]
            for side in range(3):
                other = twin_of(mesh.triangles, triangle, side)
                if is_wanted[other] and not _is_wall(mesh, walls, triangle, side):
                    is_wanted[other], stack[waiting] = False, other
                    waiting += 1


@inline
def _list_triangle(a: int, b: int, c: int, found: Triangles, slot: int) -> None:
    lowest = min(a, b, c)
    second, third = (b, c) if lowest == a else (c, a) if lowest == b else (a, b)
    found.edges[unsigned(slot)], found.thirds[unsigned(slot)] = lowest * 2**32 + second, third


@kernel
def _list_triangles(mesh: Mesh, is_chosen: Array, found: Triangles) -> None:
    positions, triangles, count = mesh.plane.positions, mesh.triangles, 0
    for triangle in range(len(triangles)):
        if is_chosen[triangle]:
            a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
            _list_triangle(positions[a], positions[b], positions[c], found, count)
            count += 1
