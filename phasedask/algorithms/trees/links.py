"""A shard of a forest."""

from collections.abc import Callable

import numpy as np

from phasedask.engine.run import Slice
from phasedask.engine.threads import difference
from phasedask.framework.shard import Columns
from phasedask.framework.stages import contraction
from phasedask.framework.stages.tour import Subtrees
from phasedask.structures.jit import Array, frozen


class Links(Columns):
    """Its columns are the parents, and any values."""

    def __init__(self, piece: Slice) -> None:
        super().__init__(piece)
        # A page takes no memory until it is written.
        self.depths, self.digits = np.empty(self.count, np.int32), np.empty(self.count, np.int64)
        self.sums: Array = np.zeros(self.count)
        self.subtrees = Subtrees(np.empty((0, 4), np.int32))  # if the forest is contracted

    def links(self) -> Array:
        return frozen(self.columns[0])

    def cells(self) -> Array:
        return contraction.linked(self.links())

    def keep_ranks(self, sums: Array) -> int | None:
        """Returns the first element that reaches no end, as does the next."""
        self.depths = np.subtract(sums, 1, dtype=np.int32, casting="unsafe")
        return self.first + int((sums < 0).argmax()) if sums.min(initial=0) < 0 else None

    def keep_depths(self, subtrees: Subtrees) -> int | None:
        self.subtrees, self.depths, stuck = subtrees, subtrees.depths(), subtrees.first_on_cycle()
        return None if stuck is None else self.first + stuck

    def ones(self) -> Array:
        return np.ones(len(self.links()), np.int64)

    def keep_sums(self, sums: Array) -> None:
        self.sums = sums

    def sizes(self) -> Array:
        begins, ends = self.subtrees.stretches()
        return difference(ends, begins, np.int64)


Read = Callable[[Links], Array]  # int64 terms, which may be overwritten unless they are read-only
Keep = Callable[[Links, Array], None]
