"""Loops for the unbounded knapsack."""

from typing import Any

import numpy as np

from baselines import compiled, unsigned


@compiled
def whole_knapsack(weights: Any, values: Any, capacity: int) -> Any:
    """Every item at every state, four at a time, in vectorised tiles that stay in the cache."""
    zero, tile, last = weights.max(), min(weights.min(), 1024), len(weights) - 1
    best, row = np.empty(zero + capacity + tile, values.dtype), np.empty(tile, values.dtype)
    best[:zero] = -values.max()  # no item fits below a weight of zero
    for first in range(zero, zero + capacity + 1, tile):
        row[:] = 0
        for i in range(0, len(weights), 4):
            j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            a, b = best[first - weights[i] :], best[first - weights[j] :]
            c, d = best[first - weights[k] :], best[first - weights[m] :]
            p, q, r, s = values[i], values[j], values[k], values[m]
            for n in range(tile):
                row[n] = max(row[n], a[n] + p, b[n] + q, c[n] + r, d[n] + s)
        for n in range(tile):
            best[unsigned(first + n)] = row[n]
    return best[zero + capacity]


def pruned_knapsack(weights: Any, values: Any, capacity: int) -> Any:
    unit, order = np.gcd.reduce(weights), np.lexsort((weights, -values / weights))
    return _step_off(weights[order] // unit, values[order], capacity // unit)


@compiled
def _step_off(weights: Any, values: Any, capacity: int) -> Any:
    """Packings grow only by items that are worth no less for their weight than their last.

    Items come in falling order of that worth. A packing that a lighter one matches does not grow,
    which drops dominated items too. Once only the first item is still added, copies fill the rest.
    """
    size = capacity + weights.max() + 1
    totals, lasts = np.empty(size, values.dtype), np.empty(size, np.int32)
    totals[0], lasts[0] = 0, len(weights) - 1
    best, state, cleared, horizon = -1, 0, 1, 0  # past the horizon, all end with the first item
    while state <= min(horizon, capacity):
        if cleared <= state + size - capacity - 1:
            end = state + 2 * (size - capacity)
            totals[cleared:end], cleared = 0, end
        if totals[state] > best:
            best = totals[state]
            for item in range(lasts[state] + 1):
                grown, total = unsigned(state + weights[item]), best + values[item]
                if total > totals[grown] or (total == totals[grown] and item < lasts[grown]):
                    totals[grown], lasts[grown] = total, item
                    horizon = max(horizon, state + weights[item] if item else 0)
        state += 1
    for rest in range(max(state - weights[0], 0), min(cleared, capacity + 1)):
        best = max(best, totals[rest] + (capacity - rest) // weights[0] * values[0])
    return best
