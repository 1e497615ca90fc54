"""The kernels of `sweeps`. A sweep goes a stretch at a time, each returning the last exit met."""

from typing import NamedTuple

from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, inline, kernel


class Course(NamedTuple):
    """The order in which a shard's nodes are swept on the way down."""

    parents: Array
    first: int  # the position of the shard's first node
    direction: int  # 1 from that node on, or -1 back from the last
    exits: Array  # the parent that each leads to


@inline
def _node_at(course: Course, step: int) -> int:
    return step if course.direction > 0 else len(course.parents) - 1 - step


@inline
def _is_swept(course: Course, node: int, parent: int) -> bool:
    """Whether the parent is a node of this shard that comes earlier on the way down."""
    if course.direction > 0:
        return 0 <= parent - course.first < node
    return node < parent - course.first < len(course.parents)


@kernel
def survey(parents: Array, first: int, start: int, end: int) -> tuple[int, int]:
    """At most how many exits these nodes take, in the directions 1 and -1."""
    rising, falling, previous = 0, 0, -1
    for node in range(start, end):
        parent = parents[unsigned(node)]
        own = parent - first
        is_new = (parent >= 0) & ((parent != previous) | (own == node))
        rising += is_new & ((own < 0) | (own >= node))
        falling += is_new & ((own <= node) | (own >= len(parents)))
        previous = parent
    return rising, falling


@kernel
def list_exits(course: Course, start: int, end: int, exit_: int) -> int:
    for step in range(start, end):
        node = _node_at(course, step)
        parent = course.parents[unsigned(node)]
        is_cut = parent >= 0 and not _is_swept(course, node, parent)
        if is_cut and (exit_ < 0 or course.exits[exit_] != parent):
            exit_ += 1
            course.exits[exit_] = parent
    return exit_


@kernel
def descend(
    course: Course,
    at_root: int,
    at_exits: Array,
    growth: int,
    cells: Array,
    start: int,
    end: int,
    exit_: int,
) -> int:
    """A node gets `growth` more than its parent, unless it is a root or takes an exit."""
    for step in range(start, end):
        node = _node_at(course, step)
        parent = course.parents[unsigned(node)]
        if _is_swept(course, node, parent):
            cells[unsigned(node)] = cells[unsigned(parent - course.first)] + growth
        elif parent < 0:
            cells[unsigned(node)] = at_root
        else:
            exit_ += exit_ < 0 or course.exits[exit_] != parent
            cells[unsigned(node)] = at_exits[exit_]
    return exit_


@kernel
def ascend(course: Course, sums: Array, at_exits: Array, start: int, end: int, exit_: int) -> int:
    """Add each node's sum to its parent's or its exit's. Steps and exits count from the end."""
    last = len(course.exits) - 1
    for step in range(start, end):
        node = _node_at(course, len(sums) - 1 - step)
        parent = course.parents[unsigned(node)]
        if _is_swept(course, node, parent):
            sums[unsigned(parent - course.first)] += sums[unsigned(node)]
        elif parent >= 0:
            exit_ += exit_ < 0 or course.exits[last - exit_] != parent
            at_exits[last - exit_] += sums[unsigned(node)]
    return exit_
