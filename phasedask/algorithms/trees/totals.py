"""Sums over a contracted forest, from running totals along its tour."""

from collections.abc import Callable
from functools import partial

import numpy as np

from phasedask import arrays
from phasedask.algorithms.stages.routing import Addressed, deliver, fetch
from phasedask.algorithms.trees.links import Keep, Links, Read
from phasedask.engine.run import Run
from phasedask.structures.jit import Array


def sum_subtrees(run: Run, bounds: Array, read: Read, keep: Keep) -> None:
    """A subtree is a stretch in reverse preorder, so its sum is the difference of two totals."""
    _fetch_totals(run, bounds, partial(_in_preorder, read), _ends, partial(_subtract, keep))


def sum_paths(run: Run, bounds: Array, read: Read, keep: Keep) -> None:
    """From each node up to its root. A term counts only while the tour is in its subtree."""
    _fetch_totals(run, 2 * bounds, partial(_in_and_out, read), _ways_up, keep)


def _fetch_totals(
    run: Run, bounds: Array, terms: Callable[[Links], Addressed], wanted: Read, keep: Keep
) -> None:
    carries = arrays.offsets(deliver(run, bounds, terms, _accumulate))
    fetch(run, bounds, wanted, partial(_running_totals, carries), keep)


def _accumulate(shard: Links, terms: Array) -> int:
    shard.stage = np.cumsum(terms, out=terms)
    return int(terms[-1:].sum())


def _running_totals(carries: Array, shard: Links) -> Array:
    totals, shard.stage = shard.stage, None
    return np.add(totals, carries[shard.index], out=totals)


def _in_preorder(read: Read, shard: Links) -> Addressed:
    return Addressed(shard.subtrees.stretches()[1] - 1, read(shard))


def _ends(shard: Links) -> Array:
    return np.maximum(np.concatenate(shard.subtrees.stretches()) - 1, 0)


def _subtract(keep: Keep, shard: Links, totals: Array) -> None:
    before, through = totals.reshape(2, -1)
    before[shard.subtrees.stretches()[0] == 0] = 0
    keep(shard, through - before)


def _in_and_out(read: Read, shard: Links) -> Addressed:
    terms = read(shard)
    return Addressed(np.concatenate(shard.subtrees.visits()), np.concatenate([terms, -terms]))


def _ways_up(shard: Links) -> Array:
    return shard.subtrees.visits()[0]
