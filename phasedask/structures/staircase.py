"""Staircases: the largest total up to each key, kept as the few points at which it rises."""

from typing import NamedTuple

import numpy as np

from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, frozen, kernel


class Staircase(NamedTuple):
    keys: Array
    totals: Array  # rising, and above 0

    @property
    def top(self) -> int:
        return int(self.totals[-1]) if len(self.totals) else 0


FLAT = Staircase(np.empty(0, np.int64), np.empty(0, np.int64))


def with_points(stairs: Staircase, keys: Array, totals: Array) -> Staircase:
    """The staircase over the old one and more points, whose keys do not fall."""
    room = np.empty((2, len(stairs.keys) + len(keys)), np.int64)
    count = _merge(Staircase(*map(frozen, stairs)), frozen(keys), frozen(totals), room[0], room[1])
    return Staircase(*room[:, :count].copy())


def raise_to(stairs: Staircase, keys: Array, totals: Array, *, strict: bool) -> None:
    """Raise each total to the staircase at its key, or just before it. Keys do not fall."""
    _raise_to(Staircase(*map(frozen, stairs)), frozen(keys), totals, strict)


@kernel
def _merge(
    stairs: Staircase, keys: Array, totals: Array, new_keys: Array, new_totals: Array
) -> int:
    step, point, count, top = 0, 0, 0, 0
    while step < len(stairs.keys) or point < len(keys):
        if point == len(keys) or (step < len(stairs.keys) and stairs.keys[step] <= keys[point]):
            key, total = stairs.keys[unsigned(step)], stairs.totals[unsigned(step)]
            step += 1
        else:
            key, total = keys[unsigned(point)], totals[unsigned(point)]
            point += 1
        new_keys[unsigned(count)], new_totals[unsigned(count)] = key, total
        count, top = count + (total > top), max(top, total)
    return count


@kernel
def _raise_to(stairs: Staircase, keys: Array, totals: Array, strict: bool) -> None:
    step, top = 0, 0
    for i in range(len(keys)):
        while step < len(stairs.keys) and (
            stairs.keys[step] < keys[i] if strict else stairs.keys[step] <= keys[i]
        ):
            step, top = step + 1, stairs.totals[step]
        totals[i] = max(totals[i], top)
