"""The Fisher-Yates shuffle, whose swaps depend on each other only where they share a position.

On one shard, `swaps` cuts them into phases. Those are too many for a round each, and each would
cross between shards. So otherwise `heirs` follows each item through the swaps that move it.
"""

from dataclasses import dataclass
from functools import partial

from phasedask.algorithms.permutation.heirs import by_heirs
from phasedask.algorithms.permutation.swaps import by_phases
from phasedask.engine.plan import Size
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData, sampled
from phasedask.errors import InputError
from phasedask.framework.inputs import Inputs
from phasedask.framework.result import Result
from phasedask.framework.shard import Columns
from phasedask.framework.solve import solve
from phasedask.inputs import arrays, checks
from phasedask.structures.jit import Array

__all__ = ["Permutation", "random_permutation"]

_SECONDS_PER_SWAP = 1.2e-8


@dataclass(frozen=True, eq=False, repr=False)
class Permutation(Result, columns={"permutation": "permutation", "swap": "swaps"}):
    """The result of `random_permutation`. Its table has the columns `permutation` and `swap`.

    Attributes
    ----------
    permutation
        The numbers below n, shuffled.
    swaps
        For i from n - 1 down, position i was swapped with position `swaps[i]`, which is at most i.
    trace
        The record of the run.
    """

    permutation: Array
    swaps: Array
    trace: Trace

    def __repr__(self) -> str:
        return f"Permutation({len(self.swaps)} elements)"


def random_permutation(n: int, *, seed: int = 0, runner: Runner | None = None) -> Permutation:
    """Shuffle the numbers below `n`, exactly as the sequential Fisher-Yates shuffle would.

    Parameters
    ----------
    n
        How many there are.
    seed
        Fixes the swaps. Each is uniform, but they are not fit for cryptography.
    runner
        Where and how to run.

    Examples
    --------
    >>> import phasedask as ph
    >>> sorted(ph.random_permutation(5, seed=1).permutation.tolist())
    [0, 1, 2, 3, 4]
    """
    if (count := checks.whole_number(n, "n", least=0)) > arrays.MOST_OBJECTS:
        raise InputError(f"n is {count:,}; the limit is 2**31 - 1")
    size = Size(
        count, count * _SECONDS_PER_SWAP, count * 32, crossing_seconds=count * _SECONDS_PER_SWAP
    )
    return solve(
        Inputs(runner), "shuffle", size, partial(_shuffle, size, checks.seed(seed)), _picture
    )


def _shuffle(size: Size, seed: int, run: Run) -> Permutation:
    run.load(Columns, run.split(range(size.objects)))
    method = by_phases if run.plan.shards == 1 and run.plan.fuse else by_heirs
    return Permutation(*method(run, size.objects, seed, size.seconds), run.trace)


def _picture(result: Permutation) -> PictureData:
    return sampled("Swaps", {"swaps": result.swaps, "landed": result.permutation})
