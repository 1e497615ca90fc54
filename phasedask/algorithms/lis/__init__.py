"""The longest increasing subsequence.

An object's rank is the length of the longest subsequence that ends in it. It depends on the
objects that are both earlier and smaller. `piles` and `pivots` are two ways to find all ranks;
`sequence` holds what they share, and reads the subsequence off the ranks.
"""

from typing import Any, Literal

from phasedask import arrays, checks
from phasedask.algorithms.lis.piles import PileProgram
from phasedask.algorithms.lis.pivots import PivotProgram
from phasedask.algorithms.lis.sequence import Sequence, Subsequence
from phasedask.engine.runner import Runner, execute
from phasedask.errors import InputError

__all__ = ["Subsequence", "lis"]


def lis(
    values: Any,
    *,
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
        Real numbers or times: a list, a NumPy array or a pandas Series. They are compared exactly.
    strict
        False lets equal values follow one another.
    decreasing
        Find a decreasing subsequence instead.
    method
        "auto" is a wavefront of patience sorting with a vector search. "pivot" is Algorithm 3 of
        the paper, which is much slower. Both give the same result.
    pivots
        Which unfinished predecessor an object waits for under `method="pivot"`.
    seed
        Fixes the random pivots. It changes the work done, never the result.
    runner
        Where and how to run.

    Returns
    -------
    Subsequence
        Of several longest subsequences, the one whose elements come last.

    Raises
    ------
    InputError
        If a value is missing or is neither a number nor a time.

    Examples
    --------
    >>> import phasedask as ph
    >>> result = ph.lis([7, 8, 1, 2, 3])
    >>> result.length, result.indices.tolist(), result.ranks.tolist()
    (3, [2, 3, 4], [1, 2, 1, 2, 3])
    """
    checks.choice(method, "method", ("auto", "pivot"))
    checks.choice(pivots, "pivots", ("rightmost", "random"))
    seed = checks.whole_number(seed, "seed", least=0) % 2**63
    strict, decreasing = checks.flag(strict, "strict"), checks.flag(decreasing, "decreasing")
    values = arrays.comparable(arrays.vector(values, "values"), "values")
    if len(values) > arrays.MOST_OBJECTS:
        raise InputError(f"values has {len(values):,} elements; the limit is 2**31 - 1")
    sequence = Sequence(values, strict, decreasing)
    if method == "pivot":
        return execute(PivotProgram(sequence, pivots == "random", seed), runner)
    return execute(PileProgram(sequence), runner)
