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
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from phasedask.algorithms.stages import Staged
from phasedask.algorithms.stages import contraction_kernels as kernels
from phasedask.algorithms.stages.contraction_kernels import LANES, LOCAL, Lists, Runs
from phasedask.algorithms.stages.routing import by_owner
from phasedask.algorithms.stages.wakeups import Relay, relay_all
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.structures import ranked_bits
from phasedask.structures.jit import Array
from phasedask.structures.worklist import Hand

Shard = TypeVar("Shard", bound=Staged)
Summary = TypeVar("Summary")

SECONDS_PER_ELEMENT = 2e-8
_SECONDS_PER_RUN = 1e-7
_RUNS_IN_BLOCK = 1 << 12
_REMOTE = 2  # a mark beside `LOCAL`: the predecessor lies on another shard


def contract(
    run: Run,
    bounds: Array,
    weights: tuple[int, int],
    read: Callable[[Shard], Array],
    keep: Callable[[Shard, Array], Summary],
) -> list[Summary] | None:
    """Returns None, having done little, if two elements have one successor.

    Elements are numbered across the shards, and have the two `weights` by turns. `read` gives a
    shard's int64 cells, each `linked(successor)`. `keep` gets them back holding the sums, each
    element's own weight included. A cell on a cycle is still negative.
    """
    partitions = run.plan.spread(bounds[-1] * SECONDS_PER_ELEMENT)
    links, marked = np.sum(
        run.round(Mark(bounds, weights, run.plan.fuse, read), partitions), axis=0
    )
    if links != marked:
        return None
    runs = sum(run.round(Measure(), partitions))
    rounds = relay_all(run, 2 * runs, runs * _SECONDS_PER_RUN)
    run.trace.phases = None if run.plan.fuse else rounds
    return run.round(WriteSums(keep), partitions)


def linked(successors: Any) -> Any:
    """The cells for these successors, where -1 ends a list. They are negative, as no sum is."""
    return np.subtract(-2, successors, dtype=np.int64)


class _Marks:
    def __init__(self, bounds: Array, lists: Lists) -> None:
        self.bounds, self.lists = bounds, lists
        self.marks = np.zeros(len(lists.cells), np.int8)
        self.links: list[int] = []


@dataclass(frozen=True)
class Mark(Step[Shard, tuple[int, int]]):
    """Note where each element's predecessor lies. The summary counts links, and their targets."""

    bounds: Array
    weights: tuple[int, int]
    fuse: bool
    read: Callable[[Shard], Array]

    def prepare(self, shard: Shard) -> None:
        first, stride = int(self.bounds[shard.index]), 8 if self.fuse else 0
        shard.stage = _Marks(self.bounds, Lists(self.read(shard), first, *self.weights, stride))

    def process(self, shard: Shard, task: Task) -> int:
        stage: _Marks = shard.stage
        for block in task.blocks(len(stage.marks)):
            stage.links.append(kernels.mark(stage.lists, block.start, block.stop, stage.marks))
        return len(task.share(len(stage.marks)))

    def send(self, shard: Shard) -> Mapping[int, Array]:
        if len(self.bounds) == 2:
            return {}
        cells, (first, end) = shard.stage.lists.cells, self.bounds[shard.index :][:2]
        far = linked(cells[(cells < -1) & ((cells > linked(first)) | (cells <= linked(end)))])
        return {
            owner: (far[chosen] - self.bounds[owner]).astype(np.uint32)
            for owner, chosen in by_owner(self.bounds[:-1], far)
        }

    def reconcile(self, shard: Shard, inbox: Mapping[int, Array]) -> tuple[int, int]:
        for elements in inbox.values():
            shard.stage.marks[elements] = _REMOTE
        return sum(shard.stage.links), int(np.count_nonzero(shard.stage.marks))


class _Contraction(Relay):
    def __init__(self, shard: int, stage: _Marks) -> None:
        self.lists, is_head = stage.lists, np.empty(len(stage.marks), bool)
        kernels.find_heads(self.lists, stage.marks, is_head)
        heads = np.flatnonzero(is_head)
        super().__init__(shard, stage.bounds, len(heads), 3, fuse=self.lists.stride > 0)
        self.is_first = stage.marks[heads] < LOCAL
        self.runs = Runs(
            heads.astype(np.uint32),
            ranked_bits.ranked(ranked_bits.words_of(is_head)),
            np.zeros((len(heads), 3, 2), np.int64),
            np.zeros(len(heads), np.int8),
            self.outbox,
            self.work,
        )

    def walk(self, task: Task, writing: bool) -> int:
        lanes, walked = np.empty((LANES, 3), np.int64), 0
        for block in task.blocks(self.objects, _RUNS_IN_BLOCK):
            heads, slots = self.runs.heads[block], self.runs.slots[block]
            walked += kernels.walk(self.lists, heads, slots, writing, lanes)
        return walked

    def write_first(self, block: slice, hand: Hand) -> None:
        kernels.write_first(self.runs, block.start, block.stop, self.is_first, hand)

    def addressees(self, letters: Array) -> Array:
        return letters[:, 0] >> kernels.SLOT_BITS

    def open(self, letters: Array, hand: Hand) -> None:
        kernels.open_letters(self.runs, letters, hand)

    def worker(self, hand: Hand) -> Callable[[int], int]:
        return partial(kernels.wake, self.runs, hand)


class Measure(Step[Staged, int]):
    def prepare(self, shard: Staged) -> None:
        shard.stage = _Contraction(shard.index, shard.stage)

    def process(self, shard: Staged, task: Task) -> int:
        return shard.stage.walk(task, writing=False)

    def reconcile(self, shard: Staged, inbox: Mapping[int, Any]) -> int:
        return shard.stage.objects


@dataclass(frozen=True)
class WriteSums(Step[Shard, Summary]):
    keep: Callable[[Shard, Array], Summary]

    def process(self, shard: Shard, task: Task) -> int:
        return shard.stage.walk(task, writing=True)

    def reconcile(self, shard: Shard, inbox: Mapping[int, Any]) -> Summary:
        cells, shard.stage = shard.stage.lists.cells, None
        return self.keep(shard, cells)
