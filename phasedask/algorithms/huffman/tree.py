"""Builds the tree on sorted leaves, and counts the leaves that reach each depth.

A phase of `pairing` spans a narrow range of weights, so one shard works at a time. Each makes an
equal run of the nodes, a portion at a time, from the fronts of the two queues, which the other
shards supply. None holds more than its share.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from phasedask.algorithms.huffman.pairing import Pairing
from phasedask.engine.run import Run, become, next_stage, watch_ranks
from phasedask.engine.step import Rebuilt
from phasedask.framework.loops import run_loop
from phasedask.framework.passes import fold
from phasedask.framework.shard import Columns, Stage
from phasedask.framework.stages.sorting import Sorted
from phasedask.framework.weights import is_real
from phasedask.structures.jit import Array

_LEAST_PORTION = 1 << 18  # nodes. Portions are multiples of 4, whose children fill whole bytes
_NO_WORDS = np.empty(0, np.int64)


class SortedLeaves(NamedTuple):
    bounds: Array  # of the shards' runs of the sorted frequencies
    size: int  # the last so many, which are not 0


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


class Portion(NamedTuple):
    """Some nodes of one level. Level 0 is Huffman's tree, and the others are package-merge's."""

    maker: int
    level: int
    first: int
    size: int
    next_leaf: int
    leaves_before: int
    phases_before: int


class Descent(NamedTuple):
    """The way down from the root. The first `nodes` of the `level` lie at this depth or deeper."""

    nodes: int
    level: int
    reaching: list[int]


class Tree(Stage[Columns]):
    """A shard's run of the sorted leaves, and of each level's nodes."""

    def __init__(self, host: Columns, rows: Sorted) -> None:
        super().__init__(host)
        # The key of a frequency is also its word in `totals`.
        self.leaves = Span(rows.first, rows.keys[0])
        self.nodes: dict[int, Span] = {}  # by level
        self.children: dict[int, Children] = {}

    def supply(self, portion: Portion) -> Mapping[int, tuple[Array, Array]]:
        if portion.level:  # package-merge needs only the level before, and begins with none
            self.nodes.pop(max(portion.level - 2, 0), None)
        source = self.nodes.get(max(portion.level - 1, 0), Span(0, _NO_WORDS))
        leaves = self.leaves.part(portion.next_leaf, 2 * portion.size)
        nodes = source.part(2 * portion.first - portion.leaves_before, 2 * portion.size)
        return {portion.maker: (leaves, nodes)}

    def begin(self, inbox: Mapping[int, tuple[Array, Array]], portion: Portion) -> Rebuilt | None:
        if not inbox:
            return None
        leaves, nodes = map(list, zip(*inbox.values(), strict=True))
        whole = leaves[0] if len(leaves) == 1 else np.concatenate(leaves)
        wanted = range(portion.first, portion.first + portion.size)
        real = is_real(self.host.columns[0])
        pairing = Pairing(self, whole, nodes, wanted, real, join=portion.level == 0)
        pairing.phases_before = portion.phases_before
        return Rebuilt(pairing)

    def keep(self, pairing: Pairing[Self], portion: Portion) -> Self:
        queues = pairing.queues
        level, weights = portion.level, queues.nodes[queues.supplied :]
        children = Children(portion.first, portion.leaves_before, np.packbits(queues.is_leaf))
        if (earlier := self.children.get(level)) is not None:
            weights = np.concatenate([self.nodes[level].weights, weights])
            children = earlier._replace(is_leaf=np.concatenate([earlier.is_leaf, children.is_leaf]))
        self.nodes[level], self.children[level] = Span(children.first, weights), children
        return self

    def descend(self, descent: Descent) -> Descent:
        nodes, level, reaching = descent
        while self.children and nodes > self.children[0].first:  # it begins there at every level
            first, leaves, bits = self.children[level]
            words, rest = divmod(2 * (nodes - first), 64)
            leaves += int(np.bitwise_count(bits[: 8 * words].view(np.uint64)).sum())
            leaves += int(np.unpackbits(bits[8 * words :][:8])[:rest].sum())
            nodes, level, reaching = 2 * nodes - leaves, max(level - 1, 0), [*reaching, leaves]
        return Descent(nodes, level, reaching)

    def weights_at(self, places: Array) -> Rebuilt:
        """The summary is the sorted leaves at those of these places that are here."""
        here = places - self.leaves.first
        here = here[(here >= 0) & (here < len(self.leaves.weights))]
        return Rebuilt(self.host, self.leaves.weights[here])


def count_by_depth(run: Run, leaves: SortedLeaves, levels: int | None) -> list[int]:
    """How many leaves have a depth of at least 1, 2 and so on, in a tree of at most `levels`."""
    if leaves.size < 2:
        return [1] * leaves.size
    bounds = run.plan.bounds(leaves.size - 1)
    if levels is None:
        watch_ranks(run, leaves.size - 1)
        next_stage(run, 0.1)
        _make_level(run, leaves, bounds, 0, leaves.size - 1)
    nodes = 0
    for level in range(1, (levels or 0) + 1):
        nodes = (leaves.size + nodes) // 2
        next_stage(run, 1 / ((levels or 0) + 2 - level))
        _make_level(run, leaves, bounds, level, nodes)
    root = Descent(leaves.size - 1, levels or 0, [])
    return fold(run, Tree.descend, root, backwards=True).reaching


def _make_level(run: Run, leaves: SortedLeaves, bounds: list[int], level: int, nodes: int) -> None:
    leaves_used = 0
    for maker, first, size in _portions(bounds, nodes):
        next_leaf = int(leaves.bounds[-1]) - leaves.size + leaves_used
        phases = run.trace.counters.get("pairing_phases", 0)
        portion = Portion(maker, level, first, size, next_leaf, leaves_used, phases)
        run.exchange(partial(Tree.supply, portion=portion), partial(Tree.begin, portion=portion))
        threads = run.plan.partitions(size * Pairing.seconds_per_object)
        used, more = run_loop(run, "Pair", {maker: threads}, nodes)[0].summary
        leaves_used, run.trace.counters["pairing_phases"] = leaves_used + used, phases + more
        become(run, _keep_nodes, portion, only=[maker])


def _keep_nodes(pairing: Pairing[Tree], portion: Portion) -> Tree:
    return pairing.host.keep(pairing, portion)


def _portions(bounds: list[int], nodes: int) -> Iterator[tuple[int, int, int]]:
    """Supplies for all of a shard's nodes at once would take more memory than all else there."""
    for shard, (first, end) in enumerate(pairwise(bounds)):
        step = end - first if len(bounds) == 2 else max((end - first) // 16 * 4 + 4, _LEAST_PORTION)
        for start in range(first, min(end, nodes), max(step, 1)):
            yield shard, start, min(start + step, end, nodes) - start
