"""The function on one shard, in an order of phases that was found before.

No node of a phase needs another, so nothing is counted for single nodes. On the phase loop, a piece
of the order begins once all earlier phases have finished. A slow function is left to the wake-ups,
which wait only for a node's own inputs.
"""

import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from phasedask.engine.step import Rebuilt, Task
from phasedask.framework.phases import OrderedLoop
from phasedask.programs.dag.calling import Calling
from phasedask.programs.dag.compiling import Caller, call_batch
from phasedask.programs.dag.function import DONE
from phasedask.programs.dag.kernels import Flow, expect_inputs
from phasedask.programs.dag.nodes import Nodes
from phasedask.programs.dag.waking import QUICK_SECONDS
from phasedask.structures.bits import unsigned
from phasedask.structures.csr import Arcs, group_by_source
from phasedask.structures.jit import Array, frozen, kernel
from phasedask.structures.phase_loop import (
    BUDGET,
    TAKEN,
    Hand,
    claim_within_phases,
    held,
)

_THIN = 128  # nodes of a phase, which are not worth sharing. So many are fetched ahead
_MOST_CLAIMED = 2048
_SLOW_SECONDS = 3e-7  # for a node or an arc, beside which waking it costs little
_TRIAL_SECONDS = 0.002


class Phases(NamedTuple):
    order: Array  # of the nodes
    bounds: Array  # where each phase begins in it, and where the last ends
    ranks: Array
    is_wide: bool  # whether enough of the nodes lie in phases that threads can share
    is_by_rank: bool


def _phases(order: Array, bounds: Array, ranks: Array, is_by_rank: bool = False) -> Phases:
    widths = np.diff(bounds)
    is_wide = bool(4 * widths[widths > _THIN].sum() >= len(order))
    return Phases(frozen(order), frozen(bounds), ranks, is_wide, is_by_rank)


class Replay(OrderedLoop[Nodes]):
    first_effort = 1

    def __init__(self, nodes: Nodes, phases: Phases) -> None:
        super().__init__(nodes, nodes.count)
        self.phases, self.is_slow = phases, False

    @classmethod
    def as_numbered(cls, nodes: Nodes) -> Rebuilt:
        """If all arcs lead to later nodes, or all to earlier ones, that order suits the cache best.

        The summary is then the highest rank, and otherwise None.
        """
        count = nodes.count
        for first, end, step in ((0, count, 1), (count - 1, -1, -1)):
            ranks, bounds = np.zeros(count, np.int32), np.empty(count + 2, np.int64)
            if used := _cut_into_phases(nodes.arcs, step, ranks, bounds):
                phases = _phases(
                    np.arange(first, end, step, dtype=np.int32), bounds[:used].copy(), ranks
                )
                return Rebuilt(cls(nodes, phases), int(ranks.max(initial=0)))
        return Rebuilt(nodes)

    @classmethod
    def by_rank(cls, nodes: Nodes) -> Self:
        """After a pass that has found the ranks."""
        ranks = nodes.own_ranks()
        bounds, order = group_by_source(ranks, int(ranks.max(initial=0)) + 1)
        return cls(nodes, _phases(order.astype(np.int32), bounds[1:], ranks, is_by_rank=True))

    def partitions(self) -> int:
        return 0 if self.is_slow else super().partitions()

    def work(self, task: Task) -> int:
        nodes, (order, bounds, _, is_wide, _) = self.host, self.phases
        is_compiled = nodes.function.is_compiled
        if not (is_wide and is_compiled):
            if task.partition:
                return 0
            task = replace(task, partitions=1)
        slow = _SLOW_SECONDS * (1 + len(nodes.inputs.targets) / max(self.count, 1))
        calling = Calling(nodes, task)
        excess = worst = 0.0  # of this thread's own time, which a busy machine does not use up

        def replay(hand: Hand) -> None:
            nonlocal excess, worst
            kernel = partial(_replay, order=order, bounds=bounds, hand=hand)
            began = time.thread_time()
            calling.run(kernel, partial(hand.tally.put, BUDGET, 0))
            if is_compiled:
                over = time.thread_time() - began - hand.tally[TAKEN] * slow
                excess, worst = excess + over, max(worst, over)
                # One pause proves nothing: it may be the kernel's loading, or a fresh huge page.
                self.is_slow |= excess - worst > _TRIAL_SECONDS
            else:
                self.is_slow |= calling.seconds > _TRIAL_SECONDS + calling.calls * QUICK_SECONDS

        return self.in_order(task, replay)

    def is_due(self, task: Task) -> bool:
        return self.is_slow or task.should_return()

    def ranks_of(self, objects: Array) -> Array:
        """The order goes by rank, or else it is the nodes' own, forwards or backwards."""
        order, ranks, done = self.phases.order, self.phases.ranks, self.claimed
        if done == self.count:
            return ranks[objects]
        if self.phases.is_by_rank:
            return ranks[objects] * (ranks[objects] < ranks[order[done]])
        return ranks[objects] * (abs(objects - order[0]) < done)

    def leave(self) -> Nodes:
        """The wake-ups are told which nodes need no call."""
        nodes, finished = self.host, self.claimed
        nodes.ranks = self.phases.ranks
        if finished < self.count and not len(nodes.states):
            nodes.states = np.zeros(self.count, np.int8)
            nodes.states[self.phases.order[:finished]] = DONE
        return nodes


@kernel
def _cut_into_phases(arcs: Arcs, step: int, ranks: Array, bounds: Array) -> int:
    """A phase ends before the first node that needs one of its own. Returns the number of bounds,
    or 0 if an arc leads against the order.
    """
    count, phases, end = len(ranks), 0, 0
    origin = 0 if step > 0 else count - 1
    for turn in range(count):
        if turn == end:
            bounds[phases], phases, end = turn, phases + 1, count
        node = origin + step * turn
        ranks[unsigned(node)] = rank = ranks[unsigned(node)] + 1
        for arc in range(arcs.offsets[unsigned(node)], arcs.offsets[unsigned(node + 1)]):
            successor = arcs.targets[unsigned(arc)]
            ranks[unsigned(successor)] = max(ranks[unsigned(successor)], rank)
            end = min(end, step * (successor - origin))
        if end <= turn:
            return 0
    bounds[phases] = count
    return phases + 1


@kernel
def _replay(flow: Flow, caller: Caller, order: Array, bounds: Array, hand: Hand) -> None:
    while claim_within_phases(hand, bounds, _THIN, _MOST_CLAIMED):
        first, end = held(hand)
        for start in range(first, end, _THIN):
            batch = order[start : min(start + _THIN, end)]
            if abs(batch[-1] - batch[0]) >= 2 * len(batch):
                expect_inputs(flow, batch)
            if not call_batch(caller, batch):
                hand.tally[BUDGET] = 0
