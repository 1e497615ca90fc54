"""Textbook recurrences as the function for one cell, and the plain loops around such a function."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import njit

Function = Callable[..., Any]


@cache
def in_order(cell: Function) -> Function:
    """The loop of a `recurrence` in one dimension. NumPy makes its array, with larger pages."""

    @njit
    def loop(values: Any, is_backwards: bool, *args: Any) -> Any:
        if is_backwards:
            for i in range(len(values) - 1, -1, -1):
                values[i] = cell(i, values, *args)
        else:
            for i in range(len(values)):
                values[i] = cell(i, values, *args)
        return values

    return loop


@cache
def in_two_rows(cell: Function) -> Function:
    """The loop of `rowwise`."""

    @njit
    def loop(first: Any, steps: int, *args: Any) -> Any:
        previous, row = first.copy(), first.copy()
        for t in range(steps):
            for k in range(len(row)):
                row[k] = cell(t, k, previous, *args)
            previous, row = row, previous
        return previous

    return loop


@cache
def in_one_row(cell: Function) -> Function:
    """The loop of `wavefront`, for a band that reaches the last cell, which it returns."""

    @njit
    def loop(rows: int, columns: int, band: int, border: Any, *args: Any) -> Any:
        row = np.full(columns, border)
        for i in range(rows):
            first, left = max(i - band, 0), border
            diagonal = row[first - 1] if first else border
            for j in range(first, min(i + band + 1, columns)):
                up = row[np.uint64(j)]
                left = row[np.uint64(j)] = cell(i, j, up, left, diagonal, *args)
                diagonal = up
        return row[-1]

    return loop


@njit
def warping(i: int, j: int, up: float, left: float, diagonal: float, x: Any, y: Any) -> float:
    return abs(x[i] - y[j]) + (min(up, left, diagonal) if i or j else 0.0)


@njit
def edits(i: int, j: int, up: int, left: int, diagonal: int, a: Any, b: Any) -> int:
    return min(up + 1, left + 1, diagonal + (a[i - 1] != b[j - 1])) if i and j else i + j


@njit
def cheapest_way(i: int, j: int, up: float, left: float, diagonal: float, tolls: Any) -> float:
    return tolls[i, j] + (min(up, left) if i or j else 0.0)


@njit
def alignment(i: int, j: int, up: Any, left: Any, diagonal: Any, a: Any, b: Any) -> Any:
    """Local. A match is worth 2, a mismatch -3, a gap -4, and each further letter of it -1."""
    down, across = max(up[0] - 4, up[1] - 1), max(left[0] - 4, left[2] - 1)
    return max(0, diagonal[0] + (2 if a[i] == b[j] else -3), down, across), down, across


@njit
def best_alignment(a: Any, b: Any) -> int:
    scores, downs, best = np.zeros(len(b), np.int32), np.zeros(len(b), np.int32), 0
    for i in range(len(a)):
        left = diagonal = across = 0
        for j in range(len(b)):
            up = scores[j]
            around = (up, downs[j], 0), (left, 0, across), (diagonal, 0, 0)
            left, downs[j], across = alignment(i, j, *around, a, b)
            scores[j], diagonal, best = left, up, max(best, left)
    return best


@njit
def viterbi(t: int, state: int, previous: Any, into: Any, heard: Any) -> float:
    best = -np.inf
    for other in range(len(previous)):
        best = max(best, previous[other] + into[state, other])
    return best + heard[t, state]


@njit
def packing(item: int, room: int, previous: Any, weights: Any, values: Any) -> int:
    if room < weights[item]:
        return previous[room]
    return max(previous[room], previous[room - weights[item]] + values[item])


@njit
def diffusion(t: int, k: int, previous: Any) -> float:
    if k == 0 or k == len(previous) - 1:
        return previous[k]
    return 0.25 * previous[k - 1] + 0.5 * previous[k] + 0.25 * previous[k + 1]


@njit
def bracketing(i: int, j: int, costs: Any, sides: Any) -> int:
    """The cheapest way to multiply the matrices from i to j."""
    best = 0 if i == j else 1 << 62
    for k in range(i, j):
        best = min(best, costs[i, k] + costs[k + 1, j] + sides[i] * sides[k + 1] * sides[j + 1])
    return best


@njit
def by_length(i: int, j: int, sides: Any) -> int:
    return j - i + 1


@njit
def best_bracketings(sides: Any) -> Any:
    count = len(sides) - 1
    costs = np.zeros((count, count), np.int64)
    for length in range(count):
        for i in range(count - length):
            costs[i, i + length] = bracketing(i, i + length, costs, sides)
    return costs


@njit
def scattered(i: int, values: Any, needs: Any) -> int:
    total = 1
    for k in range(needs.shape[1] if i else 0):
        total += values[needs[i, k]] % 1009
    return total


@njit
def smoothing(i: int, values: Any, x: Any) -> float:
    return 0.9 * values[i - 1] + x[i] if i else x[0]


@njit
def discounting(i: int, values: Any, x: Any) -> float:
    return 0.9 * values[i + 1] + x[i] if i + 1 < len(x) else x[i]


@njit
def from_the_end(i: int, x: Any) -> int:
    return len(x) - i


@njit
def increasing(i: int, lengths: Any, x: Any) -> int:
    """The longest increasing subsequence that ends here, by a look at all earlier values."""
    best = 0
    for j in range(i):
        if x[j] < x[i]:
            best = max(best, lengths[j])
    return best + 1


@njit
def common(i: int, j: int, lengths: Any, a: Any, b: Any) -> int:
    if i == 0 or j == 0:
        return 0
    if a[i - 1] == b[j - 1]:
        return lengths[i - 1, j - 1] + 1
    return max(lengths[i - 1, j], lengths[i, j - 1])


@njit
def common_lengths(lengths: Any, a: Any, b: Any) -> Any:
    """Written out, since numba would count references at each call of `common`."""
    for i in range(1, len(lengths)):
        for j in range(1, len(lengths[0])):
            if a[i - 1] == b[j - 1]:
                lengths[i, j] = lengths[i - 1, j - 1] + 1
            else:
                lengths[i, j] = max(lengths[i - 1, j], lengths[i, j - 1])
    return lengths
