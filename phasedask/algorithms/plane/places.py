"""The places at which a triangulation is asked, in the forms that SciPy takes, or as a frame."""

import math
from typing import Any

import numpy as np

from phasedask.algorithms.plane.inputs import axes_of, exactly, in_range, names_of
from phasedask.engine.collections.fetching import computed
from phasedask.errors import InputError, notice, type_name
from phasedask.inputs import arrays, indexes
from phasedask.inputs.containers import as_array, as_arrow, frame_columns, is_pandas
from phasedask.structures.jit import Array, as_input

_FORMS = "an array whose shape ends in 2, or a tuple (x, y) of arrays"


def places_in(points: Any) -> tuple[Array, tuple[int, ...]]:
    """A row of float64 for each, and the shape that they came in."""
    if frame := frame_columns(points := computed(points)):
        columns = [frame[1][axis] for axis in axes_of(names_of(points)) or range(len(frame[1]))]
        table = np.stack([*map(_floats, columns)], -1) if columns else np.empty((0, 0))
    elif isinstance(points, tuple) and len(points) == 2:
        table = _from_pair(*map(computed, points))
    else:
        table = np.empty((0, 2)) if isinstance(points, list | tuple) and not points else points
        table = _floats(table)
    if table.shape[-1:] != (2,):
        raise InputError(f"points must be {_FORMS}, not of the shape {table.shape}")
    return in_range(as_input(table).reshape(-1, 2), "points", are_places=True), table.shape[:-1]


def _from_pair(first: Any, second: Any) -> Array:
    x, y = _floats(first), _floats(second)
    if x.shape == y.shape == (2,):
        if hasattr(first, "dtype") and x[1] != y[0]:
            advice = "pass numpy.column_stack((x, y)) if they are x and y"
            notice(f"two arrays of two numbers were taken as two places; {advice}")
        return np.stack([x, y])
    if x.ndim == y.ndim == 1:
        indexes.compare_columns(x=first, y=second)
    try:
        return np.stack(np.broadcast_arrays(x, y), -1)
    except ValueError:
        raise InputError(f"x and y have the shapes {x.shape} and {y.shape}, which differ") from None


def _floats(values: Any) -> Array:
    """Exactly, in their own shape, and with NaN for each one that is missing."""
    if (arrow := as_arrow(values, "points")) is not None and arrow.null_count:
        values = arrow.to_pylist()
    elif is_pandas(values) and not isinstance(values.dtype, np.dtype) and values.isna().any():
        values = values.tolist()
    if values is None or isinstance(values, str | bytes):
        raise InputError(f"points must be {_FORMS}, not {type_name(values)}")
    try:
        is_listed = isinstance(values, list | tuple)
        cells = np.array(values, object) if is_listed else as_array(values, "points")
    except ValueError:
        raise InputError(f"points must be {_FORMS}, but its rows differ in shape") from None
    if cells.dtype.kind == "f" and cells.dtype.itemsize <= 8:
        return cells.astype(np.float64, copy=False)
    table = cells.reshape(-1, 2 if cells.shape[-1:] == (2,) and cells.ndim > 1 else 1)
    is_gap = np.vectorize(_is_nowhere, [bool])(table) if table.dtype.kind in "Of" else None
    table = table if is_gap is None else np.where(is_gap, 0.0, table)
    floats = np.stack([exactly(column, "points") for column in table.T], -1)
    return (floats if is_gap is None else np.where(is_gap, np.nan, floats)).reshape(cells.shape)


def _is_nowhere(value: Any) -> bool:
    return arrays.is_missing(value) or (isinstance(value, float) and math.isinf(value))
