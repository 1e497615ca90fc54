"""Sums over the subtrees of a contracted forest, from running totals along its tour."""

from functools import partial

import numpy as np

from phasedask.algorithms.trees.links import Keep, Links, Read
from phasedask.engine.run import Run
from phasedask.engine.step import Rebuilt
from phasedask.framework.shard import Stage
from phasedask.framework.stages.routing import Addressed, deliver, fetch
from phasedask.inputs import arrays
from phasedask.structures.jit import Array


def sum_subtrees(run: Run, bounds: Array, read: Read, keep: Keep) -> None:
    """A subtree is a stretch in reverse preorder, so its sum is the difference of two totals."""
    carries = arrays.offsets(deliver(run, bounds, partial(_in_preorder, read), _accumulate))
    totals = partial(Totals.running, carries=carries)
    fetch(run, bounds, Totals.ends, totals, partial(Totals.subtract, keep=keep))


def _in_preorder(read: Read, shard: Links) -> Addressed:
    return Addressed(shard.subtrees.stretches()[1] - 1, read(shard))


def _accumulate(shard: Links, terms: Array) -> Rebuilt:
    return Rebuilt(Totals(shard, np.cumsum(terms, out=terms)), int(terms[-1:].sum()))


class Totals(Stage[Links]):
    def __init__(self, host: Links, totals: Array) -> None:
        super().__init__(host)
        self.totals = totals

    def running(self, carries: Array) -> Array:
        return np.add(self.totals, carries[self.index], out=self.totals)

    def ends(self) -> Array:
        return np.maximum(np.concatenate(self.host.subtrees.stretches()) - 1, 0)

    def subtract(self, totals: Array, keep: Keep) -> Rebuilt:
        before, through = totals.reshape(2, -1)
        before[self.host.subtrees.stretches()[0] == 0] = 0
        return self.hand_over(keep, through - before)
