"""The longest increasing subsequence, and the heaviest.

An object's rank is the length of the longest subsequence that ends in it. It depends on the
objects that are both earlier and smaller, so this is the plainest of the problems in `chains`.
"""

from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any, Literal

from phasedask import arrays, checks
from phasedask.algorithms import inputs
from phasedask.algorithms.chains import piles, tiles, walk
from phasedask.algorithms.chains.chunks import Chunks
from phasedask.algorithms.chains.pivots import size_by_pivots, total_by_pivots
from phasedask.algorithms.chains.points import Given
from phasedask.algorithms.result import Chosen, Result, Table
from phasedask.algorithms.subjects import sequences, solve_and_keep
from phasedask.algorithms.weights import optional_weights, total_weight
from phasedask.engine.program import Size
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner, with_client
from phasedask.engine.spread import Spread
from phasedask.engine.trace import Trace
from phasedask.structures.jit import Array

__all__ = ["Subsequence", "lis"]


@dataclass(frozen=True, eq=False, repr=False)
class Subsequence(Result):
    """The result of `lis`. Its table has the columns `rank` and `selected`.

    Attributes
    ----------
    weight
        The subsequence's total weight, or its length if there are no weights.
    indices
        The positions of a longest subsequence, or with weights of a heaviest, rising.
    ranks
        `ranks[i]` is the length of the longest subsequence that ends at position i. Weights play
        no part.
    trace
        The record of the run.
    """

    weight: int | float
    indices: Array
    ranks: Array
    trace: Trace

    @property
    def length(self) -> int:
        """The number of elements in the subsequence."""
        return len(self.indices)

    def _table(self) -> Table:
        columns = {"rank": self.ranks, "selected": Chosen(self.indices)}
        return Table("position", len(self.ranks), columns)

    def __repr__(self) -> str:
        weight = "" if self.weight == self.length else f", weight={self.weight}"
        return f"Subsequence(length={self.length} of {len(self.ranks)} values{weight})"


def lis(
    values: Any,
    *,
    weights: Any = None,
    strict: bool = True,
    decreasing: bool = False,
    method: Literal["auto", "pivot"] = "auto",
    pivots: Literal["rightmost", "random"] = "rightmost",
    seed: int = 0,
    runner: Runner | None = None,
) -> Subsequence:
    """Find a longest increasing subsequence, and the rank of every value.

    Parameters
    ----------
    values
        Real numbers or times: a list, or a NumPy, pandas or Dask vector. They are compared exactly.
    weights
        With these, find the heaviest subsequence. A negative or zero weight is never chosen.
    strict
        False lets equal values follow one another.
    decreasing
        Find a decreasing subsequence instead.
    method
        "auto" is a wavefront of tiles. "pivot" is Algorithm 3 of the paper,
        which is much slower. Both give the same result.
    pivots
        Which unfinished predecessor an object waits for under `method="pivot"`.
    seed
        Fixes the random pivots. It changes the work done, never the result.
    runner
        Where and how to run.

    Returns
    -------
    Subsequence
        Of several best subsequences, the one whose elements come last.

    Raises
    ------
    InputError
        If a value is missing or is neither a number nor a time, or the total does not fit in int64.

    Examples
    --------
    >>> import phasedask as ph
    >>> result = ph.lis([7, 8, 1, 2, 3])
    >>> result.length, result.indices.tolist(), result.ranks.tolist()
    (3, [2, 3, 4], [1, 2, 1, 2, 3])
    >>> ph.lis([7, 8, 1, 2, 3], weights=[2, 2, 1, 1, 1]).indices
    array([0, 1])
    """
    checks.choice(method, "method", ("auto", "pivot"))
    checks.choice(pivots, "pivots", ("rightmost", "random"))
    seed = checks.seed(seed)
    strict, decreasing = checks.flag(strict, "strict"), checks.flag(decreasing, "decreasing")
    runner = with_client(runner, values, weights)
    given = values = inputs.column(values, "values", runner)
    values = values if inputs.is_spread(values) else arrays.comparable(values, "values")
    weights = optional_weights(weights, runner)
    count = arrays.common_length(values=values, weights=weights)
    if isinstance(values, Spread) and weights is None and method == "auto":
        values = replace(values, join=Chunks)
    points = Given(values, weights, strict, decreasing)
    random_seed = seed if pivots == "random" else None
    program = LisProgram(points, method == "pivot", random_seed)
    subject = partial(sequences.Values, given, strict, decreasing)
    return solve_and_keep(
        program, runner, count, None if inputs.is_spread(values, weights) else subject
    )


@dataclass(frozen=True)
class LisProgram:
    points: Given
    by_pivots: bool
    random_seed: int | None

    @property
    def name(self) -> str:
        return "lis-pivot" if self.by_pivots else "lis"

    @property
    def size(self) -> Size:
        count = len(self.points.values)
        if self.by_pivots:
            return size_by_pivots(count, self.random_seed is not None)
        if self.points.weights is None:
            return Size(
                count, count * piles.SECONDS_PER_POINT, count * 20, crossing_bytes=count * 12
            )
        return Size(count, count * (piles.SECONDS_PER_POINT + tiles.SECONDS_PER_POINT), count * 52)

    def drive(self, run: Run) -> Subsequence:
        count, weights = len(self.points.values), self.points.weights
        if self.by_pivots and weights is None:
            run.trace.phases = total_by_pivots(run, count, self.points, self.random_seed)
        else:
            run.trace.phases = piles.rank_by_piles(run, count, self.points)
        ranks = run.column(attrgetter("ranks"))
        if weights is None:
            indices = walk.longest_chain(run, run.trace.phases)
        else:
            if self.by_pivots:
                total = total_by_pivots(run, count, random_seed=self.random_seed)
            else:
                total = tiles.total_by_tiles(run, count)
            indices = walk.heaviest_chain(run, total, keys=1)
        return Subsequence(total_weight(weights, indices), indices, ranks, run.trace)
