"""Loops for Huffman's code lengths."""

from typing import Any

import numpy as np

from baselines import compiled, unsigned


def huffman_lengths(frequencies: Any) -> Any:
    """Only the values are sorted. The heaviest leaf at each depth then divides the symbols."""
    leaves = np.sort(frequencies)
    counts = leaves_by_depth(leaves)
    depths = np.flatnonzero(counts)[::-1].astype(np.uint8)
    ends = counts[depths].cumsum()
    heaviest = leaves[ends - 1]
    ties = np.minimum(ends - leaves.searchsorted(heaviest), counts[depths])
    return _assign_lengths(frequencies, heaviest, ties, depths)


@compiled
def _assign_lengths(frequencies: Any, heaviest: Any, ties: Any, depths: Any) -> Any:
    """A depth has room for only so many `ties` with its heaviest leaf."""
    lengths = np.empty(len(frequencies), np.uint8)
    for symbol, frequency in enumerate(frequencies):
        level = 0
        for other in range(len(heaviest)):
            level += heaviest[other] < frequency
        while frequency == heaviest[level]:
            ties[level] -= 1
            if ties[level] >= 0:
                break
            level += 1
        lengths[symbol] = depths[level]
    return lengths


def leaves_by_depth(leaves: Any) -> Any:
    """How many of the sorted leaves lie at each depth, by a branch-free merge of two queues."""
    too_heavy = np.inf if leaves.dtype.kind == "f" else np.iinfo(np.int64).max
    return _merge(leaves, too_heavy, np.empty_like(leaves), np.zeros(len(leaves), np.int32))


@compiled
def _merge(leaves: Any, too_heavy: Any, nodes: Any, taken: Any) -> Any:
    count, leaf, node = len(leaves), 0, 0
    for made in range(count - 1):
        nodes[made], total = too_heavy, 0
        for _ in range(2):
            own = leaves[unsigned(leaf)] if leaf < count else too_heavy
            other = nodes[unsigned(node)]
            total, leaf, node = total + min(own, other), leaf + (own <= other), node + (own > other)
        nodes[made], taken[made + 1] = total, node
    counts, inner = [int(count == 1)], count - 1  # the first `inner` nodes lie this deep or deeper
    while inner:
        below = taken[inner]
        counts.append(2 * (inner - below) - (below - taken[below]))
        inner = below
    return np.array(counts)
