"""Loops for shuffles, lists and trees."""

from typing import Any

import numpy as np

from baselines import compiled


@compiled
def fisher_yates(swaps: Any) -> Any:
    """With the swaps drawn already."""
    items = np.arange(len(swaps), dtype=np.int32)
    for i in range(len(swaps) - 1, 0, -1):
        items[i], items[swaps[i]] = items[swaps[i]], items[i]
    return items


@compiled
def list_ranks(successors: Any) -> Any:
    """For a single list, whose head is the one position that is no successor."""
    count = len(successors)
    element, ranks = count * (count - 1) // 2 - 1 - successors.sum(), np.empty(count, np.int32)
    for rank in range(count - 1, -1, -1):
        ranks[element], element = rank, successors[element]
    return ranks


def depths_and_sums(parents: Any, values: Any = None) -> Any:
    """Floats are rounded at each step, where our sums are exact."""
    sums = np.ones(len(parents) + 1, np.int64) if values is None else np.append(values, 0)
    return _peel_leaves(parents, sums)


@compiled
def _peel_leaves(parents: Any, sums: Any) -> Any:
    """And go back through them for the depths."""
    children, order = np.zeros(len(parents) + 1, np.int32), np.empty(len(parents), np.int32)
    depths = np.full(len(parents) + 1, -1, np.int32)
    for parent in parents:
        children[parent] += 1
    end = 0
    for node in range(len(parents)):
        if children[node] == 0:
            order[end], end = node, end + 1
    for node in order:
        parent = parents[node]
        sums[parent], children[parent] = sums[parent] + sums[node], children[parent] - 1
        if children[parent] == 0 and parent >= 0:
            order[end], end = parent, end + 1
    for node in order[::-1]:
        depths[node] = depths[parents[node]] + 1
    return depths[:-1], sums[:-1]
