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
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.run import Run, become
from phasedask.engine.step import BLOCK, Rebuilt
from phasedask.engine.threads import difference, least_of
from phasedask.framework.passes import map_blocks
from phasedask.framework.shard import Host, Stage
from phasedask.framework.stages.contraction import contract, linked
from phasedask.framework.stages.routing import ask, regrouped
from phasedask.structures.atomics import exchange
from phasedask.structures.bits import prefetch, unsigned
from phasedask.structures.jit import Array, frozen, kernel
from phasedask.structures.owners import by_owner_at_once

ROOT = -1  # the parent of a root
SECONDS_PER_NODE = 6e-8
_DOWN, _UP = 1 << 32, 1  # the weights of the two steps, so that one sum counts both

Families = tuple[Array, Array]  # their parents, and their eldest children


class Subtrees(NamedTuple):
    """Of one shard's nodes. The methods are valid only where `first_on_cycle` is None."""

    halves: Array  # by node: the (up, down) steps from its way down, and then from its way up

    def first_on_cycle(self) -> int | None:
        """The first node from which no root is reached."""
        downs = self.halves[:, 1]
        return int((downs < 0).argmax()) if least_of(downs) < 0 else None

    def depths(self) -> Array:
        return difference(self.halves[:, 0], self.halves[:, 1], np.int32)

    def stretches(self) -> tuple[Array, Array]:
        """Where each subtree begins in reverse preorder, and where it ends with its root."""
        return self.halves[:, 3], self.halves[:, 1]


def contract_forest(
    run: Run, bounds: Array, read: Callable[[Host], Array], keep: Callable[[Host, Subtrees], Any]
) -> list[Any]:
    """`read` gives the int32 parents of a shard's nodes, which lie between two of the `bounds`."""
    partitions = run.plan.spread(bounds[-1] * SECONDS_PER_NODE)
    become(run, _Tour, bounds, read)
    map_blocks(run, _Tour.begin_tour, partitions)
    map_blocks(run, _Tour.insert_children, partitions)
    if run.plan.shards > 1:
        ask(run, _Tour.far_children, _Tour.insert_far, _Tour.close_far)
    summaries = contract(run, 2 * bounds, (_DOWN, _UP), _Tour.own_cells, partial(_hand_over, keep))
    assert summaries is not None  # a tour never merges
    return summaries


class _Tour(Stage[Host]):
    def __init__(self, host: Host, bounds: Array, read: Callable[[Host], Array]) -> None:
        super().__init__(host)
        self.bounds, self.parents = bounds, frozen(read(host))
        # The last pair stands for a parent of all roots, which shard 0 owns.
        self.cells = np.empty(2 * self.count + 2, np.int64)
        self.cells[-2] = linked(-1)
        self.last_children: dict[int, list[Array]] = {}  # of the families that wait for each owner

    def begin_tour(self, block: slice) -> None:
        """At first each node has no children: down is followed by up."""
        ups = np.arange(2 * (self.first + block.start) + 1, 2 * (self.first + block.stop), 2)
        self.cells[2 * block.start : 2 * block.stop : 2] = linked(ups)

    def insert_children(self, block: slice) -> None:
        _insert(self.parents, self.first, self.index == 0, block.start, block.stop, self.cells)

    def far_children(self) -> Mapping[int, list[Families]]:
        firsts = range(0, self.count, BLOCK)
        youngest, questions = zip(({}, {}), *map(self._far_families, firsts), strict=True)
        self.last_children = regrouped(youngest)
        return regrouped(questions)

    def _far_families(self, start: int) -> tuple[dict[int, Array], dict[int, Families]]:
        """A block's siblings are chained and inserted as one, or a star would swamp a shard."""
        parents, first = self.parents, self.first
        block = parents[start : start + BLOCK]
        is_far = (block < (first if self.index else ROOT)) | (block >= first + len(parents))
        children = start + np.flatnonzero(is_far)
        children = children[np.argsort(parents[children])]
        self.cells[2 * children[:-1] + 1] = linked(2 * (first + children[1:]))
        starts = np.flatnonzero(np.diff(parents[children], prepend=ROOT - 1))
        eldest, youngest = children[starts], children[np.r_[starts, len(children)][1:] - 1]
        last_children, questions = {}, {}
        for owner, chosen in by_owner_at_once(self.bounds[:-1], np.maximum(parents[eldest], 0)):
            heads = eldest[chosen]
            questions[owner] = parents[heads], (first + heads).astype(np.int32)
            last_children[owner] = youngest[chosen].astype(np.int32)
        return last_children, questions

    def insert_far(self, question: list[Families]) -> list[Array]:
        """Returns the element that follows each family, plus 1."""
        answers = []
        while question:  # this list is ours alone
            parents, eldest = question.pop()
            downs = 2 * (parents.astype(np.int64) - self.first)  # -2 for the parent of all roots
            answers.append((~self.cells[downs]).astype(np.uint32))
            self.cells[downs] = linked(2 * eldest.astype(np.int64))
        return answers[::-1]

    def close_far(self, answers: Mapping[int, list[Array]]) -> None:
        for owner, blocks in answers.items():
            for last, following in zip(self.last_children.pop(owner), blocks, strict=True):
                self.cells[2 * last.astype(np.int64) + 1] = ~following.astype(np.int64)

    def own_cells(self) -> Array:
        return self.cells[:-2]


def _hand_over(keep: Callable[[Host, Subtrees], Any], shard: _Tour[Host], sums: Array) -> Rebuilt:
    return shard.hand_over(keep, Subtrees(sums.view(np.int32).reshape(-1, 4)))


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
