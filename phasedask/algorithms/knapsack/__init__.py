"""The unbounded knapsack.

State j is the best value within weight j, and depends on the states that are one item lighter:

    best[j] = max(0, best[j - weight] + value for each item that fits)

So the states of a window as wide as the lightest item are a phase. `items` checks the items and
shrinks the problem, `windows` runs the phases of a band of states, and `table` takes bands through
the shards.
"""

import math
import operator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from phasedask.algorithms.knapsack import items, table
from phasedask.algorithms.knapsack.items import Problem
from phasedask.algorithms.knapsack.shortlist import shortlist, spread_counts
from phasedask.engine.collections.fetching import per_chunk
from phasedask.engine.collections.spread import Sparse
from phasedask.engine.run import Run, next_stage
from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData, sampled
from phasedask.errors import InputError, moved
from phasedask.framework.inputs import Inputs
from phasedask.framework.result import Result
from phasedask.framework.solve import method_name, solve
from phasedask.framework.weights import is_real, weight_vector
from phasedask.inputs import arrays, checks
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import Array

__all__ = ["Packing", "knapsack"]

_MANY_ITEMS = 2048  # with which a first solution, to bound the rest, pays for itself


@dataclass(frozen=True, eq=False, repr=False)
class Packing(Result, index="item", columns={"count": "counts"}):
    """The result of `knapsack`. Its table has the column `count`.

    Attributes
    ----------
    value, weight
        The totals of what is packed.
    counts
        How many of each item that is.
    trace
        The record of the run.
    """

    value: int | float
    weight: int
    counts: Array
    trace: Trace

    def __repr__(self) -> str:
        kinds = f"{sum(per_chunk(self.counts, np.count_nonzero))} of {len(self.counts)} items"
        return f"Packing(value={self.value}, weight={self.weight}, {kinds})"


def knapsack(
    weights: Any,
    values: Any,
    capacity: int,
    *,
    method: Literal["auto", "window"] = "auto",
    runner: Runner | None = None,
) -> Packing:
    """Pack the most value within a capacity, with any number of each item.

    Parameters
    ----------
    weights
        Whole numbers from 1 up.
    values
        Real numbers. An item of negative or zero value is never packed.
    capacity
        A whole number from 0 up.
    method
        "window" is the paper's, which fills the whole table. "auto" drops items that others beat,
        and stops once the table repeats, so light items allow any capacity.
    runner
        Where and how to run.

    Returns
    -------
    Packing
        Of several best packings, the one with the most of the item that is worth most for its
        weight, and then with the most of each other item in turn, from the lightest.

    Raises
    ------
    InputError
        If a weight is not a whole number from 1 up, the total does not fit in int64, or the table
        does not fit in memory.

    Examples
    --------
    >>> import phasedask as ph
    >>> result = ph.knapsack([3, 5], [4, 7], 10**12 + 1)
    >>> result.value, result.counts.tolist()
    (1400000000001, [2, 199999999999])
    """
    checks.choice(method, "method", ("auto", "window"))
    given = Inputs(runner, weights, values)
    weights = given.column(weights, "weights", items.checked_weights)
    values = given.column(values, "values", weight_vector)
    count = arrays.common_length(weights=weights, values=values)
    capacity, reduce = items.checked_capacity(capacity), method == "auto"

    def pack(weights: Any, values: Any) -> Packing:
        problem = items.problem_of(weights, values, capacity, reduce)
        name, size = method_name("knapsack", method), table.size_of(problem)
        drive = partial(_pack, weights, values, problem)
        picture = partial(_picture, weights, values, capacity)
        return solve(given, name, size, drive, picture, objects=capacity + 1)

    if not given.is_spread:
        return pack(weights, values)
    weights, values, positions = shortlist(weights, values, capacity, reduce, given.runner)
    try:
        packing = pack(weights, values)
    except InputError as error:
        place = error.position or 0  # in the shortlist
        raise moved(error, int(positions[place]) - place) from None
    counts = spread_counts(Sparse(positions, packing.counts, count), given.runner)
    return replace(packing, counts=counts)


def _pack(weights: Array, values: Array, problem: Problem, run: Run) -> Packing:
    counts = np.zeros(len(weights), np.int64)
    if problem.reduced and len(problem.weights) >= _MANY_ITEMS:
        core = problem.core()
        next_stage(run, 0.3)
        problem = problem.able_to_reach(int(table.best_counts(run, core) @ core.values))
        next_stage(run, 0.9)
    counts[problem.positions] = table.best_counts(run, problem)
    for position, copies in problem.set_aside.items():
        counts[position] += copies
    packed = np.flatnonzero(counts)
    terms = list(map(operator.mul, counts[packed].tolist(), values[packed].tolist()))
    limit = math.inf if is_real(values) else INT64_MAX + 1
    total = sum(terms, values.dtype.type(0).item())
    if total >= limit:
        raise items.too_valuable(packed[terms.index(max(terms))], values)
    return Packing(total, int(counts[packed] @ weights[packed]), counts, run.trace)


def _picture(weights: Array, values: Array, capacity: int, result: Packing) -> PictureData:
    columns = {"weights": weights, "values": values, "counts": result.counts}
    steps = np.unique(weights[weights <= capacity] if result.trace.plan.detail else weights[:0])
    chosen = np.flatnonzero(result.counts)
    return sampled("Items", columns, chosen, capacity=capacity, value=result.value, steps=steps)
