"""Users' points, checked: rows of two float64 that the predicates take exactly."""

from typing import Any

import numpy as np

from phasedask.algorithms.plane.predicates import LEAST, MOST
from phasedask.engine.collections.spread import Column
from phasedask.engine.threads import shares, thread_map
from phasedask.errors import InputError, bad_element, type_name
from phasedask.framework.inputs import Inputs
from phasedask.inputs import arrays
from phasedask.inputs.containers import EXACT_INTEGERS, as_array, frame_columns
from phasedask.structures.jit import Array, as_input, kernel

MOST_POINTS = 2**28 - 1  # so that a side of a triangle has a number of 31 bits


def points_of(given: Inputs, points: Any) -> Column:
    found = given.matrix(points, "points", checked_points, width=2)
    if len(found) > MOST_POINTS:
        raise InputError(f"points has {len(found):,} rows; the limit is 2**28 - 1")
    return found


def checked_points(points: Any, name: str) -> Array:
    table = _as_table(points, name)
    if not (isinstance(table, np.ndarray) and table.dtype == np.float64):
        columns = table.T if isinstance(table, np.ndarray) else table
        table = np.stack([_exactly(column, name) for column in columns], axis=1)
    xy = as_input(table)
    flat = xy.reshape(-1)
    if not all(thread_map(lambda cut: _are_in_range(flat[cut]), shares(len(flat)))):
        size = np.abs(flat)
        first = int((~((size == 0) | ((size >= LEAST) & (size <= MOST)))).argmax())
        limits = f"a coordinate must be 0, or from {LEAST:g} to {MOST:g} in size"
        raise bad_element(name, first // 2, f"has {'xy'[first % 2]} = {flat[first]}; {limits}")
    return xy


def _as_table(points: Any, name: str) -> Any:
    """An array with two columns, or else a frame's two columns, each of its own type."""
    table: Any
    if frame := frame_columns(points):
        table, shape = frame[1], (len(points), len(frame[1]))
    else:
        is_listed = isinstance(points, list | tuple)
        table = np.array(points, object) if is_listed else as_array(points, name)
        table = np.empty((0, 2)) if is_listed and not points else table
        shape = table.shape
    if shape[1:] != (2,):
        raise InputError(f"{name} must have the shape (n, 2), not {shape or type_name(points)}")
    return table


def _exactly(column: Any, name: str) -> Array:
    values = arrays.vector(column, name, times=False)
    if values.dtype == object:
        arrays.refuse_where(np.abs(values) > MOST, values, name, f"which is beyond {MOST:g}")
    with np.errstate(over="ignore"):
        floats = values.astype(np.float64)
    is_doubtful = values.dtype.kind in "iu" and np.abs(floats).max(initial=0) >= EXACT_INTEGERS
    if is_doubtful or values.dtype == object or values.dtype.itemsize > 8:
        is_changed = values.astype(object) != floats.astype(object)
        advice = "which a float64 cannot hold; shift the points, or give floats to accept rounding"
        arrays.refuse_where(is_changed, values, name, advice)
    return floats


@kernel
def _are_in_range(values: Array) -> bool:
    wrong = 0
    for i in range(len(values)):
        size = abs(values[i])
        wrong += not ((size == 0) | ((size >= LEAST) & (size <= MOST)))
    return wrong == 0
