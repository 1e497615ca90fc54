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
...     return [blocks.arrive(trees, 0, leaf) for leaf in range(3)]
>>> finish_blockers(blocks.new_tas_trees([3]))
[False, False, True]
"""

from typing import Any

import numpy as np

from phasedask.errors import InputError
from phasedask.inputs import arrays, checks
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
from phasedask.structures.jit import exported
from phasedask.structures.multimap import MultiMap
from phasedask.structures.range_tree import RangeTree
from phasedask.structures.tas_trees import TasTrees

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

arrive = exported(tas_trees.arrive)
best_before = exported(range_tree.best_before)
drain = exported(multimap.drain)
finish_point = exported(range_tree.finish)
insert = exported(multimap.insert)
rightmost_blocker = exported(range_tree.rightmost_blocker)
set_value = exported(range_tree.set_value)


def new_range_tree(keys: Any, *, strict: bool = True) -> RangeTree:
    """A tree of unfinished points, where point x lies to the lower left of the later, higher ones.

    Parameters
    ----------
    keys
        The height of each point, as a real number or a time.
    strict
        False puts a point to the lower left of later equal ones too.

    Returns
    -------
    RangeTree
        Every point's value is 0, until `set_value` gives it an int64 from 0 up.

    Examples
    --------
    >>> from phasedask import blocks
    >>> blocks.rightmost_blocker(blocks.new_range_tree([1, 5, 3]), 2)
    0
    """
    heights = arrays.order_keys(arrays.comparable(arrays.vector(keys, "keys"), "keys"))
    arrays.common_length(keys=heights)
    by_height = range_tree.order_by_height(heights, checks.flag(strict, "strict"))
    return range_tree.new_range_tree(by_height, counting=False)


def new_multimap(pivots: int, objects: int) -> MultiMap:
    """An empty map from each pivot to the objects that wait for it, for one thread at a time.

    Parameters
    ----------
    pivots, objects
        How many there are of each. Both are numbered from 0.

    Examples
    --------
    >>> import numpy as np
    >>> from phasedask import blocks
    >>> waiting, woken = blocks.new_multimap(2, 3), np.zeros(3, np.int32)
    >>> blocks.insert(waiting, 1, 2)
    >>> woken[: blocks.drain(waiting, 1, woken, 0)].tolist()
    [2]
    """
    pivots = checks.whole_number(pivots, "pivots", least=0)
    return multimap.new_multimap(pivots, checks.whole_number(objects, "objects", least=0))


def new_tas_trees(leaves: Any) -> TasTrees:
    """A test-and-set tree for each waiter, whose last blocker to `arrive` is told so.

    Parameters
    ----------
    leaves
        The number of blockers of each waiter.

    Examples
    --------
    >>> from phasedask import blocks
    >>> trees = blocks.new_tas_trees([2, 1])
    >>> blocks.arrive(trees, 0, 1), blocks.arrive(trees, 0, 0)
    (False, True)
    """
    counts = arrays.vector(leaves, "leaves", times=False)
    if len(counts) and counts.dtype.kind not in "iu":
        raise InputError(f"leaves must be integers, not {counts.dtype}")
    arrays.refuse_where(counts < 0, counts, "leaves", "which is negative")
    arrays.refuse_where(counts > arrays.MOST_OBJECTS, counts, "leaves", "which is past 2**31 - 1")
    return tas_trees.new_tas_trees(counts.astype(np.int64))
