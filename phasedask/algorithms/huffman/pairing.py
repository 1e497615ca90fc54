"""Builds the tree on sorted leaves, and counts the leaves that reach each depth.

Nodes are made in order of weight, so the leaves and the nodes are two sorted queues, and node k
has items 2k and 2k + 1 of their merge as its children. No new node can weigh less than the two
lightest items together. So everything below that sum is a frontier, which threads merge and pair
together. There are O(height) such phases.

A length limit uses package-merge, which is the same pairing. Each of its levels merges the leaves
with the nodes of the level before, and is one phase.

A phase spans a narrow range of weights, so shards take turns. Each makes an equal run of the nodes,
from the fronts of the two queues, which the other shards supply. None holds more than its share.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.stages import Columns
from phasedask.algorithms.stages.sorting import Rows, Sorted
from phasedask.algorithms.weights import is_real
from phasedask.engine.program import Slice, Step, Task
from phasedask.engine.run import Run
from phasedask.structures.bits import INT64_MAX, unsigned
from phasedask.structures.jit import Array, frozen, kernel
from phasedask.structures.totals import plus

_SECONDS_PER_NODE = 8e-9
_LEAST_TURN = 1 << 18  # nodes. Turns are multiples of 4, whose children fill whole bytes
_NO_WORDS = np.empty(0, np.int64)


class Forest(NamedTuple):
    leaf_bounds: Array  # of the shards' runs of the sorted frequencies
    leaves: int  # the last so many, which are not 0


class Span(NamedTuple):
    """A shard's run of one queue."""

    first: int
    weights: Array

    def part(self, first: int, count: int) -> Array:
        return self.weights[max(first - self.first, 0) : max(first + count - self.first, 0)]


class Children(NamedTuple):
    """What a shard remembers of its run of one level's nodes."""

    first: int
    leaves_before: int
    is_leaf: Array  # a bit for each child


class Leaves(Columns):
    def __init__(self, piece: Slice) -> None:
        super().__init__(piece)
        (self.frequencies,) = self.columns
        self.nodes: dict[int, Span] = {}  # by level
        self.children: dict[int, Children] = {}

    def rows(self) -> Rows:
        return Rows([self.frequencies], [], self.first)

    def keep_sorted(self, rows: Sorted) -> None:
        # The key of a frequency is also its word in `totals`.
        self.leaves, self.positions = Span(rows.first, rows.keys[0]), rows.positions

    def keep_nodes(self, level: int, weights: Array, children: Children) -> None:
        if (earlier := self.children.get(level)) is not None:
            weights = np.concatenate([self.nodes[level].weights, weights])
            children = earlier._replace(is_leaf=np.concatenate([earlier.is_leaf, children.is_leaf]))
        self.nodes[level], self.children[level] = Span(children.first, weights), children

    def rows_at(self, places: Array) -> Array:
        """The sorted rows at those of these places that are here. The tree is then done with."""
        own = places - self.leaves.first
        own = own[(own >= 0) & (own < len(self.positions))]
        rows = np.stack([self.leaves.weights[own], self.positions[own]])
        del self.leaves, self.positions, self.nodes, self.children
        return rows


def count_by_depth(run: Run, forest: Forest, levels: int | None) -> list[int]:
    """How many leaves have a depth of at least 1, 2 and so on, in a tree of at most `levels`."""
    if forest.leaves < 2:
        return [1] * forest.leaves
    bounds = run.plan.bounds(forest.leaves - 1)
    if levels is None:
        _make_level(run, forest, bounds, 0, forest.leaves - 1)
    nodes = 0
    for level in range(1, (levels or 0) + 1):
        nodes = (forest.leaves + nodes) // 2
        _make_level(run, forest, bounds, level, nodes)
    descent = Descent(forest.leaves - 1, levels or 0, [])
    for shard in reversed(range(run.plan.shards)):
        if descent.nodes > bounds[shard]:
            (descent,) = run.collect(partial(_descend, descent), only=[shard])
    return descent.reaching


def _make_level(run: Run, forest: Forest, bounds: list[int], level: int, nodes: int) -> None:
    """Level 0 is Huffman's tree, whose nodes join the queue that they are made from."""
    plan, leaves_used = run.plan, 0
    thick = plan.thick(_SECONDS_PER_NODE)
    for shard, first, end in _turns(bounds, nodes):
        next_leaf = int(forest.leaf_bounds[-1]) - forest.leaves + leaves_used
        supply = Supply(shard, level, first, end - first, next_leaf, leaves_used)
        frontier = run.round(supply)[shard]
        while frontier:
            is_thick = frontier >= thick
            partitions = min(plan.partitions(frontier * _SECONDS_PER_NODE), frontier)
            step = Pair(0 if is_thick else thick)
            ((frontier, made, leaves_used),) = run.round(
                step, {shard: partitions if is_thick else 1}
            )
            run.advance(first + made, nodes)


def _turns(bounds: list[int], nodes: int) -> Iterator[tuple[int, int, int]]:
    """Supplies for all of a shard's nodes at once would take more memory than all else there."""
    for shard, (first, end) in enumerate(pairwise(bounds)):
        step = end - first if len(bounds) == 2 else max((end - first) // 16 * 4 + 4, _LEAST_TURN)
        for start in range(first, min(end, nodes), max(step, 1)):
            yield shard, start, min(start + step, end, nodes)


class _Turn:
    """One shard's nodes in the making."""

    def __init__(self, supply: "Supply", leaves: Array, nodes: list[Array], real: bool) -> None:
        self.supply, self.leaves, self.real = supply, frozen(leaves), real
        self.supplied = sum(map(len, nodes))
        self.nodes = np.empty(self.supplied + supply.count, np.int64)
        np.concatenate(nodes, out=self.nodes[: self.supplied])
        self.is_leaf = np.empty(2 * supply.count, np.bool_)
        self.made = self.leaves_used = 0
        self.frontier = self.find_frontier()

    def queues(self) -> tuple[Array, Array]:
        end = self.supplied + (self.made if self.supply.level == 0 else 0)
        nodes = self.nodes[2 * self.made - self.leaves_used : end]
        return self.leaves[self.leaves_used :], frozen(nodes)

    def find_frontier(self) -> int:
        """How many nodes the next phase makes."""
        remaining = self.supply.count - self.made
        if self.supply.level > 0 or remaining == 0:
            return remaining
        queues = self.queues()
        lightest = np.sort(np.concatenate([queue[:2] for queue in queues]))[:2]
        limit = lightest.view(np.float64).sum().view(np.int64) if self.real else lightest.sum()
        ready = sum(int(queue.searchsorted(limit)) for queue in queues)
        return min(max(ready // 2, 1), remaining)  # a float sum can round down to its larger term

    def pair(self, block: slice) -> None:
        first, end = self.made + block.start, self.made + block.stop
        made = self.nodes[self.supplied + first : self.supplied + end]
        _pair(*self.queues(), 2 * block.start, made, self.is_leaf[2 * first : 2 * end], self.real)

    def end_phase(self) -> None:
        first, self.made = self.made, self.made + self.frontier
        self.leaves_used += int(np.count_nonzero(self.is_leaf[2 * first : 2 * self.made]))
        self.frontier = self.find_frontier()


@dataclass(frozen=True)
class Supply(Step[Leaves, int]):
    maker: int
    level: int
    first: int  # of the nodes that it is to make
    count: int
    next_leaf: int
    leaves_before: int

    def send(self, shard: Leaves) -> Mapping[int, tuple[Array, Array]]:
        if self.level:  # package-merge needs only the level before, and begins with none
            shard.nodes.pop(max(self.level - 2, 0), None)
        source = shard.nodes.get(max(self.level - 1, 0), Span(0, _NO_WORDS))
        leaves = shard.leaves.part(self.next_leaf, 2 * self.count)
        nodes = source.part(2 * self.first - self.leaves_before, 2 * self.count)
        return {self.maker: (leaves, nodes)}

    def reconcile(self, shard: Leaves, inbox: Mapping[int, tuple[Array, Array]]) -> int:
        if not inbox:
            return 0
        leaves, nodes = map(list, zip(*inbox.values(), strict=True))
        whole = leaves[0] if len(leaves) == 1 else np.concatenate(leaves)
        shard.stage = _Turn(self, whole, nodes, is_real(shard.frequencies))
        return shard.stage.frontier


class Progress(NamedTuple):
    frontier: int
    made: int
    leaves_used: int


@dataclass(frozen=True)
class Pair(Step[Leaves, Progress]):
    fuse_below: int

    def process(self, shard: Leaves, task: Task) -> int:
        turn, made = shard.stage, 0
        while True:
            for block in task.blocks(turn.frontier):
                turn.pair(block)
            made += len(task.share(turn.frontier))
            if not self.fuse_below or task.cancelled.is_set():
                return made
            turn.end_phase()
            if not 0 < turn.frontier < self.fuse_below or task.should_return():
                return made

    def reconcile(self, shard: Leaves, inbox: Mapping[int, Any]) -> Progress:
        turn: _Turn = shard.stage
        level, first, before = turn.supply.level, turn.supply.first, turn.supply.leaves_before
        if not self.fuse_below:
            turn.end_phase()
        if turn.frontier == 0:
            shard.keep_nodes(
                level,
                turn.nodes[turn.supplied :],
                Children(first, before, np.packbits(turn.is_leaf)),
            )
            shard.stage = None
        return Progress(turn.frontier, turn.made, before + turn.leaves_used)


@kernel
def _pair(
    leaves: Array, nodes: Array, skipped: int, made: Array, is_leaf: Array, real: bool
) -> None:
    """Pair the items that follow the first `skipped` of the merge. A leaf goes first in a tie."""
    leaf, most = max(skipped - len(nodes), 0), min(skipped, len(leaves))
    while leaf < most:
        middle = (leaf + most) // 2
        if leaves[middle] <= nodes[skipped - middle - 1]:
            leaf = middle + 1
        else:
            most = middle
    node = skipped - leaf
    for parent in range(len(made)):
        total = 0
        for child in range(2 * parent, 2 * parent + 2):
            # No leaf weighs INT64_MAX, but a package may.
            leaf_weight = leaves[unsigned(leaf)] if leaf < len(leaves) else INT64_MAX
            node_weight = nodes[unsigned(node)] if node < len(nodes) else INT64_MAX
            takes_leaf = (leaf_weight <= node_weight) & (leaf < len(leaves))
            total = plus(total, min(leaf_weight, node_weight), real)
            is_leaf[unsigned(child)] = takes_leaf
            leaf, node = leaf + takes_leaf, node + 1 - takes_leaf
        made[parent] = total


class Descent(NamedTuple):
    """The way down from the root. The first `nodes` of the `level` lie at this depth or deeper."""

    nodes: int
    level: int
    reaching: list[int]


def _descend(descent: Descent, shard: Leaves) -> Descent:
    nodes, level, reaching = descent
    while nodes > shard.children[0].first:  # its run begins there at every level
        first, leaves, bits = shard.children[level]
        whole, rest = divmod(2 * (nodes - first), 8)
        leaves += int(np.bitwise_count(bits[:whole]).sum())
        leaves += int(bits[whole] >> (8 - rest)).bit_count() if rest else 0
        nodes, level, reaching = 2 * nodes - leaves, max(level - 1, 0), [*reaching, leaves]
    return Descent(nodes, level, reaching)
