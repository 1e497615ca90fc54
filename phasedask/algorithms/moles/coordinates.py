"""Turns times and places into keys, so that reaching a mole is dominating it.

The hammer gets from one mole to another if |dx| + |dy| <= speed * dt. That holds exactly when none
of speed * t ± x ± y falls. On a line those are two keys, and on a grid four, after one for the time
alone. A key is an exact integer on a scale that all share, in as many words as that takes.
"""

import functools
import itertools
import math
import operator
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.moles import exact
from phasedask.algorithms.moles.exact import Extent
from phasedask.inputs import arrays
from phasedask.structures.jit import Array

_SAMPLE = 200


def signs_of(axes: int) -> list[tuple[int, ...]]:
    """For each key, those of the time and of each axis in it."""
    return [(1, 0, 0)] * (axes > 1) + [
        (1, *signs) for signs in itertools.product((1, -1), repeat=axes)
    ]


class Scale(NamedTuple):
    extents: Sequence[Extent]  # of the times, and of each axis
    factors: Sequence[Fraction]  # by which each of those becomes whole
    words: int

    @classmethod
    def of(cls, extents: Sequence[Extent], speed: Fraction) -> "Scale":
        time, *axes = extents
        tick = _common_unit([*time.units.values()])
        step = _common_unit([unit for axis in axes for unit in axis.units.values()])
        pace = _simplest_like(speed * tick / step, int((time.most - time.least) / tick))
        factors = [pace.numerator / tick, *[pace.denominator / step] * len(axes)]
        largest = sum(
            _largest(extent) * factor for extent, factor in zip(extents, factors, strict=True)
        )
        words = -(-(bits := int(largest).bit_length() + 1) // 64)
        # The sort is quickest if the first word decides.
        spare = 2 ** (64 * words - bits) if words > 1 else 1
        return cls(extents, [factor * spare for factor in factors], words)


def _common_unit(units: list[Fraction]) -> Fraction:
    numerators, denominators = zip(*(unit.as_integer_ratio() for unit in units), strict=True)
    return Fraction(math.gcd(*numerators), math.lcm(*denominators))


def _largest(extent: Extent) -> Fraction:
    """Integers count from their least, and floats from 0."""
    is_moved = extent.origin is not None
    return extent.most - extent.least if is_moved else max(extent.most, -extent.least)


def _simplest_like(pace: Fraction, longest: int) -> Fraction:
    """One that compares as this does with every distance over a time of at most `longest`."""
    near = pace.limit_denominator(max(longest, 1))
    if near == pace:
        return pace
    # No such fraction lies between two neighbours of the Farey sequence, but their mediant does.
    side, (top, bottom) = 1 if pace > near else -1, near.as_integer_ratio()
    other = -side * pow(top, -1, bottom) % bottom
    other += (max(longest, 1) - other) // bottom * bottom
    return Fraction(top + (side + top * other) // bottom, bottom + other)


def keys_of(times: Array, places: list[Array], speed: Fraction) -> list[Array]:
    """As Python's fractions, for a few moles or for numbers that only Python holds."""
    terms = [exact.as_fractions(times) * speed, *map(exact.as_fractions, places)]
    return [_sum(terms, signs) for signs in signs_of(len(places))]


def keys_here(columns: list[Array], speed: Fraction) -> list[Array] | None:
    """Keys of one word for columns in this process, if the shards could not make them so."""
    if any(column.dtype == object or column.dtype.itemsize > 8 for column in columns) or not len(
        columns[0]
    ):
        return [arrays.comparable(key, "times") for key in keys_of(columns[0], columns[1:], speed)]
    samples = [column[:: 1 + len(column) // _SAMPLE] for column in columns]
    extents = [exact.measure(sample, exact.room_for(sample), slice(None)) for sample in samples]
    return _rounded_keys(columns, speed) if Scale.of(extents, speed).words > 1 else None


def _rounded_keys(columns: list[Array], speed: Fraction) -> list[Array] | None:
    """Floats are in the order of the exact keys, unless two lie within their rounding."""
    terms, error, keys = list[Array](), 0.0, []
    with np.errstate(all="ignore"):
        for number, column in enumerate(columns):
            factor, floats = Fraction(1) if number else speed, column
            if column.dtype.kind != "f":
                extent = exact.measure(column, multiples := exact.room_for(column), slice(None))
                floats = (multiples.counts - multiples.counts[column.argmin()]).view(
                    np.uint64
                ) * 1.0
                factor *= extent.units[0]
            if factor and not 1e-100 < factor < 1e100:
                return None
            terms.append(np.multiply(floats, float(factor), dtype=float))
            limits = np.finfo(floats.dtype)
            error += float(limits.eps) * np.abs(terms[-1]).max() + float(factor) * float(
                limits.tiny
            )
        for signs in signs_of(len(columns) - 1):
            keys.append(_sum(terms, signs))
            if not np.diff(np.sort(keys[-1])).min(initial=np.inf) > 8 * error + 1e-300:
                return None
    return keys if all(np.isfinite(key).all() for key in keys) else None


def _sum(terms: list[Array], signs: tuple[int, ...]) -> Array:
    total = terms[0]
    for term, sign in zip(terms[1:], signs[1:], strict=True):
        total = total + term if sign > 0 else total - term if sign else total
    return total


def joined(extents: Sequence[Sequence[Extent]]) -> list[Extent]:
    """From those of each column in some blocks."""
    return [
        functools.reduce(operator.or_, column)
        for column in zip(*filter(None, extents), strict=True)
    ]
