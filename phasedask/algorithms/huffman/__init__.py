"""Huffman codes.

The shared sort puts the leaves in order. `pairing` builds the tree on them, a phase at a time. No
leaf lies deeper than a lighter one, so all that is needed from the tree is how many leaves reach
each depth. The symbols at those few places in the order then divide all the others by length.
`code` is the result, which encodes and decodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from phasedask import arrays, checks
from phasedask.algorithms import inputs
from phasedask.algorithms.huffman.code import HuffmanCode
from phasedask.algorithms.huffman.pairing import Forest, Leaves, count_by_depth
from phasedask.algorithms.inputs import Column
from phasedask.algorithms.stages.sorting import sort
from phasedask.algorithms.subjects import solve_and_keep, trees
from phasedask.algorithms.weights import checked_sum, is_real, weight_vector
from phasedask.engine.program import Size, Step, Task
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner, with_client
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
    runner = with_client(runner, frequencies)
    counts = inputs.column(frequencies, "frequencies", runner, _checked_frequencies)
    arrays.common_length(frequencies=counts)
    if max_length is not None:
        max_length = checks.whole_number(max_length, "max_length", least=1)
    program, subject = HuffmanProgram(counts, max_length), partial(trees.of_huffman, counts)
    return solve_and_keep(
        program, runner, len(counts), None if inputs.is_spread(counts) else subject
    )


def _checked_frequencies(frequencies: Any, name: str) -> Array:
    given = arrays.vector(frequencies, name, times=False)
    if len(given) and given.min() < 0:
        arrays.refuse_where(given < 0, given, name, "which is negative")
    return weight_vector(given, name)


@dataclass(frozen=True)
class HuffmanProgram:
    frequencies: Column
    max_length: int | None
    name = "huffman"

    @property
    def size(self) -> Size:
        count = len(self.frequencies)
        return Size(count, count * _SECONDS_PER_SYMBOL, count * 36, crossing_bytes=count * 16)

    def drive(self, run: Run) -> HuffmanCode:
        count = len(self.frequencies)
        run.load(Leaves, run.split(self.frequencies))
        used, ceiling = np.sum(run.collect(_survey), axis=0)
        used = int(used)  # symbols whose frequency is not 0
        if ceiling >= 2.0**62:
            _add_in_order(run, attrgetter("frequencies"))
        if (needed := max(used - 1, 0).bit_length()) > (self.max_length or needed):
            limit = f"max_length is {self.max_length}"
            raise InputError(f"{limit}, but {used:,} symbols need {needed} bits")
        bounds, _ = sort(run, count, Leaves.rows, Leaves.keep_sorted)
        forest = Forest(bounds, used)
        reaching = count_by_depth(run, forest, levels=None)
        run.trace.phases = len(reaching)
        if self.max_length is not None and len(reaching) > self.max_length:
            reaching = count_by_depth(run, forest, levels=self.max_length)
        # The last symbol of frequency 0, and then the last of each depth, from the deepest.
        places = count - used - 1 + np.array([0, *reversed(reaching)])
        rows = np.hstack(run.collect(partial(Leaves.rows_at, places=places[places >= 0])))
        lengths = np.array([0] * (count > used) + [*range(len(reaching), 0, -1)], np.int32)
        step = AssignLengths(new_splitters(rows), lengths)
        run.round(step, run.plan.spread(count * _SECONDS_PER_LENGTH))
        if is_real(self.frequencies):
            cost = _add_in_order(run, _real_costs)
        else:
            cost = sum(run.collect(partial(_whole_cost, ceiling, len(reaching))))
        return HuffmanCode(run.column(attrgetter("stage")), cost, run.trace)


def _survey(shard: Leaves) -> tuple[float, float]:
    """How many frequencies are not 0, and a ceiling of their total."""
    counts = shard.frequencies
    return int(np.count_nonzero(counts)), min(float(counts.max(initial=0)), 2.0**62) * len(counts)


def _add_in_order(run: Run, terms: Callable[[Leaves], Array]) -> int | float:
    """Shard after shard, since a sum of floats depends on its order."""
    total: int | float = 0
    for shard in range(run.plan.shards):
        (total,) = run.collect(partial(_add_own, terms, total), only=[shard])
    return total


def _add_own(terms: Callable[[Leaves], Array], total: int | float, shard: Leaves) -> int | float:
    own = terms(shard)
    return checked_sum(own, "frequencies", range(shard.first, shard.first + len(own)), total)


def _real_costs(shard: Leaves) -> Array:
    with np.errstate(over="ignore"):
        return shard.frequencies * shard.stage


def _whole_cost(ceiling: float, longest: int, shard: Leaves) -> int:
    if ceiling * longest < 2.0**62:
        return int(np.einsum("i,i", shard.frequencies, shard.stage))
    sums = np.zeros(longest + 1, np.int64)  # each fits, though the cost may not
    np.add.at(sums, shard.stage, shard.frequencies)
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
