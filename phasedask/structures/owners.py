"""Which of some runs of positions each key lies in."""

from itertools import pairwise

import numpy as np

from phasedask.structures.bits import unsigned
from phasedask.structures.csr import group_by_source
from phasedask.structures.jit import Array, as_input, kernel

_FEW_OWNERS = 8  # a pass for each is quicker than a sort, in which their few counters would stall


def by_owner_at_once(starts: Array, keys: Array) -> list[tuple[int, Array]]:
    """Each owner with the indices of its keys. Owner k has those from `starts[k]` up."""
    starts, keys = (as_input(array, np.int64) for array in (starts, keys))
    _count_starts(starts, keys, passed := np.empty(len(keys), np.int32))
    if len(starts) <= _FEW_OWNERS:
        found = [(owner, np.flatnonzero(passed == owner + 1)) for owner in range(len(starts))]
        return [(owner, indices) for owner, indices in found if len(indices)]
    bounds, order = group_by_source(passed, len(starts) + 1)
    runs = enumerate(pairwise(bounds[1:].tolist()))
    return [(owner, order[first:end]) for owner, (first, end) in runs if first < end]


@kernel
def _count_starts(starts: Array, keys: Array, passed: Array) -> None:
    """Those up to each key. NumPy's search would branch, and guess wrong half of the time."""
    for i in range(len(keys)):
        low, size = 0, len(starts)
        while size > 1:
            low += (size >> 1) * (starts[unsigned(low + (size >> 1))] <= keys[i])
            size -= size >> 1
        passed[i] = low + (starts[unsigned(low)] <= keys[i])
