"""Users' times, places and speed, checked."""

import math
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from phasedask.engine.collections import is_collection
from phasedask.errors import InputError
from phasedask.inputs import arrays
from phasedask.inputs.containers import as_array, frame_columns
from phasedask.structures.jit import Array


def checked_times(times: Any, name: str) -> Array:
    values = _finite(arrays.vector(times, name), name)
    if values.dtype.kind in "Mm" and np.datetime_data(values.dtype)[0] in ("Y", "M"):
        if values.dtype.kind == "m":
            raise InputError("times are months or years, which have no fixed length")
        return values.astype("M8[D]")
    return values


def checked_places(axis: Any, name: str) -> Array:
    return _finite(arrays.vector(axis, name, times=False), name)


def axes_of(positions: Any) -> list[Any]:
    table: Any
    shape: tuple[Any, ...]
    if (frame := frame_columns(positions)) and len(frame[1]) in (1, 2):
        return list(frame[1])  # each column keeps its own type
    if frame or (hasattr(positions, "iloc") and positions.ndim == 2):
        table, shape = getattr(positions, "iloc", None), ("n", len(positions.columns))
    elif is_collection(positions):
        table, shape = positions, ("n", *positions.shape[1:])
    else:
        is_listed = isinstance(positions, list | tuple)
        table = np.array(positions, object) if is_listed else as_array(positions, "positions")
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


def _finite(values: Array, name: str) -> Array:
    if values.dtype.kind in "fO":
        is_infinite = (values == math.inf) | (values == -math.inf)
        arrays.refuse_where(is_infinite, values, name, "which is not finite")
    return values
