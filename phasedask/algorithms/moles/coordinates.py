"""Turns times and places into keys, so that reaching a mole is dominating it.

The hammer gets from one mole to another if |dx| + |dy| <= speed * dt. That holds exactly when none
of speed * t ± x ± y falls. On a line those are two keys, and on a grid four.
"""

import datetime
import itertools
import math
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from phasedask import arrays
from phasedask.engine.collections import is_collection
from phasedask.errors import InputError
from phasedask.structures.jit import Array

_ROOM = 2**61  # for each of three terms of a key
_MOST_DECIMALS = 15
_SECONDS = {
    name: Fraction(seconds)
    for name, seconds in {"W": 604800, "D": 86400, "h": 3600, "m": 60, "s": 1, "generic": 1}.items()
} | {f"{prefix}s": Fraction(1, 1000**power) for power, prefix in enumerate("munpfa", 1)}


class _Exact(NamedTuple):
    counts: Array  # whole numbers
    unit: Fraction


def checked_times(times: Any, name: str) -> Array:
    values = _finite(arrays.vector(times, name), name)
    if values.dtype == object and not all(map(arrays.is_number, values)):
        import pandas as pd

        index = pd.Index(values.tolist())
        if index.dtype == object and all(type(value) is datetime.date for value in values):
            index = pd.DatetimeIndex(index)
        if index.dtype.kind not in "Mm":
            raise InputError("times must be all numbers, all dates in one zone, or all durations")
        values = arrays.vector(index, "times")
    if values.dtype.kind in "Mm" and np.datetime_data(values.dtype)[0] in ("Y", "M"):
        if values.dtype.kind == "m":
            raise InputError("times are months or years, which have no fixed length")
        return values.astype("M8[D]")
    return values


def checked_places(axis: Any, name: str) -> Array:
    return _finite(arrays.vector(axis, name, times=False), name)


def axes_of(positions: Any) -> list[Any]:
    shape: tuple[Any, ...]
    if hasattr(positions, "iloc") and positions.ndim == 2:  # each column keeps its own type
        table, shape = positions.iloc, ("n", len(positions.columns))
    elif is_collection(positions):
        table, shape = positions, ("n", *positions.shape[1:])
    else:
        table = positions if hasattr(positions, "dtype") else np.array(positions, object)
        shape = np.shape(table)
    if len(shape) == 1:
        return [positions]
    if len(shape) == 2 and shape[1] in (1, 2):
        return [table[:, axis] for axis in range(shape[1])]
    found = ", ".join(map(str, shape))
    raise InputError(f"positions must have the shape (n,) or (n, 2), not ({found})")


def checked_speed(speed: Any) -> Fraction:
    is_number = isinstance(speed, Real | Decimal) and not isinstance(speed, bool)
    if not is_number or arrays.is_missing(speed) or not 0 <= speed < math.inf:
        raise InputError(f"speed must be a finite number from 0 up, not {speed!r}")
    return Fraction(str(speed))  # 0.1 is a tenth


def keys_of(times: Array, places: list[Array], speed: Fraction) -> list[Array]:
    """Two keys for a line. For a grid, one for the time and then four."""
    if len(times) == 0:
        return [np.empty(0, np.int64)] * (2 if len(places) == 1 else 5)
    exact = [_as_exact(values) for values in (times, *places)]
    if all(own is not None for own in exact):
        reach, *axes = _on_exact_scale([own for own in exact if own is not None], speed)
    else:
        reach, *axes = _on_fine_grid(list(map(_from_origin, (times, *places), exact)), speed)
    keys = [] if len(axes) == 1 else [reach]
    for signs in itertools.product((np.add, np.subtract), repeat=len(axes)):
        key = signs[0](reach, axes[0])
        keys.append(key if len(axes) == 1 else signs[1](key, axes[1], out=key))
    return keys


def witnesses(values: Array) -> Array:
    """A few of the values, from which `keys_of` chooses the scale that it would from all."""
    if len(values) == 0:
        return values
    found = [values.argmin(), values.argmax()]
    for decimals in range(_MOST_DECIMALS + 1 if values.dtype.kind == "f" else 0):
        with np.errstate(over="ignore"):
            found.append(_in_decimals(values, decimals)[1].argmin())
    return values[found]


def _finite(values: Array, name: str) -> Array:
    if values.dtype.kind in "fO":
        is_infinite = (values == math.inf) | (values == -math.inf)
        arrays.refuse_where(is_infinite, values, name, "which is not finite")
    return values


def _as_exact(values: Array) -> _Exact | None:
    """Floats count as the short decimals that they print as. None if they are not such."""
    if values.dtype.kind in "Mm":
        name, step = np.datetime_data(values.dtype)
        return _Exact(values.astype(np.int64), _SECONDS[name] * step)
    if values.dtype == object:
        ratios = [Fraction(str(v) if isinstance(v, float) else v) for v in values]
        scale = math.lcm(*{ratio.denominator for ratio in ratios})
        return _Exact(np.array([int(r * scale) for r in ratios], object), Fraction(1, scale))
    if values.dtype.kind != "f":
        fits = np.can_cast(values.dtype, np.int64) or values.max() < 2**63
        return _Exact(values.astype(np.int64 if fits else object, copy=False), Fraction(1))
    largest = float(np.abs(values).max())
    for decimals in range(_MOST_DECIMALS + 1):
        if largest * 10**decimals >= arrays.EXACT_INTEGERS:
            break
        if _in_decimals(values[:100], decimals)[1].all():
            counts, is_same = _in_decimals(values, decimals)
            if is_same.all():
                return _Exact(counts.astype(np.int64), Fraction(1, 10**decimals))
    return None


def _in_decimals(values: Array, decimals: int) -> tuple[Array, Array]:
    """Rounded to units of that many decimals, and where that loses nothing."""
    counts = np.rint(values.astype(np.float64) * 10**decimals)
    return counts, (counts / 10**decimals).astype(values.dtype) == values


def _on_exact_scale(terms: list[_Exact], speed: Fraction) -> list[Array]:
    """As int64 if there is room, and otherwise as Python's integers."""
    units = [terms[0].unit * speed, *(term.unit for term in terms[1:])]
    scale = math.lcm(*(unit.denominator for unit in units))
    factors = [int(unit * scale) for unit in units]
    factors = [factor // math.gcd(*factors) for factor in factors]
    ranges = [(int(term.counts.min()), int(term.counts.max())) for term in terms]
    fits = all(max(b - a, 1) * f < _ROOM for (a, b), f in zip(ranges, factors, strict=True))
    scaled = []
    for (counts, _), (least, most), factor in zip(terms, ranges, factors, strict=True):
        if fits and factor == 1 and max(most, -least) < _ROOM:
            scaled.append(counts.astype(np.int64, copy=False))
        elif fits:
            scaled.append((counts - least).astype(np.int64, copy=False) * factor)
        else:
            scaled.append(counts.astype(object) * factor)
    return scaled


def _on_fine_grid(floats: list[Array], speed: Fraction) -> list[Array]:
    """Rounded once, so that the keys are exact sums and reaching stays transitive."""
    with np.errstate(over="ignore", invalid="ignore"):
        floats[0] = floats[0] * float(min(speed, Fraction(np.finfo(float).max)))
    largest = max(float(np.abs(values).max()) for values in floats)
    if not math.isfinite(largest):
        raise InputError("times, speed and positions span more than a float can hold")
    shift = 61 - math.frexp(largest)[1]
    return [np.rint(np.ldexp(values, shift)).astype(np.int64) for values in floats]


def _from_origin(values: Array, exact: _Exact | None) -> Array:
    """Floats, moved near 0 if they lie far from it, where they would waste the grid's bits."""
    if values.dtype.kind != "f" and exact is not None:
        counts = exact.counts - exact.counts.min()
        if counts.dtype == object:
            return np.array([_to_float(count * exact.unit) for count in counts])
        return counts.view(np.uint64) * float(exact.unit.numerator) / exact.unit.denominator
    values = values.astype(np.float64, copy=False)
    least, most = values.min(), values.max()
    is_far = most / 2 <= least or least / 2 >= most  # then subtracting rounds nothing
    return values - least if is_far else values


def _to_float(number: Fraction) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf
