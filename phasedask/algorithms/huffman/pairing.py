"""Huffman's tree as a Type 1 algorithm.

Nodes are made in order of weight, so the leaves and the nodes are two sorted queues, and node k has
items 2k and 2k + 1 of their merge as its children.

    while nodes remain to be made:
        the frontier is all items that weigh less than the two lightest together
        merge and pair those, in parallel

No new node can weigh less than that sum, so it cannot come between them. There are O(height)
phases.

A length limit uses package-merge, which is the same pairing. Each of its levels merges the leaves
with the nodes of the level before, and is one phase.
"""

from typing import NamedTuple

import numpy as np

from phasedask.framework.phases import PhaseLoop
from phasedask.framework.shard import Host
from phasedask.structures.bits import INT64_MAX, unsigned
from phasedask.structures.jit import Array, frozen, inline, kernel, outline
from phasedask.structures.phase_loop import Hand, run_phases
from phasedask.structures.search_index import lower_bound
from phasedask.structures.totals import plus

_MADE, _LEAVES_USED, _FRONTIER, _PHASES = range(4)  # the cells of `Queues.counts`
_MOST_NOTED = 1 << 13  # phases, for the picture. Weights double every few, so floats stay below it


class Queues(NamedTuple):
    leaves: Array
    nodes: Array  # those that were supplied, and then those that are made here
    supplied: int
    join: bool  # whether new nodes join their queue, as they do in Huffman's tree
    real: bool
    is_leaf: Array  # of each child
    phase_ends: Array
    counts: Array


class Pairing(PhaseLoop[Host]):
    """Makes the `wanted` nodes from the fronts of the two queues."""

    seconds_per_object = 8e-9
    phases_before = 0  # that made earlier nodes

    def __init__(
        self, host: Host, leaves: Array, nodes: list[Array], wanted: range, real: bool, join: bool
    ) -> None:
        super().__init__(host)
        self.first, self.count, supplied = wanted.start, len(wanted), sum(map(len, nodes))
        weights, is_leaf = np.empty(supplied + self.count, np.int64), np.empty(2 * self.count, bool)
        np.concatenate(nodes, out=weights[:supplied])
        ends, counts = np.empty(_MOST_NOTED, np.int32), np.zeros(4, np.int64)
        self.queues = Queues(frozen(leaves), weights, supplied, join, real, is_leaf, ends, counts)
        _find_frontier(self.queues)

    def frontier_size(self) -> int:
        return int(self.queues.counts[_FRONTIER])

    def run_kernel(self, hand: Hand) -> int:
        return _run_phases(self.queues, hand)

    def progress(self) -> float:
        return self.first + int(self.queues.counts[_MADE])

    def ranks_of(self, objects: Array) -> Array | None:
        made, phases = self.queues.counts[[_MADE, _PHASES]]
        earlier = self.queues.phase_ends[:phases].searchsorted(objects, "right")
        return (self.phases_before + earlier + 1) * (objects < made) if self.queues.join else None

    def summary(self) -> list[int]:
        return self.queues.counts[[_LEAVES_USED, _PHASES]].tolist()


@kernel
def _run_phases(queues: Queues, hand: Hand) -> int:
    return run_phases(_pair, _advance, queues, hand)


@outline
def _pair(queues: Queues, first: int, end: int) -> int:
    """Make these nodes of the frontier. A leaf goes first in a tie."""
    (leaves, nodes), made = _fronts(queues), queues.counts[_MADE]
    leaf = _leaves_among(leaves, nodes, 2 * first)
    node = 2 * first - leaf
    for parent in range(made + first, made + end):
        total = 0
        for child in range(2 * parent, 2 * parent + 2):
            # No leaf weighs INT64_MAX, but a package may.
            leaf_weight = leaves[unsigned(leaf)] if leaf < len(leaves) else INT64_MAX
            node_weight = nodes[unsigned(node)] if node < len(nodes) else INT64_MAX
            takes_leaf = (leaf_weight <= node_weight) & (leaf < len(leaves))
            total = plus(total, min(leaf_weight, node_weight), queues.real)
            queues.is_leaf[unsigned(child)] = takes_leaf
            leaf, node = leaf + takes_leaf, node + 1 - takes_leaf
        queues.nodes[unsigned(queues.supplied + parent)] = total
    return end - first


@outline
def _advance(queues: Queues) -> int:
    counts, (leaves, nodes) = queues.counts, _fronts(queues)
    counts[_LEAVES_USED] += _leaves_among(leaves, nodes, 2 * counts[_FRONTIER])
    counts[_MADE] += counts[_FRONTIER]
    queues.phase_ends[min(counts[_PHASES], _MOST_NOTED - 1)] = counts[_MADE]
    counts[_PHASES] += 1
    return _find_frontier(queues)


@kernel
def _find_frontier(queues: Queues) -> int:
    """Its size, in nodes to be made."""
    size = len(queues.is_leaf) // 2 - queues.counts[_MADE]
    if queues.join and size:
        leaves, nodes = _fronts(queues)
        used = _leaves_among(leaves, nodes, 2)
        one = leaves[0] if used else nodes[0]
        other = leaves[1] if used == 2 else nodes[1 - used]
        limit = plus(one, other, queues.real)
        ready = lower_bound(leaves, 0, len(leaves), limit) + lower_bound(
            nodes, 0, len(nodes), limit
        )
        size = min(max(ready // 2, 1), size)  # a float sum can round down to its larger term
    queues.counts[_FRONTIER] = size
    return size


@inline
def _fronts(queues: Queues) -> tuple[Array, Array]:
    """The leaves and the nodes that are not yet paired."""
    made, used = queues.counts[_MADE], queues.counts[_LEAVES_USED]
    return queues.leaves[used:], queues.nodes[
        2 * made - used : queues.supplied + made * queues.join
    ]


@outline
def _leaves_among(leaves: Array, nodes: Array, count: int) -> int:
    """Of the first `count` items of the merge."""
    least, most = max(count - len(nodes), 0), min(count, len(leaves))
    while least < most:
        middle = (least + most) // 2
        if leaves[middle] <= nodes[count - middle - 1]:
            least = middle + 1
        else:
            most = middle
    return least
