"""Building blocks for your own programs. Call the `new_...` functions from Python, and the others
from `numba.njit` code. Like numba itself, those check no index.

=============== ==================================================================================
Atomics         `fetch_add`, `fetch_min`, `fetch_max`, `exchange`, `compare_exchange`, `load` and
                `store`, each on `(array, index)` of a contiguous vector of integers
A 2D range tree `new_range_tree`, `rightmost_blocker`, `best_before`, `set_value`, `finish_point`
The multi-map   `new_multimap`, `insert`, `drain`
TAS trees       `new_tas_trees`, `arrive`
=============== ==================================================================================

Examples
--------
>>> import numba, numpy as np
>>> from phasedask import blocks
>>> @numba.njit
... def finish_blockers(trees):
...     return [blocks.arrive(trees, 0, leaf)[0] for leaf in range(3)]
>>> finish_blockers(blocks.new_tas_trees([3]))
[False, False, True]
"""

from typing import Any

import numpy as np

from phasedask import arrays, checks
from phasedask.errors import InputError
from phasedask.structures import multimap, range_tree, tas_trees
from phasedask.structures.atomics import (
    compare_exchange,
    exchange,
    fetch_add,
    fetch_max,
    fetch_min,
    load,
    store,
)
from phasedask.structures.multimap import MultiMap, drain, insert
from phasedask.structures.range_tree import RangeTree, best_before, rightmost_blocker, set_value
from phasedask.structures.range_tree import finish as finish_point
from phasedask.structures.tas_trees import TasTrees, arrive

__all__ = [
    "MultiMap",
    "RangeTree",
    "TasTrees",
    "arrive",
    "best_before",
    "compare_exchange",
    "drain",
    "exchange",
    "fetch_add",
    "fetch_max",
    "fetch_min",
    "finish_point",
    "insert",
    "load",
    "new_multimap",
    "new_range_tree",
    "new_tas_trees",
    "rightmost_blocker",
    "set_value",
    "store",
]


def new_range_tree(keys: Any, *, strict: bool = True) -> RangeTree:
    """A tree of unfinished points, where point x lies to the lower left of the later, higher ones.

    With `strict=False`, that goes for later equal ones too. Values are int64 from 0 up.
    """
    heights = arrays.order_keys(arrays.comparable(arrays.vector(keys, "keys"), "keys"))
    arrays.common_length(keys=heights)
    by_height = range_tree.order_by_height(heights, checks.flag(strict, "strict"))
    return range_tree.new_range_tree(by_height, counting=False)


def new_multimap(pivots: int, objects: int) -> MultiMap:
    """An empty map from each pivot to the objects that wait for it, for one thread at a time."""
    sizes = (
        checks.whole_number(*own, least=0) for own in ((pivots, "pivots"), (objects, "objects"))
    )
    return multimap.new_multimap(*sizes)


def new_tas_trees(leaves: Any) -> TasTrees:
    """A test-and-set tree for each waiter, with `leaves[waiter]` leaves."""
    counts = arrays.vector(leaves, "leaves", times=False)
    if len(counts) and counts.dtype.kind not in "iu":
        raise InputError(f"leaves must be integers, not {counts.dtype}")
    arrays.refuse_where(counts < 0, counts, "leaves", "which is negative")
    return tas_trees.new_tas_trees(counts.astype(np.int64))
