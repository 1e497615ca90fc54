"""The longest increasing subsequence, and the heaviest.

An object's rank is the length of the longest subsequence that ends in it. It depends on the
objects that are both earlier and smaller, so this is the plainest of the problems in `chains`.
"""

from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any, Literal

from phasedask.algorithms.chains import piles, tiles, walk
from phasedask.algorithms.chains import pivots as by_pivots
from phasedask.algorithms.chains.chunks import Chunks
from phasedask.algorithms.chains.points import Points
from phasedask.engine.collections.spread import Spread
from phasedask.engine.plan import Size
from phasedask.engine.run import Run, Slice, load_and_release, next_stage
from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData, sampled
from phasedask.framework.inputs import Inputs
from phasedask.framework.result import Chosen, Result
from phasedask.framework.shard import Columns
from phasedask.framework.solve import method_name, solve
from phasedask.framework.weights import total_weight
from phasedask.inputs import arrays, checks
from phasedask.structures.jit import Array

__all__ = ["Subsequence", "lis"]


@dataclass(frozen=True, eq=False, repr=False)
class Subsequence(Result, columns={"rank": "ranks", "selected": Chosen("indices")}):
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
        "auto" is patience sorting, and with weights a wavefront of tiles. "pivot" is Algorithm 3
        of the paper, which is much slower. Both give the same result.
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
    given = Inputs(runner, values, weights)
    keys = values = given.column(values, "values")
    weights = given.weights(weights)
    count = arrays.common_length(values=values, weights=weights)
    if not isinstance(values, Spread):
        keys = arrays.comparable(values, "values")
    elif weights is None and method == "auto":
        keys = replace(values, join=Chunks)
    random_seed = seed if pivots == "random" else None

    def drive(run: Run) -> Subsequence:
        load_and_release(
            run, partial(_points, strict, decreasing), run.split(keys, weights), but=weights
        )
        if weights is not None:
            next_stage(run, 0.02 if method == "pivot" else 0.15)
        if method == "pivot" and weights is None:
            run.trace.phases = by_pivots.rank_by_pivots(run, count, random_seed)
        else:
            run.trace.phases = piles.rank_by_piles(run, count)
        if weights is None:
            indices = walk.longest_chain(run, run.trace.phases)
        ranks = run.column(attrgetter("ranks"))
        if weights is not None:
            if method == "pivot":
                by_pivots.total_by_pivots(run, count, random_seed)
            else:
                tiles.total_by_tiles(run, count)
            indices = walk.heaviest_chain(run, keys=1)
        return Subsequence(total_weight(weights, indices), indices, ranks, run.trace)

    def picture(result: Subsequence) -> PictureData:
        columns = {"values": values, "lengths": result.ranks}
        return sampled("Values", columns, result.indices, strict=strict, decreasing=decreasing)

    if method == "pivot":
        size = by_pivots.size_by_pivots(count, random_seed is not None)
    elif weights is None:
        size = Size(count, count * piles.SECONDS_PER_POINT, count * 20, crossing_bytes=count * 12)
    else:
        size = Size(count, count * (piles.SECONDS_PER_POINT + tiles.SECONDS_PER_POINT), count * 52)
    return solve(given, method_name("lis", method), size, drive, picture)


def _points(strict: bool, decreasing: bool, piece: Slice) -> Points:
    return Points(Columns(piece), *piece.columns, strict=strict, decreasing=decreasing)
