r"""Test-and-set trees: one for each waiter, with a leaf for each object that blocks it.

A blocker that finishes climbs from its leaf. At each node the first to arrive sets the flag and
stops; the second finds it set, knows that both subtrees have finished, and climbs on. Exactly one
gets past the root, and wakes the waiter. No counter is shared, and k leaves cost 2(k - 1)
test-and-sets in all.

            1            A tree of k leaves is a binary heap with the flags 1 to k - 1.
          /   \          Leaf j stands at k + j, and needs no flag.
         2   leaf 0
        / \
    leaf 1  leaf 2
"""

from typing import NamedTuple

import numpy as np

from phasedask.structures.atomics import exchange
from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, inline


class TasTrees(NamedTuple):
    """What `new_tas_trees` makes. Its fields are not public."""

    starts: Array  # of each waiter's flags
    flags: Array


def new_tas_trees(leaves: Array) -> TasTrees:
    """With `leaves[waiter]` leaves each."""
    starts = np.zeros(len(leaves) + 1, np.int64)
    np.cumsum(leaves, out=starts[1:])
    return TasTrees(starts, np.zeros(starts[-1], np.int8))


@inline
def climb(trees: TasTrees, waiter: int, leaf: int) -> tuple[bool, int]:
    """Finish a leaf, once. Returns whether it was the last, and the test-and-sets that it took."""
    start = trees.starts[unsigned(waiter)]
    node, tests = (trees.starts[unsigned(waiter + 1)] - start + leaf) >> 1, 0
    while node:
        tests += 1
        if not exchange(trees.flags, start + node, 1):
            return False, tests
        node >>= 1
    return True, tests


@inline
def arrive(trees: TasTrees, waiter: int, leaf: int) -> bool:
    """Finish a leaf, once. Returns whether it was the last of its waiter's."""
    return climb(trees, waiter, leaf)[0]
