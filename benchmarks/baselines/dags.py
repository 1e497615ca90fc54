"""Loops that call a function on each node of a DAG."""

from typing import Any

import numpy as np

from baselines import compiled, unsigned


@compiled
def depth(node: Any, inputs: Any) -> float:
    """The function that every DAG is run with."""
    deepest = 0.0
    for value in inputs:
        if value > deepest:
            deepest = value
    return deepest + 1.0


@compiled
def dag_values(starts: Any, targets: Any) -> Any:
    """Kahn's order. Inputs are passed as they arrive, where ours come in the order of the nodes."""
    count = len(starts) - 1
    ends, order = np.zeros(count + 1, np.int32), np.empty(count, np.int32)
    for target in targets:
        ends[target + 1] += 1
    ready = 0
    for node in range(count):
        if ends[node + 1] == 0:
            order[ready], ready = node, ready + 1
        ends[node + 1] += ends[node]
    filled, inputs, values = ends.copy(), np.empty(len(targets)), np.empty(count)
    for node in order:
        values[node] = value = depth(node, inputs[ends[node] : ends[node + 1]])
        for arc in range(starts[node], starts[node + 1]):
            target = targets[arc]
            inputs[filled[target]] = value
            filled[target] += 1
            if filled[target] == ends[target + 1]:
                order[ready], ready = target, ready + 1
    return values


@compiled
def values_in_order(order: Any, starts: Any, sources: Any) -> Any:
    """For a known order. Row k lists the inputs of its kth node, by their places in that order."""
    inputs, found = np.empty(len(sources)), np.empty(len(order))
    for place, node in enumerate(order):
        first, count = starts[place], starts[place + 1] - starts[place]
        for arc in range(count):
            inputs[arc] = found[unsigned(sources[unsigned(first + arc)])]
        found[place] = depth(node, inputs[:count])
    values = np.empty(len(order))
    for place, node in enumerate(order):
        values[unsigned(node)] = found[place]
    return values
