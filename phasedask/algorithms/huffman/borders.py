"""The symbols at a few places of the order by frequency and then position.

Only the frequencies are sorted. Where a place parts equal ones, a count of those finds the symbol.
"""

from collections.abc import Mapping
from functools import partial
from itertools import chain

import numpy as np

from phasedask.algorithms.huffman.tree import Tree
from phasedask.engine.run import Run
from phasedask.engine.step import BLOCK
from phasedask.framework.passes import as_they_are, map_blocks
from phasedask.framework.shard import Columns
from phasedask.inputs.arrays import key_rows, order_keys
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import Array
from phasedask.structures.splitters import Splitters, buckets_of, new_splitters


def borders_at(run: Run, places: Array, count: int, partitions: Mapping[int, int]) -> Splitters:
    """This also makes each `Tree` its symbols again."""
    wanted, which = np.unique(np.minimum([places, places + 1], count - 1), return_inverse=True)
    found = np.concatenate(run.collect(partial(Tree.weights_at, places=wanted)))
    weights, following = found[which.reshape(2, -1)]
    positions = np.full(len(places), INT64_MAX)
    is_tied = (weights == following) & (places < count - 1)
    if len(ties := np.unique(weights[is_tied])):
        around = new_splitters(np.stack([ties.repeat(2), np.tile([-1, INT64_MAX], len(ties))]))
        blocks = map_blocks(
            run, partial(_count_ties, around), partitions, counted=False, combine=as_they_are
        )
        starts, sizes = map(np.array, zip(*chain(*blocks), strict=True))
        sought = []
        for weight, place in zip(weights[is_tied], places[is_tied], strict=True):
            bucket = 2 * ties.searchsorted(weight) + 1
            firsts = sizes[:, :bucket].sum() + sizes[:, bucket].cumsum() - sizes[:, bucket]
            block = firsts.searchsorted(place, "right") - 1
            sought.append((starts[block], weight, place - firsts[block]))
        positions[is_tied] = np.max(run.collect(partial(_find_symbols, sought)), axis=0)
    return new_splitters(np.stack([weights, positions]))


def _count_ties(around: Splitters, shard: Columns, block: slice) -> tuple[int, Array]:
    first = shard.first + block.start
    return first, buckets_of(around, key_rows(shard.columns, block), first)[1]


def _find_symbols(sought: list[tuple[int, int, int]], shard: Columns) -> list[int]:
    """For each start and weight, the symbol that has it after so many others. Or -1 if not here."""
    found = [-1] * len(sought)
    for i, (start, weight, skipped) in enumerate(sought):
        if 0 <= start - shard.first < shard.count:
            keys = order_keys(shard.columns[0][start - shard.first :][:BLOCK])
            found[i] = start + np.flatnonzero(keys == weight)[skipped]
    return found
