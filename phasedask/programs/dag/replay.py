"""A compiled function on one shard, in an order of phases that was found before.

No node of a phase needs another, so nothing is counted for single nodes. Threads claim batches of
the order, and begin one once all earlier phases have finished. A slow function is left to the
wake-ups, which wait only for a node's own inputs.
"""

import time
from typing import NamedTuple, Self

import numpy as np

from phasedask.engine.step import Rebuilt, Task
from phasedask.framework.loops import Loop
from phasedask.programs.dag.compiling import Caller, call_batch
from phasedask.programs.dag.function import DONE
from phasedask.programs.dag.kernels import Flow, expect_inputs
from phasedask.programs.dag.nodes import Nodes
from phasedask.programs.dag.waking import flow_of
from phasedask.structures.atomics import compare_exchange, fetch_add, load, wait_for
from phasedask.structures.bits import unsigned
from phasedask.structures.csr import Arcs, group_by_source
from phasedask.structures.jit import Array, frozen, inline, kernel
from phasedask.structures.search_index import lower_bound

_CLAIMED, _FINISHED = 0, 16  # cells of two cache lines
_THIN = 128  # nodes of a phase, which are not worth sharing. So many are fetched ahead
_MOST_CLAIMED = 2048
_FIRST_SLICE, _LAST_SLICE = 1, 1 << 18  # nodes between two looks at the clock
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


class Replay(Loop[Nodes]):
    def __init__(self, nodes: Nodes, phases: Phases) -> None:
        super().__init__(nodes)
        self.phases, self.cells = phases, np.zeros(2 * _FINISHED, np.int64)
        self.is_slow = False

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
        return 0 if self.is_slow or self.progress() == self.count else self.plan.threads

    def work(self, task: Task) -> int:
        order, bounds, _, is_wide, _ = self.phases
        if task.partition and not is_wide:
            return 0
        flow, threads = flow_of(self.host, _THIN), task.partitions if is_wide else 1

        def replay(caller: Caller, most: int) -> int:
            return _replay(flow, caller, order, bounds, self.cells, threads, most)

        call, most, finished = self.host.caller(replay), _FIRST_SLICE, 0
        slow = _SLOW_SECONDS * (1 + len(flow.inputs.targets) / max(self.count, 1))
        began = time.thread_time()  # which a busy machine does not lengthen
        while not (self.is_slow or task.should_return()) and (count := call(most)):
            finished, most = finished + count, min(4 * most, _LAST_SLICE)
            self.is_slow |= time.thread_time() - began > _TRIAL_SECONDS + finished * slow
        return finished

    def progress(self) -> float:
        return int(self.cells[_FINISHED])

    def ranks_of(self, own: Array) -> Array:
        """The order goes by rank, or else it is the nodes' own, forwards or backwards."""
        order, ranks, done = self.phases.order, self.phases.ranks, int(self.progress())
        if done == self.count:
            return ranks[own]
        if self.phases.is_by_rank:
            return ranks[own] * (ranks[own] < ranks[order[done]])
        return ranks[own] * (abs(own - order[0]) < done)

    def leave(self) -> Nodes:
        """The wake-ups are told which nodes need no call."""
        nodes, finished = self.host, int(self.progress())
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


@inline
def _batch_from(bounds: Array, first: int, threads: int, most: int) -> tuple[int, int]:
    """Where it ends, and how many nodes have to finish before it begins.

    It is a share of one phase, or as many whole thin phases as fit.
    """
    phase = lower_bound(bounds, 0, len(bounds), first + 1) - 1
    start, end = bounds[phase], bounds[phase + 1]
    if first == start and end - start < min(_THIN, most):
        last = min(len(bounds), phase + _THIN + 1)
        return bounds[lower_bound(bounds, phase, last, first + min(_THIN, most) + 1) - 1], start
    share = max((end - start + threads - 1) // threads, _THIN)
    return min(first + min(share, most, _MOST_CLAIMED), end), start


@kernel
def _replay(
    flow: Flow, caller: Caller, order: Array, bounds: Array, cells: Array, threads: int, most: int
) -> int:
    """Finish about `most` nodes. Those that a thread waits for are in a running one's hands."""
    finished = 0
    while finished < most:
        first = load(cells, _CLAIMED)
        if first == len(order):
            break
        end, needed = _batch_from(bounds, first, threads, most)
        if compare_exchange(cells, _CLAIMED, first, end) != first:
            continue
        wait_for(cells, _FINISHED, needed)
        is_going = True
        for start in range(first, end, _THIN):
            batch = order[start : min(start + _THIN, end)]
            if abs(batch[-1] - batch[0]) >= 2 * len(batch):
                expect_inputs(flow, batch)
            is_going = call_batch(caller, batch)
        fetch_add(cells, _FINISHED, end - first)
        finished += end - first if is_going else most
    return finished
