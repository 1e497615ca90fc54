r"""Tree contraction, as the list contraction of a forest's Euler tour.

The tour goes down into each node and later up out of it, so every element has one successor however
many children a node has:

       a
      / \        a↓ b↓ b↑ c↓ c↑ a↑
     b   c

Contraction counts the steps down and up from each element to the end. At a node's two elements,
those give its depth, and its subtree as a stretch of the nodes in reverse preorder.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from phasedask.algorithms.stages import Staged
from phasedask.algorithms.stages.contraction import contract, linked
from phasedask.algorithms.stages.routing import ask, by_owner
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.structures.atomics import exchange
from phasedask.structures.bits import prefetch, unsigned
from phasedask.structures.jit import Array, frozen, kernel

Shard = TypeVar("Shard", bound=Staged)
Summary = TypeVar("Summary")

ROOT = -1  # the parent of a root
SECONDS_PER_NODE = 6e-8
_DOWN, _UP = 1 << 32, 1  # the weights of the two steps, so that one sum counts both


class Subtrees(NamedTuple):
    """Of one shard's nodes. The methods are valid only where `first_on_cycle` is None."""

    halves: Array  # by node: the (up, down) steps from its way down, and then from its way up

    def first_on_cycle(self) -> int | None:
        """The first node from which no root is reached."""
        downs = self.halves[:, 1]
        return int((downs < 0).argmax()) if downs.min(initial=0) < 0 else None

    def depths(self) -> Array:
        return self.halves[:, 0] - self.halves[:, 1]

    def stretches(self) -> tuple[Array, Array]:
        """Where each subtree begins in reverse preorder, and where it ends with its root."""
        return self.halves[:, 3], self.halves[:, 1]

    def visits(self) -> tuple[Array, Array]:
        """The places of each node's way up and its way down in the reversed tour, as int32."""
        return self.halves[:, 2] + self.halves[:, 3] - 1, self.halves[:, 0] + self.halves[:, 1] - 1


def contract_forest(
    run: Run,
    bounds: Array,
    read: Callable[[Shard], Array],
    keep: Callable[[Shard, Subtrees], Summary],
) -> list[Summary]:
    """`read` gives the int32 parents of a shard's nodes, which lie between two of the `bounds`."""
    partitions = run.plan.spread(bounds[-1] * SECONDS_PER_NODE)
    run.round(BeginTour(bounds, read), partitions)
    run.round(InsertChildren(), partitions)
    if run.plan.shards > 1:
        ask(run, _far_children, _insert_far, _close_far)
    summaries = contract(run, 2 * bounds, (_DOWN, _UP), _cells, partial(_hand_over, keep))
    assert summaries is not None  # a tour never merges
    return summaries


class _Tour:
    def __init__(self, bounds: Array, first: int, parents: Array) -> None:
        self.bounds, self.first, self.parents = bounds, first, frozen(parents)
        # The last pair stands for a parent of all roots, which shard 0 owns.
        self.cells = np.empty(2 * len(parents) + 2, np.int64)
        self.cells[-2] = linked(-1)
        self.last_children: dict[int, Array] = {}  # of the families that wait for each owner


@dataclass(frozen=True)
class BeginTour(Step[Shard, None]):
    """At first each node has no children: down is followed by up."""

    bounds: Array
    read: Callable[[Shard], Array]

    def prepare(self, shard: Shard) -> None:
        shard.stage = _Tour(self.bounds, int(self.bounds[shard.index]), self.read(shard))

    def process(self, shard: Shard, task: Task) -> int:
        tour: _Tour = shard.stage
        for block in task.blocks(len(tour.parents)):
            ups = np.arange(2 * (tour.first + block.start) + 1, 2 * (tour.first + block.stop), 2)
            tour.cells[2 * block.start : 2 * block.stop : 2] = linked(ups)
        return len(task.share(len(tour.parents)))


class InsertChildren(Step[Staged, None]):
    def process(self, shard: Staged, task: Task) -> int:
        tour: _Tour = shard.stage
        for block in task.blocks(len(tour.parents)):
            _insert(tour.parents, tour.first, shard.index == 0, block.start, block.stop, tour.cells)
        return len(task.share(len(tour.parents)))


def _far_children(shard: Staged) -> Mapping[int, tuple[Array, Array]]:
    """Siblings are chained here and inserted together, or a star would swamp its centre's shard."""
    tour: _Tour = shard.stage
    parents, first = tour.parents, tour.first
    is_far = (parents < (first if shard.index else ROOT)) | (parents >= first + len(parents))
    children = np.flatnonzero(is_far)
    children = children[np.argsort(parents[children])]
    tour.cells[2 * children[:-1] + 1] = linked(2 * (first + children[1:]))
    starts = np.flatnonzero(np.diff(parents[children], prepend=ROOT - 1))
    eldest, youngest = children[starts], children[np.r_[starts, len(children)][1:] - 1]
    questions = {}
    for owner, chosen in by_owner(tour.bounds[:-1], np.maximum(parents[eldest], 0)):
        heads = eldest[chosen]
        questions[owner] = parents[heads], (first + heads).astype(np.int32)
        tour.last_children[owner] = youngest[chosen]
    return questions


def _insert_far(shard: Staged, question: tuple[Array, Array]) -> Array:
    (parents, eldest), tour = question, shard.stage
    downs = 2 * (parents.astype(np.int64) - tour.first)  # -2 for the parent of all roots
    following, tour.cells[downs] = tour.cells[downs], linked(2 * eldest.astype(np.int64))
    return following


def _close_far(shard: Staged, answers: Mapping[int, Array]) -> None:
    for owner, following in answers.items():
        shard.stage.cells[2 * shard.stage.last_children.pop(owner) + 1] = following


def _cells(shard: Staged) -> Array:
    return shard.stage.cells[:-2]


def _hand_over(keep: Callable[[Shard, Subtrees], Summary], shard: Shard, sums: Array) -> Any:
    return keep(shard, Subtrees(sums.view(np.int32).reshape(-1, 4)))


@kernel
def _insert(
    parents: Array, first: int, has_roots: bool, start: int, end: int, cells: Array
) -> None:
    """Make each node its parent's first child. Threads may do this together, in any order."""
    eldest = start
    for node in range(start, end):
        prefetch(cells, 2 * (parents[unsigned(min(node + 16, end - 1))] - first))
        if node + 1 < end and parents[node + 1] == parents[node]:  # these share one exchange
            cells[unsigned(2 * node + 1)] = -2 - 2 * (first + node + 1)
            continue
        parent = len(parents) if parents[node] == ROOT else parents[node] - first
        if has_roots if parents[node] == ROOT else 0 <= parent < len(parents):
            cells[unsigned(2 * node + 1)] = exchange(cells, 2 * parent, -2 - 2 * (first + eldest))
        eldest = node + 1
