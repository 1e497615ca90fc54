"""Huffman codes.

The shared sort puts the leaves in order. `tree` and `pairing` build the tree on them. No
leaf lies deeper than a lighter one, so all that is needed from the tree is how many leaves reach
each depth. The symbols at those few places in the order, which `borders` finds, then divide all
the others by length. `code` is the result, which encodes and decodes.
"""

from functools import partial
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np

from phasedask.algorithms.huffman.borders import borders_at
from phasedask.algorithms.huffman.code import HuffmanCode
from phasedask.algorithms.huffman.tree import SortedLeaves, Tree, count_by_depth
from phasedask.engine.collections.spread import Column
from phasedask.engine.plan import Size
from phasedask.engine.run import Run, Slice, load_and_release
from phasedask.engine.runner import Runner
from phasedask.engine.step import Rebuilt
from phasedask.engine.threads import least_of
from phasedask.engine.trace.picture_data import MOST_WATCHED, PictureData, picture_of, sampled
from phasedask.errors import InputError
from phasedask.framework.inputs import Inputs
from phasedask.framework.passes import as_they_are, fold, map_blocks
from phasedask.framework.shard import Columns
from phasedask.framework.solve import solve
from phasedask.framework.stages.sorting import Rows, Sorted, sort
from phasedask.framework.weights import checked_sum, is_real, weight_vector
from phasedask.inputs import arrays, checks
from phasedask.inputs.containers import is_pandas
from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, frozen, kernel
from phasedask.structures.splitters import Splitters, buckets_of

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
    given = Inputs(runner, frequencies)
    counts = given.column(frequencies, "frequencies", _checked_frequencies)
    count = arrays.common_length(frequencies=counts)
    if max_length is not None:
        max_length = checks.whole_number(max_length, "max_length", least=1)
    size = Size(count, count * _SECONDS_PER_SYMBOL, count * 36, crossing_bytes=count * 16)
    drive = partial(_find_code, counts, max_length)
    return solve(given, "huffman", size, drive, partial(_picture, counts, frequencies))


def _checked_frequencies(frequencies: Any, name: str) -> Array:
    given = arrays.vector(frequencies, name, times=False)
    if least_of(given) < 0:
        arrays.refuse_where(given < 0, given, name, "which is negative")
    return weight_vector(given, name)


def _find_code(frequencies: Column, max_length: int | None, run: Run) -> HuffmanCode:
    count = len(frequencies)
    load_and_release(run, Symbols, run.split(frequencies))
    partitions = run.plan.spread(count * _SECONDS_PER_LENGTH)
    surveys = map_blocks(run, Symbols.weigh, partitions, counted=False, combine=as_they_are)
    used, ceiling = np.sum([(0, 0), *chain(*surveys)], axis=0)
    used = int(used)  # symbols whose frequency is not 0
    if ceiling >= 2.0**62:
        fold(run, Symbols.add_frequencies, 0)
    if (needed := max(used - 1, 0).bit_length()) > (max_length or needed):
        limit = f"max_length is {max_length}"
        raise InputError(f"{limit}, but {used:,} symbols need {needed} bits")
    bounds, _ = sort(run, count, Symbols.rows, Symbols.keep_sorted)
    leaves = SortedLeaves(bounds, used)
    reaching = count_by_depth(run, leaves, levels=None)
    run.trace.phases = len(reaching)  # the rank: the counter has the phases that were run
    if max_length is not None and len(reaching) > max_length:
        reaching = count_by_depth(run, leaves, levels=max_length)
    # The last symbol of frequency 0, and then the last of each depth, from the deepest.
    places = count - used - 1 + np.array([0, *reversed(reaching)])
    splitters = borders_at(run, places[places >= 0], count, partitions)
    lengths = np.array([0] * (count > used) + [*range(len(reaching), 0, -1)], np.int32)
    is_small = ceiling * len(reaching) < 2.0**62
    assign = partial(
        Symbols.assign_lengths, splitters=splitters, lengths=lengths, is_small=is_small
    )
    costs = map_blocks(run, assign, partitions, combine=as_they_are)
    cost = sum(chain(*costs))
    if is_real(frequencies):
        cost = fold(run, Symbols.add_real_costs, 0.0)  # in order, on which a sum of floats depends
    return HuffmanCode(run.column(attrgetter("lengths")), cost, run.trace)


class Symbols(Columns):
    def __init__(self, piece: Slice) -> None:
        super().__init__(piece)
        (self.frequencies,), self.lengths = self.columns, np.empty(self.count, np.int32)

    def weigh(self, block: slice) -> tuple[float, float]:
        """How many frequencies are not 0, and a ceiling of their total."""
        frequencies = self.frequencies[block]
        largest = min(float(frequencies.max()), 2.0**62)
        return int(np.count_nonzero(frequencies)), largest * len(frequencies)

    def rows(self) -> Rows:
        return Rows([self.frequencies], [], self.first, is_bare=True)

    def keep_sorted(self, rows: Sorted) -> Rebuilt:
        return Rebuilt(Tree(self, rows))

    def assign_lengths(
        self, block: slice, splitters: Splitters, lengths: Array, is_small: bool
    ) -> int:
        """`lengths` go by bucket. Returns the block's cost, if the frequencies are whole."""
        frequencies, keys = self.frequencies[block], arrays.key_rows([self.frequencies], block)
        buckets, _ = buckets_of(splitters, keys, self.first + block.start)
        cost = _look_up(buckets, frozen(lengths), frozen(keys[0]), found := self.lengths[block])
        if is_small or is_real(frequencies):
            return cost
        sums = np.zeros(lengths.max() + 1, np.int64)  # each fits, though the cost may not
        np.add.at(sums, found, frequencies)
        return sum(length * total for length, total in enumerate(sums.tolist()))

    def add_frequencies(self, total: Any) -> Any:
        return self._add(self.frequencies, total)

    def add_real_costs(self, total: float) -> float:
        with np.errstate(over="ignore"):
            return self._add(self.frequencies * self.lengths, total)

    def _add(self, terms: Array, total: float) -> float:
        return checked_sum(terms, "frequencies", range(self.first, self.first + self.count), total)


@kernel
def _look_up(buckets: Array, lengths: Array, frequencies: Array, found: Array) -> int:
    cost = 0
    for i in range(len(found)):
        found[i] = lengths[unsigned(buckets[i])]
        cost += found[i] * frequencies[i]
    return cost


def _picture(frequencies: Any, given: Any, code: HuffmanCode) -> PictureData:
    """The index of a Series that was `given` names the symbols."""
    if len(frequencies) > MOST_WATCHED:
        return sampled("CodeLengths", {"frequencies": frequencies, "lengths": code.lengths})
    symbols, rounds = np.flatnonzero(frequencies), enumerate(code.trace.rounds)
    names = (
        given.index if is_pandas(given) and hasattr(given, "index") else np.arange(len(frequencies))
    )
    # Nodes are made in order, and the rounds that pair count them.
    made_in = [
        number for number, round_ in rounds if round_.name == "Pair" for _ in range(round_.objects)
    ]
    return picture_of(
        "HuffmanTree",
        symbols=symbols.tolist(),
        weights=frequencies[symbols].tolist(),
        is_limited=code.trace.phases != int(code.lengths.max(initial=0)),
        lengths=code.lengths[symbols].tolist(),
        labels=[f"{name!s:.32}" for name in names[symbols]],
        made_in=made_in[: max(len(symbols) - 1, 0)],
    )
