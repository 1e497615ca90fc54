"""Huffman codes.

The shared sort puts the leaves in order. `pairing` builds the tree on them, a phase at a time. No
leaf lies deeper than a lighter one, so all that is needed from the tree is how many leaves reach
each depth. The symbols at those few places in the order then divide all the others by length.
`code` is the result, which encodes and decodes.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from phasedask import arrays, checks
from phasedask.algorithms.huffman.code import HuffmanCode
from phasedask.algorithms.huffman.pairing import Forest, Leaves, count_by_depth
from phasedask.algorithms.stages.sorting import sort
from phasedask.algorithms.weights import checked_sum, is_real, weight_vector
from phasedask.engine.program import Size, Step, Task
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner, execute
from phasedask.errors import InputError
from phasedask.structures.jit import Array
from phasedask.structures.splitters import Splitters, buckets_of, new_splitters

__all__ = ["HuffmanCode", "huffman"]

_SECONDS_PER_SYMBOL = 3.5e-8
_SECONDS_PER_LENGTH = 4e-9


def huffman(
    frequencies: Any, *, max_length: int | None = None, runner: Runner | None = None
) -> HuffmanCode:
    """Find a prefix code of the least cost.

    Parameters
    ----------
    frequencies
        Counts or probabilities. Symbol i has `frequencies[i]`, and gets no code if that is 0.
    max_length
        The most bits that a code may have. The cost is then the least possible under that limit.
    runner
        Where and how to run.

    Returns
    -------
    HuffmanCode
        Of symbols with one frequency, the earlier ones get the longer codes.

    Raises
    ------
    InputError
        If a frequency is missing or negative, their total does not fit in int64, or `max_length`
        leaves too few codes.

    Examples
    --------
    >>> import phasedask as ph
    >>> code = ph.huffman([2, 4, 1, 1])
    >>> list(code.codes), code.cost
    (['10', '0', '110', '111'], 14)
    >>> code.decode(code.encode([1, 0, 3]), 3).tolist()
    [1, 0, 3]
    """
    given = arrays.vector(frequencies, "frequencies", times=False)
    count = arrays.common_length(frequencies=given)
    least = given.min() if count else 1
    if least < 0:
        arrays.refuse_where(given < 0, given, "frequencies", "which is negative")
    counts = weight_vector(given, "frequencies")
    ceiling = float(counts.max(initial=0)) * count  # of the total
    if ceiling >= 2.0**62:
        checked_sum(counts, "frequencies")
    used = count if least > 0 and not is_real(counts) else int(np.count_nonzero(counts))
    if max_length is not None:
        max_length = checks.whole_number(max_length, "max_length", least=1)
        if (needed := max(used - 1, 0).bit_length()) > max_length:
            raise InputError(f"max_length is {max_length}, but {used:,} symbols need {needed} bits")
    return execute(HuffmanProgram(counts, used, max_length, ceiling), runner)


@dataclass(frozen=True)
class HuffmanProgram:
    frequencies: Array
    used: int  # symbols whose frequency is not 0
    max_length: int | None
    ceiling: float
    name = "huffman"

    @property
    def size(self) -> Size:
        count = len(self.frequencies)
        return Size(count, count * _SECONDS_PER_SYMBOL, count * 60)

    def drive(self, run: Run) -> HuffmanCode:
        count = len(self.frequencies)
        parts = enumerate(pairwise(run.plan.bounds(count)))
        run.load(Leaves, ((shard, a, self.frequencies[a:b]) for shard, (a, b) in parts))
        bounds, _ = sort(run, count, Leaves.rows, Leaves.keep_sorted)
        forest = Forest(bounds, self.used)
        reaching = count_by_depth(run, forest, levels=None)
        run.trace.phases = len(reaching)
        if self.max_length is not None and len(reaching) > self.max_length:
            reaching = count_by_depth(run, forest, levels=self.max_length)
        # The last symbol of frequency 0, and then the last of each depth, from the deepest.
        places = count - self.used - 1 + np.array([0, *reversed(reaching)])
        rows = np.hstack(run.collect(partial(Leaves.rows_at, places=places[places >= 0])))
        lengths = np.array([0] * (count > self.used) + [*range(len(reaching), 0, -1)], np.int32)
        step = AssignLengths(new_splitters(rows), lengths)
        run.round(step, run.plan.spread(count * _SECONDS_PER_LENGTH))
        lengths = arrays.joined(run.collect(_lengths))
        return HuffmanCode(lengths, self._cost(lengths, len(reaching)), run.trace)

    def _cost(self, lengths: Array, longest: int) -> int | float:
        counts = self.frequencies
        if is_real(counts):
            with np.errstate(over="ignore"):
                return checked_sum(counts * lengths, "frequencies")
        if self.ceiling * longest < 2.0**62:
            return int(np.einsum("i,i", counts, lengths))
        sums = np.zeros(longest + 1, np.int64)  # each fits, though the cost may not
        np.add.at(sums, lengths, counts)
        return sum(length * total for length, total in enumerate(sums.tolist()))


@dataclass(frozen=True)
class AssignLengths(Step[Leaves, None]):
    splitters: Splitters
    lengths: Array  # by bucket

    def prepare(self, shard: Leaves) -> None:
        shard.stage = np.empty(len(shard.frequencies), np.int32)

    def process(self, shard: Leaves, task: Task) -> int:
        for block in task.blocks(len(shard.frequencies)):
            keys = arrays.key_rows([shard.frequencies], block)
            buckets = buckets_of(self.splitters, keys, shard.first + block.start)
            self.lengths.take(buckets, out=shard.stage[block], mode="wrap")
        return len(task.share(len(shard.frequencies)))

    def reconcile(self, shard: Leaves, inbox: Mapping[int, Any]) -> None:
        pass


def _lengths(shard: Leaves) -> Array:
    return shard.stage
