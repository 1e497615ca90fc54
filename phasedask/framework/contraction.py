r"""List contraction by wake-ups: the weight from every element to the end of its list.

Elements have random priorities. The stretch between two that remain belongs to the lower of them.
An element waits for its two stretches, at one test-and-set flag. It joins them, and passes the
result on. Once a list is one stretch, sums come back down the same way:

    priority ^      c                  b joins a-b and b-c, and passes a-c to a.
             |  a   |   d              Later a tells b the sum at c.
             |  | b |   |
             +--+-+-+---+-->  list

That is a treap, which is O(log n) deep with high probability whatever the list. Work is O(n).

A fused run first walks through all that it can on each shard. Then only one element in 256 takes
part, and those whose predecessor lies on another shard. Each stands for the run that follows it.
"""

from collections.abc import Callable, Mapping
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from phasedask.engine.run import Run, become
from phasedask.engine.step import Rebuilt
from phasedask.framework import contraction_kernels as kernels
from phasedask.framework.contraction_kernels import LOCAL, WALKS, Lists, Runs
from phasedask.framework.passes import map_blocks
from phasedask.framework.relay import Relay, relay_all
from phasedask.framework.routing import by_owner
from phasedask.framework.shard import Host, Stage
from phasedask.structures import ranked_bits
from phasedask.structures.jit import Array
from phasedask.structures.worklist import Buffer

SECONDS_PER_ELEMENT = 2e-8
_SECONDS_PER_RUN = 1e-7
_RUNS_IN_BLOCK = 1 << 12
_REMOTE = 2  # a mark beside `LOCAL`: the predecessor lies on another shard


def contract(
    run: Run,
    bounds: Array,
    weights: tuple[int, int],
    read: Callable[[Host], Array],
    keep: Callable[[Host, Array], Any],
) -> list[Any] | None:
    """Returns None, having done little, if two elements have one successor.

    Elements are numbered across the shards, and have the two `weights` alternately. `read` gives a
    shard's int64 cells, each `linked(successor)`. `keep` gets them back holding the sums, each
    element's own weight included. A cell on a cycle is still negative.
    """
    partitions = run.plan.spread(bounds[-1] * SECONDS_PER_ELEMENT)
    become(run, _Marks, bounds, weights, read)
    found = map_blocks(run, _Marks.mark, partitions, combine=_Marks.send, receive=_Marks.receive)
    links, marked = np.sum(found, axis=0)
    if links != marked:
        become(run, Stage.leave)
        return None
    become(run, _Contraction)
    over_runs = partial(map_blocks, run, length=attrgetter("objects"), size=_RUNS_IN_BLOCK)
    runs = sum(over_runs(_Contraction.measure, partitions, combine=_count_runs))
    rounds = relay_all(run, 2 * runs, runs * _SECONDS_PER_RUN)
    run.trace.phases = None if run.plan.fuse else rounds
    return over_runs(_Contraction.write_sums, partitions, combine=partial(_hand_over, keep))


def linked(successors: Any) -> Any:
    """The cells for these successors, where -1 ends a list. They are negative, as no sum is."""
    return np.subtract(-2, successors, dtype=np.int64)


class _Marks(Stage[Host]):
    """Where each element's predecessor lies."""

    def __init__(
        self, host: Host, bounds: Array, weights: tuple[int, int], read: Callable[[Host], Array]
    ) -> None:
        super().__init__(host)
        self.lists = Lists(read(host), int(bounds[self.index]), *weights, 8 * self.plan.fuse)
        self.bounds, self.count, self.links = bounds, len(self.lists.cells), 0
        self.marks = np.zeros(self.count, np.int8)

    def mark(self, block: slice) -> int:
        return kernels.mark(self.lists, block.start, block.stop, self.marks)

    def send(self, links: list[int]) -> Mapping[int, Array]:
        self.links = sum(links)
        if len(self.bounds) == 2:
            return {}
        cells, (first, end) = self.lists.cells, self.bounds[self.index :][:2]
        far = linked(cells[(cells < -1) & ((cells > linked(first)) | (cells <= linked(end)))])
        return {
            owner: (far[chosen] - self.bounds[owner]).astype(np.uint32)
            for owner, chosen in by_owner(self.bounds[:-1], far)
        }

    def receive(self, inbox: Mapping[int, Array]) -> tuple[int, int]:
        """Returns how many links there are, and how many elements they lead to."""
        for elements in inbox.values():
            self.marks[elements] = _REMOTE
        return self.links, int(np.count_nonzero(self.marks))


class _Contraction(Relay[Host]):
    def __init__(self, stage: _Marks[Host]) -> None:
        self.lists, is_head = stage.lists, np.empty(len(stage.marks), bool)
        kernels.find_heads(self.lists, stage.marks, is_head)
        heads = np.flatnonzero(is_head)
        super().__init__(stage.host, stage.bounds, len(heads), 3)
        self.is_first = stage.marks[heads] < LOCAL
        self.runs = Runs(
            heads.astype(np.uint32),
            ranked_bits.ranked(ranked_bits.words_of(is_head)),
            np.zeros((len(heads), 3, 2), np.int64),
            np.zeros(len(heads), np.int8),
            self.outbox,
            self.worklist,
        )

    def measure(self, block: slice) -> None:
        self._walk(block, writing=False)

    def write_sums(self, block: slice) -> None:
        self._walk(block, writing=True)

    def start(self, block: slice, buffer: Buffer) -> None:
        kernels.start(self.runs, block.start, block.stop, self.is_first, buffer)

    def addresses(self, messages: Array) -> Array:
        return messages[:, 0] >> kernels.SLOT_BITS

    def deliver(self, messages: Array, buffer: Buffer) -> None:
        kernels.deliver(self.runs, messages, buffer)

    def worker(self, buffer: Buffer) -> Callable[[int], int]:
        return partial(kernels.wake, self.runs, buffer)

    def _walk(self, block: slice, writing: bool) -> None:
        heads, slots = self.runs.heads[block], self.runs.slots[block]
        kernels.walk(self.lists, heads, slots, writing, np.empty((WALKS, 3), np.int64))


def _count_runs(shard: _Contraction[Any], _: list[None]) -> int:
    return shard.objects


def _hand_over(keep: Any, shard: _Contraction[Any], _: list[None]) -> Rebuilt:
    return shard.hand_over(keep, shard.lists.cells)
