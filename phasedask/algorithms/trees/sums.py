"""Sums over subtrees, as differences of running totals in reverse preorder.

Such a difference is exact only for integers that do not overflow. So the values are cut into digits
that are short enough, and each digit is summed by itself. That also makes the result independent of
the order of siblings, which depends on how threads race.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from phasedask import arrays
from phasedask.algorithms.stages import Columns
from phasedask.algorithms.stages.routing import Addressed, deliver, fetch
from phasedask.algorithms.weights import weight_vector
from phasedask.engine.run import Run
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import Array

_LEAST_EXPONENT = -1074


class Summing(Columns):
    """A shard, whose second column holds the values."""

    stretches: tuple[Array, Array]
    sums: Array


def checked_terms(values: Any, name: str) -> Array:
    given = arrays.vector(values, name, times=False)
    if given.dtype.kind in "fO":
        is_whole = arrays.all_whole(given)
        least = -INT64_MAX - 1 if is_whole else -np.finfo(np.float64).max
        arrays.refuse_where(
            given < least, given, name, f"which is {'past int64' if is_whole else 'not finite'}"
        )
    return weight_vector(given, name)


def add_up(run: Run, bounds: Array, dtype: np.dtype[Any]) -> None:
    """Give every shard its nodes' `sums`."""
    count = int(bounds[-1])
    smallest, largest = zip(*run.collect(_magnitudes), strict=True)
    if dtype.kind == "f":
        width = 53 - count.bit_length()  # so that a sum of digits is a float, too
        lowest = max(math.frexp(min(smallest))[1] - 53, _LEAST_EXPONENT)
        for unit in reversed(range(lowest, math.frexp(max(largest))[1], width)):
            _sum_digits(run, bounds, partial(_peel, unit), partial(_add_scaled, unit))
        run.collect(_refuse_infinite)
    elif max(largest) * count <= INT64_MAX:
        _sum_digits(run, bounds, _whole, _keep)
    else:
        _sum_digits(run, bounds, _low_half, _keep)
        _sum_digits(run, bounds, _high_half, _add_high_half)


def _sum_digits(
    run: Run, bounds: Array, digits: Callable[[Any], Array], keep: Callable[[Any, Array], None]
) -> None:
    carries = arrays.offsets(deliver(run, bounds, partial(_in_preorder, digits), _accumulate))
    fetch(run, bounds, _ends, partial(_running_totals, carries), partial(_subtract, keep))


def _magnitudes(shard: Summing) -> tuple[Any, Any]:
    values = shard.columns[1]
    shard.sums = np.zeros(len(values), values.dtype)
    if values.dtype.kind != "f":
        return 1, max(int(values.max(initial=0)), -int(values.min(initial=0)))
    sizes = np.abs(values)
    return sizes.min(initial=np.finfo(np.float64).max, where=sizes > 0), sizes.max(initial=0)


def _in_preorder(digits: Callable[[Any], Array], shard: Summing) -> Addressed:
    return Addressed(shard.stretches[1] - 1, digits(shard))


def _accumulate(shard: Summing, digits: Array) -> int:
    shard.stage = np.cumsum(digits, out=digits)
    return int(digits[-1:].sum())


def _ends(shard: Summing) -> Array:
    return np.maximum(np.concatenate(shard.stretches) - 1, 0)


def _running_totals(carries: Array, shard: Summing) -> Array:
    totals, shard.stage = shard.stage, None
    return np.add(totals, carries[shard.index], out=totals)


def _subtract(keep: Callable[[Any, Array], None], shard: Summing, totals: Array) -> None:
    before, through = totals.reshape(2, -1)
    before[shard.stretches[0] == 0] = 0
    keep(shard, through - before)


def _whole(shard: Summing) -> Array:
    return shard.columns[1]


def _keep(shard: Summing, sums: Array) -> None:
    shard.sums = sums


def _low_half(shard: Summing) -> Array:
    return shard.columns[1] & 0xFFFFFFFF


def _high_half(shard: Summing) -> Array:
    return shard.columns[1] >> 32


def _add_high_half(shard: Summing, high: Array) -> None:
    high += shard.sums >> 32
    _refuse(shard, high != high.astype(np.int32), "int64")
    shard.sums = high << 32 | shard.sums & 0xFFFFFFFF


def _peel(unit: int, shard: Summing) -> Array:
    """Take the multiples of 2**unit out of the values. Higher ones have gone already."""
    digits = np.trunc(np.ldexp(shard.columns[1], -unit))
    shard.columns[1] = shard.columns[1] - np.ldexp(digits, unit)
    return digits.astype(np.int64)


def _add_scaled(unit: int, shard: Summing, sums: Array) -> None:
    # From the highest digit down, a total is exact for as long as lower ones could cancel it.
    with np.errstate(over="ignore", invalid="ignore"):
        shard.sums += np.ldexp(sums, unit)


def _refuse_infinite(shard: Summing) -> None:
    _refuse(shard, ~np.isfinite(shard.sums), "the largest float")


def _refuse(shard: Summing, is_past: Array, limit: str) -> None:
    if is_past.any():
        node = shard.first + int(is_past.argmax())
        raise arrays.bad_element("values", node, f"has a subtree whose sum is past {limit}")
