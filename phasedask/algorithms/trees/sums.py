"""Exact sums over subtrees.

Sums are exact only for integers that do not overflow. So the values are cut into digits that are
short enough, and each digit is summed by itself. That also makes the result independent of the
order of siblings, which depends on the shards and on how threads race.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from phasedask.algorithms.trees.links import Keep, Links, Read
from phasedask.engine.run import Run
from phasedask.errors import bad_element
from phasedask.framework.weights import weight_vector
from phasedask.inputs import arrays
from phasedask.structures.bits import INT64_MAX, as_bits, as_float
from phasedask.structures.jit import Array, frozen, kernel

_LEAST_EXPONENT = -1074
_LARGEST_BITS = 0x7FEFFFFFFFFFFFFF  # of the largest float


def checked_terms(values: Any, name: str) -> Array:
    given = arrays.vector(values, name, times=False)
    if given.dtype.kind in "fO":
        is_whole = arrays.all_whole(given)
        least = -INT64_MAX - 1 if is_whole else -np.finfo(np.float64).max
        arrays.refuse_where(
            given < least, given, name, f"which is {'past int64' if is_whole else 'not finite'}"
        )
    return weight_vector(given, name)


def add_up(
    run: Run, count: int, dtype: np.dtype[Any], sum_subtrees: Callable[[Read, Keep], None]
) -> None:
    """Give every shard its nodes' `sums`."""
    smallest, largest = zip(*run.collect(_magnitudes), strict=True)
    if dtype.kind == "f":
        width = 53 - count.bit_length()  # so that a sum of digits is a float, too
        lowest = max(math.frexp(min(smallest))[1] - 53, _LEAST_EXPONENT)
        for unit in reversed(range(lowest, math.frexp(max(largest))[1], width)):
            sum_subtrees(partial(_digits, unit, width), partial(_add_scaled, unit))
        run.collect(_refuse_infinite)
    elif max(largest) * count <= INT64_MAX:
        sum_subtrees(_whole, Links.keep_sums)
    else:
        sum_subtrees(_low_half, Links.keep_sums)
        sum_subtrees(_high_half, _add_high_half)


def _magnitudes(shard: Links) -> tuple[Any, Any]:
    values = frozen(shard.columns[1])
    if values.dtype.kind != "f":
        return 1, max(int(values.max(initial=0)), -int(values.min(initial=0)))
    return _least_and_most(values)


def _whole(shard: Links) -> Array:
    return frozen(shard.columns[1])


def _low_half(shard: Links) -> Array:
    return shard.columns[1] & 0xFFFFFFFF


def _high_half(shard: Links) -> Array:
    return shard.columns[1] >> 32


def _add_high_half(shard: Links, high: Array) -> None:
    high += shard.sums >> 32
    _refuse(shard, high != high.astype(np.int32), "int64")
    shard.sums = high << 32 | shard.sums & 0xFFFFFFFF


def _digits(unit: int, width: int, shard: Links) -> Array:
    _cut_digits(frozen(shard.columns[1]), unit, width, shard.digits)
    return shard.digits


def _add_scaled(unit: int, shard: Links, sums: Array) -> None:
    # From the highest digit down, a total is exact for as long as lower ones could cancel it.
    _add_multiples(sums, math.ldexp(1, unit), shard.sums)


def _refuse_infinite(shard: Links) -> None:
    _refuse(shard, ~np.isfinite(shard.sums), "the largest float")


def _refuse(shard: Links, is_past: Array, limit: str) -> None:
    if is_past.any():
        node = shard.first + int(is_past.argmax())
        raise bad_element("values", node, f"has a subtree whose sum is past {limit}")


@kernel
def _least_and_most(values: Array) -> tuple[float, float]:
    """Of the magnitudes that are not 0. They order as their bits do, which vectorises."""
    least, most = _LARGEST_BITS, 0
    for i in range(len(values)):
        bits = as_bits(values[i]) & INT64_MAX
        least, most = min(least, bits if bits else _LARGEST_BITS), max(most, bits)
    return as_float(least), as_float(most)


@kernel
def _cut_digits(values: Array, unit: int, width: int, digits: Array) -> None:
    """The `width` bits of each value from 2**unit up, with its sign."""
    for i in range(len(values)):
        bits = as_bits(values[i])
        exponent = max(bits >> 52 & 0x7FF, 1) - 1  # of the last bit, above the least there is
        mantissa, shift = (bits & INT64_MAX) - (exponent << 52), exponent + _LEAST_EXPONENT - unit
        digit = mantissa << min(max(shift, 0), 63) >> min(max(-shift, 0), 63) & (1 << width) - 1
        digits[i] = -digit if bits < 0 else digit


@kernel
def _add_multiples(multiples: Array, scale: float, sums: Array) -> None:
    for i in range(len(sums)):
        sums[i] += multiples[i] * scale
