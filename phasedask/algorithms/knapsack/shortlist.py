"""For items in Dask collections: only those that may be packed come to the caller."""

from functools import partial
from typing import Any

import numpy as np

from phasedask.algorithms.knapsack.items import candidates
from phasedask.engine.collections.spread import Column, Sparse
from phasedask.engine.plan import Size
from phasedask.engine.program import PlainProgram
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner, execute
from phasedask.framework.shard import Columns
from phasedask.structures.jit import Array

_SECONDS_PER_ITEM = 1e-7


def shortlist(
    weights: Column, values: Column, capacity: int, reduce: bool, runner: Runner
) -> list[Array]:
    """Their weights, their values and their rising positions."""

    def drive(run: Run) -> list[Array]:
        run.load(Columns, run.split(weights, values))
        parts = run.collect(partial(_own_candidates, capacity, reduce))
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    size = Size(len(weights), len(weights) * _SECONDS_PER_ITEM, len(weights) * 64)
    return execute(PlainProgram("knapsack-items", size, drive), runner)


def _own_candidates(capacity: int, reduce: bool, shard: Columns) -> tuple[Array, Array, Array]:
    weights, values = shard.columns
    kept = np.sort(candidates(weights, values, capacity, reduce))
    return weights[kept], values[kept], shard.first + kept


def spread_counts(counts: Sparse, runner: Runner) -> Any:
    """The counts of all items, as a Dask array."""

    def drive(run: Run) -> Any:
        run.load(Columns, run.split(counts))
        return run.column(_own_counts)

    size = Size(len(counts), len(counts) * _SECONDS_PER_ITEM, len(counts) * 8)
    return execute(PlainProgram("knapsack-counts", size, drive), runner)


def _own_counts(shard: Columns) -> Array:
    return shard.columns[0]
