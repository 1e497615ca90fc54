"""A shard of a forest."""

from collections.abc import Callable

import numpy as np

from phasedask.algorithms.stages import Columns, contraction
from phasedask.algorithms.stages.routing import Addressed
from phasedask.algorithms.stages.tour import Subtrees
from phasedask.algorithms.trees.sweep_kernels import Course
from phasedask.engine.program import Slice
from phasedask.structures.jit import Array, frozen


class Links(Columns):
    """Its columns are the parents, and any values."""

    subtrees: Subtrees  # of the forest that was contracted: all nodes, or the skeleton of `sweeps`
    sums: Array
    digits: Array

    # These are for `sweeps`.
    course: Course
    last_exit: int
    at_exits: Array
    rising_sums: Array

    def __init__(self, piece: Slice) -> None:
        super().__init__(piece)
        self.depths = np.empty(0, np.int32)
        self.arrivals: list[Addressed] = []  # the sums that come up through exits

    def links(self) -> Array:
        return frozen(self.columns[0])

    def cells(self) -> Array:
        return contraction.linked(self.links())

    def keep_ranks(self, sums: Array) -> int | None:
        """Returns the first element that reaches no end, as do the next two."""
        self.depths = np.subtract(sums, 1, dtype=np.int32, casting="unsafe")
        return self.first + int((sums < 0).argmax()) if sums.min(initial=0) < 0 else None

    def keep_subtrees(self, subtrees: Subtrees) -> int | None:
        self.subtrees, stuck = subtrees, subtrees.first_on_cycle()
        return None if stuck is None else self.first + stuck

    def keep_depths(self, subtrees: Subtrees) -> int | None:
        self.depths = subtrees.depths()
        return self.keep_subtrees(subtrees)

    def ones(self) -> Array:
        return np.ones(len(self.links()), np.int64)

    def keep_sums(self, sums: Array) -> None:
        self.sums = sums

    def sizes(self) -> Array:
        begins, ends = self.subtrees.stretches()
        return np.subtract(ends, begins, dtype=np.int64)


Read = Callable[[Links], Array]  # int64 terms, which may be overwritten unless they are read-only
Keep = Callable[[Links, Array], None]
