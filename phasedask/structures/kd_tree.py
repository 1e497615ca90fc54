"""A k-d tree for the largest value among the points that lie below a given one in four ways.

A range tree in four dimensions would take O(n log³ n) space. This takes O(n), and a query at most
O(n^¾) time. It tries the child with the larger peak first and skips nodes that cannot beat what it
has, which on the benchmark's inputs leaves far less.

Nodes form a binary heap with its root at 1. Each level halves its points by the next coordinate.
Values are kept apart from the shape, so that one tree can carry several sets of them.
"""

from typing import NamedTuple

import numpy as np

from phasedask.structures.bits import trailing_zeros, unsigned
from phasedask.structures.jit import Array, frozen, inline, outline

DIMENSIONS = 4
_LEAF = 32  # the most points in one
_FAR = 2**31 - 1  # where the points lie that fill the last leaves


class KdTree(NamedTuple):
    points: Array  # by coordinate, then by slot
    boxes: Array  # by node: the least of each coordinate, and then the largest
    leaf_size: int


class Values(NamedTuple):
    cells: Array  # by slot; none is negative
    peaks: Array  # by node


def new_kd_tree(points: Array) -> tuple[KdTree, Array]:
    """A tree of int32 points, given by coordinate; and each point's slot."""
    count = points.shape[1]
    levels = (max(count - 1, 0) // _LEAF).bit_length()
    leaf_size = max(-(-count >> levels), 1)
    words = np.arange(leaf_size << levels)  # a coordinate above, and the point's index below
    for level in range(levels):
        words |= _coordinates(points[level % DIMENSIONS], words).astype(np.int64) << 32
        words.reshape(1 << level, -1).partition(len(words) >> (level + 1), axis=1)
        words &= (1 << 32) - 1
    placed = np.full((DIMENSIONS, len(words) + _LEAF), _FAR, np.int32)
    boxes = np.zeros((2 << levels, 2 * DIMENSIONS), np.int32)
    for dimension, row in enumerate(points):
        placed[dimension, : len(words)] = _coordinates(row, words)
        leaves = placed[dimension, : len(words)].reshape(-1, leaf_size)
        boxes[:, dimension] = _heap(leaves.min(axis=1), np.minimum)
        boxes[:, DIMENSIONS + dimension] = _heap(leaves.max(axis=1), np.maximum)
    slots = np.empty(len(words), np.int32)
    slots[words] = np.arange(len(words), dtype=np.int32)
    return KdTree(frozen(placed), frozen(boxes), leaf_size), slots[:count]


def new_values(tree: KdTree, slots: Array, values: Array | int) -> Values:
    cells = np.zeros(tree.points.shape[1], np.int64)
    cells[slots] = values
    return Values(cells, _heap(cells[:-_LEAF].reshape(-1, tree.leaf_size).max(axis=1), np.maximum))


def _coordinates(row: Array, indices: Array) -> Array:
    return np.append(row, np.int32(_FAR)).take(indices, mode="clip")


def _heap(leaves: Array, combine: np.ufunc) -> Array:
    levels = [leaves]
    while len(levels[-1]) > 1:
        levels.append(combine(levels[-1][::2], levels[-1][1::2]))
    return np.concatenate([levels[-1], *reversed(levels)])


@outline
def best_below(tree: KdTree, values: Values, points: Array, i: int, best: int) -> int:
    """The largest value below `points[:, i]` in every coordinate, or `best` if that is more."""
    point = points[0, i], points[1, i], points[2, i], points[3, i]
    first_leaf, node = len(tree.boxes) // 2, 1
    trail = 0  # a bit for each level, set while that ancestor's sibling is still to be tried
    while True:
        peak = values.peaks[unsigned(node)]
        if peak > best and _corner_is_below(tree.boxes, node, 0, point):
            if _corner_is_below(tree.boxes, node, DIMENSIONS, point):
                best = peak
            elif node >= first_leaf:
                # A whole `_LEAF` may take in points of the next leaf, which does no harm.
                first = (node - first_leaf) * tree.leaf_size
                best = max(best, scan(tree.points, values.cells, first, _LEAF, point))
            else:
                node, trail = 2 * node, 2 * trail + 1
                node += values.peaks[unsigned(node + 1)] > values.peaks[unsigned(node)]
                continue
        if trail == 0:
            return best
        up = trailing_zeros(trail)
        node, trail = (node >> up) ^ 1, (trail >> up) ^ 1


@inline
def scan(points: Array, cells: Array, first: int, count: int, point: tuple[int, ...]) -> int:
    """The largest of some cells whose points lie below this one, or 0, without a tree."""
    best = 0
    for k in range(count):
        j = unsigned(first + k)
        is_below = (points[0, j] < point[0]) & (points[1, j] < point[1])
        is_below &= (points[2, j] < point[2]) & (points[3, j] < point[3])
        best = max(best, cells[j] & -np.int64(is_below))
    return best


@inline
def _corner_is_below(boxes: Array, node: int, corner: int, point: tuple[int, ...]) -> bool:
    is_below = True
    for dimension in range(DIMENSIONS):
        is_below &= boxes[unsigned(node), corner + dimension] < point[dimension]
    return is_below


@inline
def raise_to(tree: KdTree, values: Values, slot: int, value: int) -> None:
    """One thread at a time. Queries beside it may or may not see the value."""
    values.cells[slot] = value
    node = len(tree.boxes) // 2 + slot // tree.leaf_size
    while node and values.peaks[node] < value:
        values.peaks[node] = value
        node >>= 1


@inline
def clear(tree: KdTree, values: Values, slot: int) -> None:
    """Set a value to 0. Nothing else may use the values meanwhile."""
    values.cells[slot] = 0
    leaf, peak = slot // tree.leaf_size, 0
    for other in range(leaf * tree.leaf_size, (leaf + 1) * tree.leaf_size):
        peak = max(peak, values.cells[unsigned(other)])
    node = len(tree.boxes) // 2 + leaf
    while node and values.peaks[node] != peak:
        values.peaks[node] = peak
        peak, node = max(peak, values.peaks[node ^ 1]), node >> 1
