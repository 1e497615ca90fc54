"""A column of numbers as integers times a few units, and sums of such in words of 64 bits.

A float counts as the decimal that it prints as, if that has at most 16 digits, and otherwise as the
binary fraction that it is. That depends on no other value, so no mole changes what another means.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from phasedask.inputs.containers import EXACT_INTEGERS
from phasedask.inputs.moments import SECONDS
from phasedask.structures.bits import as_bits, multiply_add, trailing_zeros, unsigned
from phasedask.structures.jit import Array, frozen, inline, kernel

_MOST_DECIMALS = 22  # a float holds the powers of ten up to here
_POWERS = 10.0 ** np.arange(_MOST_DECIMALS + 1)
_BINARY = _MOST_DECIMALS + 1 + 1074  # the number of the unit 2**0. Lower ones are 10**-number
_UNITS = _BINARY + 1024
_PLAINLY_BINARY = 24  # zeros at the end of a float's bits, which no rounded decimal has


class Multiples(NamedTuple):
    """Value i is `counts[i]` times the unit with the number `units[i]`, or with none, unit 0."""

    counts: Array  # int64, which may stand for uint64
    units: Array


class Extent(NamedTuple):
    """Of a column's values, in seconds if they are times."""

    least: Fraction
    most: Fraction
    units: dict[int, Fraction]  # by number, those that occur
    origin: int | None  # the least count, if the counts are the column's own integers

    def __or__(self, other: "Extent") -> "Extent":
        least, most = min(self.least, other.least), max(self.most, other.most)
        origin = self.origin if self.least == least else other.origin
        return Extent(least, most, self.units | other.units, origin)


def room_for(values: Array) -> Multiples:
    if values.dtype.kind == "f":
        return Multiples(np.empty(len(values), np.int64), np.empty(len(values), np.int16))
    native = values.dtype.isnative and values.dtype.itemsize == 8
    counts = np.ascontiguousarray(values).view(np.int64) if native else values.astype(np.int64)
    return Multiples(counts, np.empty(0, np.int16))


def measure(values: Array, multiples: Multiples, block: slice) -> Extent:
    """Fill in the multiples of this block, which is not empty."""
    part = values[block]
    if part.dtype.kind != "f":
        unit, counts = Fraction(1), part if part.dtype.kind == "u" else multiples.counts[block]
        if part.dtype.kind in "Mm":
            name, step = np.datetime_data(part.dtype)
            unit = SECONDS[name] * step
        least, most = int(counts.min()), int(counts.max())
        return Extent(least * unit, most * unit, {0: unit}, least)
    floats = (
        part.astype(str).astype(float)
        if part.itemsize == 2
        else np.require(part, float, ["C", "A"])
    )
    (counts, units), seen = (column[block] for column in multiples), np.zeros(_UNITS, bool)
    _split_floats(frozen(floats), part.itemsize == 4, _POWERS, counts, units, seen)
    found = {number: _unit(number) for number in np.flatnonzero(seen).tolist()}
    low, high = (int(counts[i]) * found[units[i]] for i in (floats.argmin(), floats.argmax()))
    return Extent(low, high, found, None)


def as_fractions(values: Array) -> Array:
    """Of any type, in Python's own numbers."""
    if values.dtype == object or values.dtype.itemsize > 8:
        exact = (
            str(value) if isinstance(value, float | np.floating) else value for value in values
        )
        return np.fromiter(map(Fraction, exact), object)
    if not len(values):
        return np.empty(0, object)
    units = measure(values, multiples := room_for(values), slice(None)).units
    counts = (values if values.dtype.kind == "u" else multiples.counts).astype(object)
    return counts * np.array([units[number] for number in multiples.units.tolist() or [0]], object)


def _unit(number: int) -> Fraction:
    is_decimal = number <= _MOST_DECIMALS
    return Fraction(1, 10**number) if is_decimal else Fraction(2) ** (number - _BINARY)


class Term(NamedTuple):
    """A column on the scale of a sum."""

    multiples: Multiples
    origin: int  # which is taken from each count, modulo 2**64
    factors: Array  # by sign and unit: the words of what one count adds, from the lowest

    @classmethod
    def of(cls, multiples: Multiples, extent: Extent, scale: Fraction, words: int) -> "Term":
        factors = np.zeros((2, max(extent.units) + 1, words), np.uint64)
        for number, unit in extent.units.items():
            for is_negative, factor in enumerate((int(unit * scale), -int(unit * scale))):
                raw = (factor % 2 ** (64 * words)).to_bytes(8 * words, "little")
                factors[is_negative, number] = np.frombuffer(raw, "<u8")
        origin = ((extent.origin or 0) + 2**63) % 2**64 - 2**63
        return cls(Multiples(*map(frozen, multiples)), origin, factors)


@kernel
def add_term(term: Term, is_negative: bool, first: int, end: int, sums: Array) -> None:
    """To `sums[:, first:end]`, whose most significant words come first."""
    (counts, units), words = term.multiples, len(sums)
    for i in range(first, end):
        count, unit, sign = counts[unsigned(i)] - term.origin, 0, is_negative
        if len(units):
            count, unit, sign = abs(count), units[unsigned(i)], sign != (count < 0)
        carry = 0
        for word in range(words):
            factor = term.factors[unsigned(sign), unsigned(unit), word]
            place = unsigned(words - 1 - word)
            sums[place, unsigned(i)], carry = multiply_add(
                count, factor, sums[place, unsigned(i)], carry
            )


@kernel
def _split_floats(
    values: Array, are_single: bool, powers: Array, counts: Array, units: Array, seen: Array
) -> None:
    decimals = 0
    for i, value in enumerate(values):
        # Most values have no more decimals than the one before. Longer spellings may not be unique.
        count = np.rint(value * powers[decimals])
        is_short = abs(count) < (1e6 if are_single else 1e15)
        if is_short and _is_spelt(value, count / powers[decimals], are_single):
            counts[i], units[i] = count, decimals
        else:
            counts[i], units[i] = _split_float(value, are_single, powers)
            decimals = (
                units[i] if units[i] <= _MOST_DECIMALS and abs(counts[i]) < 1e12 else decimals
            )
        seen[units[i]] = True


@inline
def _is_spelt(value: float, decimal: float, is_single: bool) -> bool:
    return bool(np.float32(decimal) == np.float32(value) if is_single else decimal == value)


@inline
def _split_float(value: float, is_single: bool, powers: Array) -> tuple[int, int]:
    bits = as_bits(value)
    exponent, mantissa = bits >> 52 & 2047, bits & (1 << 52) - 1
    whole_digits = math.floor((exponent - 1023) * math.log10(2)) + 1  # or one more
    least, most = (5, 9) if is_single else (14, 16)
    if not is_single and trailing_zeros(mantissa) >= _PLAINLY_BINARY:
        most = 14
    for digits in range(least, most + 1):
        decimals = min(max(digits - whole_digits, 0), _MOST_DECIMALS)
        count = np.rint(value * powers[decimals])
        if abs(count) < EXACT_INTEGERS and _is_spelt(value, count / powers[decimals], is_single):
            whole = int(count)
            while decimals and whole % 10 == 0:
                whole, decimals = whole // 10, decimals - 1
            return whole, decimals
    mantissa |= (exponent > 0) << 52
    zeros = trailing_zeros(mantissa)
    return (mantissa >> zeros) * (1 - 2 * (bits < 0)), _BINARY + max(exponent, 1) - 1075 + zeros
