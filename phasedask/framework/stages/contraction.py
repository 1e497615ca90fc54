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
If the latter are many, as few as one in eight take part, and walks go on from shard to shard
through the others. That takes more rounds, and far less memory.
"""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import chain
from typing import Any, Self

import numpy as np

from phasedask.engine.run import Run, become
from phasedask.engine.step import Rebuilt, Task
from phasedask.framework.passes import map_blocks
from phasedask.framework.relay import Relay, relay_all
from phasedask.framework.shard import Host, Stage
from phasedask.framework.stages import contraction_kernels as kernels
from phasedask.framework.stages.contraction_kernels import (
    REMOTE,
    SLOT_BITS,
    SUM,
    WALKER,
    WALKS,
    Lists,
    Runs,
)
from phasedask.framework.stages.routing import regrouped
from phasedask.structures import ranked_bits
from phasedask.structures.jit import Array
from phasedask.structures.owners import by_owner_at_once
from phasedask.structures.worklist import Buffer

SECONDS_PER_ELEMENT = 2e-8
_SECONDS_PER_RUN = 1e-7
_RUNS_IN_BLOCK = 1 << 12
_MOST_FAR_STRIDE = 3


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
    links, marked, remote = np.sum(found, axis=0)
    if links != marked:
        become(run, Stage.leave)
        return None
    # Each shard is left with runs enough to pay for the rounds that the walks then take.
    spare = int(remote / run.plan.shards * _SECONDS_PER_RUN / run.plan.band_seconds)
    become(run, _Contraction, min(spare.bit_length(), _MOST_FAR_STRIDE) * run.plan.fuse)
    runs = _walk_runs(run, _Contraction.measure, partitions)
    rounds = relay_all(run, 2 * runs, runs * _SECONDS_PER_RUN)
    run.trace.phases = None if run.plan.fuse else rounds
    become(run, _Contraction.at_the_heads)
    _walk_runs(run, _Contraction.write_sums, partitions)
    return run.collect(partial(_hand_over, keep))


def _walk_runs(run: Run, walk: Callable[[Any, slice], None], partitions: Mapping[int, int]) -> int:
    """Until all walkers have arrived. Returns the number of runs."""
    options: Any = {"combine": _Contraction.send_walkers, "receive": _Contraction.keep_walkers}
    options |= {"length": _Contraction.count_walkers, "size": _RUNS_IN_BLOCK}
    while True:
        walkers, runs = np.sum(map_blocks(run, walk, partitions, **options), axis=0)
        if not walkers:
            return int(runs)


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

    def mark(self, block: slice) -> tuple[int, dict[int, Array]]:
        """Returns how many links there are, and those that lead to each other shard."""
        links = kernels.mark(self.lists, block.start, block.stop, self.marks)
        if len(self.bounds) == 2:
            return links, {}
        cells, (first, end) = self.lists.cells[block], self.bounds[self.index :][:2]
        far = linked(cells[(cells < -1) & ((cells > linked(first)) | (cells <= linked(end)))])
        return links, {
            owner: (far[chosen] - self.bounds[owner]).astype(np.uint32)
            for owner, chosen in by_owner_at_once(self.bounds[:-1], far)
        }

    def send(self, blocks: list[tuple[int, dict[int, Array]]]) -> Mapping[int, list[Array]]:
        self.links = sum(links for links, _ in blocks)
        return regrouped([far for _, far in blocks])

    def receive(self, inbox: Mapping[int, list[Array]]) -> tuple[int, int, int]:
        """Returns how many links there are, how many elements they lead to, and how many cross."""
        blocks = [*chain.from_iterable(inbox.values())]
        for elements in blocks:
            self.marks[elements] = REMOTE
        return self.links, int(np.count_nonzero(self.marks)), sum(map(len, blocks))


class _Contraction(Relay[Host]):
    def __init__(self, stage: _Marks[Host], far_stride: int) -> None:
        self.lists = stage.lists._replace(far_stride=far_stride)
        is_head = np.empty(stage.count, bool)
        kernels.find_heads(self.lists, stage.marks, is_head)
        heads = np.flatnonzero(is_head)
        super().__init__(stage.host, stage.bounds, len(heads), 3, most=stage.count)
        self.is_first = stage.marks[heads] == 0
        self.runs = Runs(
            heads.astype(np.uint32),
            ranked_bits.ranked(ranked_bits.words_of(is_head)),
            np.zeros((len(heads), 3, 2), np.int64),
            np.zeros(len(heads), np.int8),
            self.outbox,
        )
        self.walkers: Array | None = None  # that have come here, unless the walks are yet to begin

    def measure(self, block: slice) -> None:
        self._walk(block, writing=False)

    def write_sums(self, block: slice) -> None:
        self._walk(block, writing=True)

    def at_the_heads(self) -> Self:
        self.walkers = None
        return self

    def count_walkers(self) -> int:
        return self.objects if self.walkers is None else len(self.walkers)

    def send_walkers(self, _: list[None]) -> Mapping[int, list[Array]]:
        self.walkers = None
        return self.empty_outbox()

    def keep_walkers(self, inbox: Mapping[int, list[Array]]) -> tuple[int, int]:
        self.walkers = np.concatenate([np.empty((0, 3), np.int64), *chain(*inbox.values())])
        return len(self.walkers), self.objects

    def start(self, block: slice, buffer: Buffer) -> None:
        kernels.start(self.runs, block.start, block.stop, self.is_first, buffer)

    def addresses(self, messages: Array) -> Array:
        return messages[:, 0] >> SLOT_BITS

    def deliver(self, messages: Array, buffer: Buffer) -> None:
        kernels.deliver(self.runs, messages, buffer)

    def worker(self, task: Task) -> Callable[[Buffer], None]:
        return partial(kernels.wake, self.runs)

    def _walk(self, block: slice, writing: bool) -> None:
        rows = self._first_walkers(block, writing) if self.walkers is None else self.walkers[block]
        kernels.walk(self.lists, self.runs, rows, writing, np.empty((WALKS, 3), np.int64))

    def _first_walkers(self, block: slice, writing: bool) -> Array:
        heads = self.runs.heads[block] + np.int64(self.lists.first)
        is_reached, sums = self.runs.slots[block, SUM].T  # no sum reaches a cycle
        rows = np.stack([heads << SLOT_BITS | WALKER, heads, sums * writing], axis=1)
        return rows[is_reached != 0] if writing else rows


def _hand_over(keep: Any, shard: _Contraction[Any]) -> Rebuilt:
    return shard.hand_over(keep, shard.lists.cells)
