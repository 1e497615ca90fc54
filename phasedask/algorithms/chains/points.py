"""A shard of a chain problem: a run of the points, in their order."""

import copy
from functools import partial
from typing import Any

import numpy as np

from phasedask.algorithms.chains.chunks import Chunks
from phasedask.framework.shard import Shard
from phasedask.framework.weights import is_real
from phasedask.inputs.arrays import order_keys
from phasedask.structures.jit import Array, frozen


class Points(Shard):
    """`values` has a key for each point. If there are several, it is by key and then by point."""

    def __init__(
        self,
        shard: Shard,
        values: Array,
        weights: Array | None,
        *,
        strict: bool,
        decreasing: bool = False,
        origins: Array | None = None,
    ) -> None:
        super().__init__(shard.plan, shard.index, shard.first, values.shape[-1])
        self.values, self.weights, self.real = values, weights, is_real(weights)
        self.strict, self.decreasing = strict, decreasing
        self.origins = origins  # their positions in the user's input, if they were sorted
        # What the methods find. A page takes no memory until it is written.
        self.ranks, self.totals = np.zeros(self.count, np.int32), np.zeros(self.count, np.int64)
        self.chain = np.empty(0, np.int64)

    def positions(self, objects: Array) -> Array:
        return (
            self.first + objects if self.origins is None else self.origins[objects].astype(np.int64)
        )

    def keys(self, where: slice | Array = slice(None)) -> Array:
        return order_keys(self.values[..., where], reverse=self.decreasing)

    def as_keys(self) -> "Points":
        """The same points, whose `keys` then cost nothing."""
        values: Any = self.values
        twin, convert = copy.copy(self), partial(order_keys, reverse=self.decreasing)
        keys: Any = values.map(convert) if isinstance(values, Chunks) else convert(values)
        twin.values, twin.decreasing = keys, False
        return twin

    def words(self, where: slice | Array = slice(None)) -> Array:
        """The weights as `structures.totals` takes them."""
        if self.weights is None:
            return frozen(np.ones(self.values[..., where].shape[-1], np.int64))
        return frozen(self.weights[where].view(np.int64))
