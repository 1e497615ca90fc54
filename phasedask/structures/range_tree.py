"""An augmented 2D range tree for the points to the lower left of one of its own points.

Points have x = 0, 1, ... and distinct heights y from 0 to n - 1. The outer tree is over x, with
leaves of 64 points that are scanned. The points left of x lie in its leaf and in one left sibling
for each set bit of x:

    level 2   [ 0 ............ 255 ][ . . . . . . . . . . ]
    level 1                         [ 256 . 383 ][ . . . .]
    level 0                                      [384][ x ]

Each left sibling keeps its points in order of y, under two Fenwick trees: the largest value of the
finished points, and the number of unfinished ones. `slots` stands in for fractional cascading. It
holds a point's place by y in each of its ancestors, and the difference of two such places is the
number of lower points in the sibling. Every node also knows its lowest unfinished point.

Queries and updates take O(log² n), but `rightmost_blocker` O(log n). Space is O(n log n).
"""

from typing import NamedTuple

import numpy as np

from phasedask.structures import counted_bits, fenwick
from phasedask.structures.bits import count_ones, leading_zeros, prefetch, trailing_zeros, unsigned
from phasedask.structures.jit import Array, inline, kernel
from phasedask.structures.vectors import LANES, mask_at_most

NONE = -1
FINISHED = 2**31 - 1  # the height that a finished point is given in `open_heights` and `lowest`
_LEAF_BITS = 6
_LEAF = 1 << _LEAF_BITS


class RangeTree(NamedTuple):
    """What `new_range_tree` makes. Its fields are not public."""

    heights: Array  # by x
    open_heights: Array
    values: Array
    slots: Array  # by x and level
    starts: Array  # where each level begins in the next three
    best: Array
    unfinished: Array  # empty, as is `members`, unless the tree counts
    members: Array  # the x of each place
    lowest: Array  # a binary heap over the leaves, with its root at 1


def order_by_height(keys: Array, strict: bool) -> Array:
    """Ties get their heights so that an equal key lies below a later one only if not `strict`."""
    order = np.argsort(keys[::-1] if strict else keys, kind="stable").astype(np.int32)
    return len(keys) - 1 - order if strict else order


def new_range_tree(by_height: Array, *, counting: bool) -> RangeTree:
    """A tree of unfinished points, where `by_height[y]` is the x of the point at height y.

    Only a `counting` tree can choose a blocker at random.
    """
    leaves = max(1, -(-len(by_height) // _LEAF))
    levels = (leaves - 1).bit_length()
    # Only a left child that has a sibling is ever searched.
    cells = [(((leaves - 1) >> level) + 1) // 2 * (_LEAF << level) for level in range(levels)]
    starts = np.cumsum([0, *cells])
    counted = starts[-1] if counting else 0
    heights = np.full(leaves * _LEAF, FINISHED, np.int32)
    heights[by_height] = np.arange(len(by_height), dtype=np.int32)
    tree = RangeTree(
        heights,
        heights.copy(),
        np.zeros(len(heights), np.int64),
        np.empty((len(by_height), levels + 1), np.int32),
        starts,
        np.zeros(starts[-1], np.int64),
        counted_bits.room_for(counted),
        np.empty(counted, np.int32),
        np.full(2 << levels, FINISHED, np.int32),
    )
    _build(tree, by_height.astype(np.int32), np.zeros(2 << levels, np.int32))
    return tree


@kernel
def _build(tree: RangeTree, by_height: Array, filled: Array) -> None:
    levels = len(tree.starts) - 1
    for y in range(len(by_height)):
        x = by_height[y]
        for level in range(levels + 1):
            node = _leaf_of(tree, x) >> level
            tree.slots[x, level] = filled[node]
            if filled[node] == 0:
                tree.lowest[node] = y
            if len(tree.members) > 0 and level < levels and _own_start(tree, x, level) != NONE:
                tree.members[_own_start(tree, x, level) + filled[node]] = x
            filled[node] += 1
    for level in range(levels if len(tree.members) > 0 else 0):
        for start in range(tree.starts[level], tree.starts[level + 1], _LEAF << level):
            counted_bits.fill(tree.unfinished, start, _LEAF << level)


@inline
def expect(tree: RangeTree, x: int) -> None:
    """Start to fetch what a query of point x reads first."""
    prefetch(tree.heights, x)
    prefetch(tree.slots, x * tree.slots.shape[1])
    for lane in range(0, _LEAF, LANES):
        prefetch(tree.open_heights, x - x % _LEAF + lane)


@inline
def rightmost_blocker(tree: RangeTree, x: int) -> int:
    """The rightmost unfinished point to the lower left of point x, or NONE."""
    y, first, mask = tree.heights[x], x - x % _LEAF, _blockers_in_leaf(tree, x)
    if mask == 0:
        node, first_leaf = _leaf_of(tree, x), len(tree.lowest) // 2
        while node > 1 and not (node & 1 and tree.lowest[unsigned(node - 1)] < y):
            node >>= 1
        if node == 1:
            return NONE
        node -= 1
        while node < first_leaf:
            node = 2 * node + (tree.lowest[unsigned(2 * node + 1)] < y)
        first = (node - first_leaf) * _LEAF
        mask = _open_below(tree, first, y)
    return first + 63 - leading_zeros(mask)


@inline
def count_blockers(tree: RangeTree, x: int) -> int:
    """How many unfinished points lie to the lower left of point x."""
    count = count_ones(_blockers_in_leaf(tree, x))
    for level in range(len(tree.starts) - 1):
        if x >> (_LEAF_BITS + level) & 1:
            start, lower = _sibling(tree, x, level)
            count += counted_bits.count_before(tree.unfinished, start, lower)
    return count


@inline
def select_blocker(tree: RangeTree, x: int, skipped: int) -> int:
    """A different one of those points for each `skipped` below `count_blockers(tree, x)`."""
    mask = _blockers_in_leaf(tree, x)
    while mask:
        if skipped == 0:
            return x - x % _LEAF + trailing_zeros(mask)
        mask, skipped = mask & (mask - 1), skipped - 1
    for level in range(len(tree.starts) - 1):
        if x >> (_LEAF_BITS + level) & 1:
            start, lower = _sibling(tree, x, level)
            count = counted_bits.count_before(tree.unfinished, start, lower)
            if skipped < count:
                slot = counted_bits.select(tree.unfinished, start, _LEAF << level, skipped)
                return tree.members[start + slot]
            skipped -= count
    return NONE


@inline
def best_before(tree: RangeTree, x: int) -> int:
    """The largest value to the lower left of point x, or 0."""
    best, y = 0, tree.heights[x]
    for other in range(x - x % _LEAF, x):
        is_below = np.int64(tree.heights[unsigned(other)] < y)
        best = max(best, tree.values[unsigned(other)] & -is_below)
    for level in range(len(tree.starts) - 1):
        if x >> (_LEAF_BITS + level) & 1:
            start, lower = _sibling(tree, x, level)
            best = max(best, fenwick.prefix_max(tree.best, start, lower))
    return best


@inline
def set_value(tree: RangeTree, x: int, value: int) -> None:
    """Give a point its value. Threads may do this together, and beside queries of other points."""
    tree.values[x] = value
    for level in range(len(tree.starts) - 1):
        start = _own_start(tree, x, level)
        if start != NONE:
            fenwick.raise_to(tree.best, start, _LEAF << level, tree.slots[x, level], value)


@inline
def finish(tree: RangeTree, x: int) -> None:
    """From now on the point blocks no other. Nothing else may use the tree meanwhile."""
    tree.open_heights[x] = FINISHED
    node, first = _leaf_of(tree, x), x - x % _LEAF
    if tree.lowest[node] == tree.heights[x]:
        least = FINISHED
        for other in range(first, first + _LEAF):
            least = min(least, tree.open_heights[unsigned(other)])
        while node and tree.lowest[node] != least:
            tree.lowest[node] = least
            least, node = min(least, tree.lowest[node ^ 1]), node >> 1
    for level in range(len(tree.starts) - 1 if len(tree.members) > 0 else 0):
        start = _own_start(tree, x, level)
        if start != NONE:
            counted_bits.remove(tree.unfinished, start, _LEAF << level, tree.slots[x, level])


@inline
def _leaf_of(tree: RangeTree, x: int) -> int:
    return len(tree.lowest) // 2 + (x >> _LEAF_BITS)


@inline
def _pair_start(tree: RangeTree, x: int, level: int) -> int:
    """Where the cells begin of x's ancestor or of its sibling, whichever is the left one."""
    bits = _LEAF_BITS + level
    return tree.starts[unsigned(level)] + (x >> (bits + 1) << bits)


@inline
def _own_start(tree: RangeTree, x: int, level: int) -> int:
    """Where the cells of x's ancestor begin, or NONE if it has none."""
    start = _pair_start(tree, x, level)
    is_right = x >> (_LEAF_BITS + level) & 1
    return NONE if is_right or start >= tree.starts[unsigned(level + 1)] else start


@inline
def _sibling(tree: RangeTree, x: int, level: int) -> tuple[int, int]:
    """Where the cells of the left sibling begin, and how many of its points are below point x."""
    return _pair_start(tree, x, level), tree.slots[x, level + 1] - tree.slots[x, level]


@inline
def _blockers_in_leaf(tree: RangeTree, x: int) -> int:
    return _open_below(tree, x - x % _LEAF, tree.heights[x]) & ((1 << x % _LEAF) - 1)


@inline
def _open_below(tree: RangeTree, first: int, y: int) -> int:
    """A bit for each unfinished point below y in the leaf that begins at `first`."""
    mask = 0
    for lane in range(0, _LEAF, LANES):
        mask |= mask_at_most(tree.open_heights, first + lane, y - 1) << lane
    return mask
