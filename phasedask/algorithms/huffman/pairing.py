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

import numpy as np

from phasedask.engine.step import Task
from phasedask.framework.phases import PhaseLoop
from phasedask.framework.shard import Host
from phasedask.structures.bits import INT64_MAX, unsigned
from phasedask.structures.jit import Array, frozen, kernel
from phasedask.structures.totals import plus


class Pairing(PhaseLoop[Host]):
    """Makes some nodes from the fronts of the two queues. In Huffman's tree, they `join` theirs."""

    seconds_per_object = 8e-9
    phases_before = 0  # that made earlier nodes

    def __init__(
        self, host: Host, leaves: Array, nodes: list[Array], wanted: range, real: bool, join: bool
    ) -> None:
        super().__init__(host)
        self.first, self.count = wanted.start, len(wanted)
        self.leaves, self.real, self.join = frozen(leaves), real, join
        self.supplied = sum(map(len, nodes))
        self.nodes = np.empty(self.supplied + self.count, np.int64)
        np.concatenate(nodes, out=self.nodes[: self.supplied])
        self.is_leaf = np.empty(2 * self.count, np.bool_)  # of each child
        self.made = self.leaves_used = 0
        self.phase_ends: list[int] = []
        self.frontier = self._find_frontier()

    def frontier_size(self) -> int:
        """In nodes to be made."""
        return self.frontier

    def process(self, block: slice, task: Task) -> int:
        task.counters["pairing_phases"] += block.start == 0
        first, end = self.made + block.start, self.made + block.stop
        made = self.nodes[self.supplied + first : self.supplied + end]
        _pair(*self._queues(), 2 * block.start, made, self.is_leaf[2 * first : 2 * end], self.real)
        return len(made)

    def advance(self) -> None:
        first, self.made = self.made, self.made + self.frontier
        self.phase_ends.append(self.made)
        self.leaves_used += int(np.count_nonzero(self.is_leaf[2 * first : 2 * self.made]))
        self.frontier = self._find_frontier()

    def progress(self) -> float:
        return self.first + self.made

    def ranks_of(self, own: Array) -> Array | None:
        phases = self.phases_before + 1 + np.searchsorted(self.phase_ends, own, "right")
        return phases * (own < self.made) if self.join else None

    def summary(self) -> int:
        return self.leaves_used

    def _queues(self) -> tuple[Array, Array]:
        end = self.supplied + (self.made if self.join else 0)
        nodes = self.nodes[2 * self.made - self.leaves_used : end]
        return self.leaves[self.leaves_used :], frozen(nodes)

    def _find_frontier(self) -> int:
        remaining = self.count - self.made
        if not self.join or remaining == 0:
            return remaining
        queues = self._queues()
        lightest = np.sort(np.concatenate([queue[:2] for queue in queues]))[:2]
        limit = lightest.view(np.float64).sum().view(np.int64) if self.real else lightest.sum()
        ready = sum(int(queue.searchsorted(limit)) for queue in queues)
        return min(max(ready // 2, 1), remaining)  # a float sum can round down to its larger term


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
