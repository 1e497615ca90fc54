"""For items in Dask collections: only those that may be packed come to the caller."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from phasedask.algorithms.inputs import Column
from phasedask.algorithms.knapsack.items import candidates
from phasedask.algorithms.stages import Columns
from phasedask.engine.program import Size
from phasedask.engine.run import Run
from phasedask.engine.spread import Sparse
from phasedask.structures.jit import Array

_SECONDS_PER_ITEM = 1e-7


@dataclass(frozen=True)
class Shortlist:
    """Its answer is their weights, their values and their rising positions."""

    weights: Column
    values: Column
    capacity: int
    reduce: bool
    name = "knapsack-items"

    @property
    def size(self) -> Size:
        count = len(self.weights)
        return Size(count, count * _SECONDS_PER_ITEM, count * 64)

    def drive(self, run: Run) -> list[Array]:
        run.load(Columns, run.split(self.weights, self.values))
        parts = run.collect(partial(_own_candidates, self.capacity, self.reduce))
        return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _own_candidates(capacity: int, reduce: bool, shard: Columns) -> tuple[Array, Array, Array]:
    weights, values = shard.columns
    kept = np.sort(candidates(weights, values, capacity, reduce))
    return weights[kept], values[kept], shard.first + kept


@dataclass(frozen=True)
class Spreading:
    """Its answer is the counts of all items, as a Dask array."""

    counts: Sparse
    name = "knapsack-counts"

    @property
    def size(self) -> Size:
        count = len(self.counts)
        return Size(count, count * _SECONDS_PER_ITEM, count * 8)

    def drive(self, run: Run) -> Any:
        run.load(Columns, run.split(self.counts))
        return run.column(_own_counts)


def _own_counts(shard: Columns) -> Array:
    return shard.columns[0]
