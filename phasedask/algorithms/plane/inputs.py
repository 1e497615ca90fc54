"""Users' points, checked: rows of two float64 that the predicates take exactly."""

from functools import partial
from typing import Any

import numpy as np

from phasedask.algorithms.plane.predicates import LEAST, MOST
from phasedask.engine.collections import is_collection
from phasedask.engine.collections.spread import Column, Spread
from phasedask.engine.threads import shares, thread_map
from phasedask.errors import InputError, bad_element, notice, type_name
from phasedask.framework.inputs import Inputs
from phasedask.inputs import arrays
from phasedask.inputs.axes import LONGITUDES, axes_among, is_called
from phasedask.inputs.containers import EXACT_INTEGERS, as_array, frame_columns
from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, as_input, inline, kernel

MOST_POINTS = 2**28 - 1  # so that a side of a triangle has a number of 31 bits
_SAMPLE = 64


def points_of(given: Inputs, points: Any) -> Column:
    names, is_lazy = names_of(points), is_collection(points)
    axes = axes_of(names)
    if is_lazy and axes:
        points = points.iloc[:, list(axes)]
    check = partial(checked_points, axes=None if is_lazy else axes)
    found = given.matrix(points, "points", check, width=2)
    if len(found) > MOST_POINTS:
        raise InputError(f"points has {len(found):,} rows; the limit is 2**28 - 1")
    _notice_seam(found, axes is not None and is_called(names[axes[0]], LONGITUDES))
    return found


def checked_points(points: Any, name: str, axes: tuple[int, int] | None) -> Array:
    """`axes` are the places of x and y among a frame's columns."""
    table = _as_table(points, name, axes)
    if not (isinstance(table, np.ndarray) and table.dtype == np.float64):
        columns = table.T if isinstance(table, np.ndarray) else table
        table = np.stack([exactly(column, name) for column in columns], axis=1)
    return in_range(as_input(table), name)


def in_range(xy: Array, name: str, *, are_places: bool = False) -> Array:
    """A place may also be NaN or too large, which puts it outside before any predicate sees it."""
    flat = xy.reshape(-1)
    firsts = thread_map(
        lambda cut: _first_out_of_range(flat, cut.start, cut.stop, are_places), shares(len(flat))
    )
    if (first := min(firsts)) < len(flat):
        limits = f"a coordinate must be 0, or from {LEAST:g} to {MOST:g} in size"
        raise bad_element(name, first // 2, f"has {'xy'[first % 2]} = {flat[first]}; {limits}")
    return xy


def names_of(points: Any) -> list[Any]:
    if is_collection(points):
        return list(getattr(points, "columns", ()))
    return frame[0] if (frame := frame_columns(points)) else []


def axes_of(names: list[Any]) -> tuple[int, int] | None:
    if (axes := axes_among(names)) == (1, 0) and len(names) == 2:
        notice(
            f"of the points' columns, {names[1]!r} was taken as x and {names[0]!r} as y. Arrays "
            "of places, and results, have x first; put the columns in that order too"
        )
    return axes


def _notice_seam(points: Column, are_degrees: bool) -> None:
    """Longitudes jump at 180, or at 0 if they run to 360. Unnamed ones have to lie close to 180."""
    for middle in (0, 180) if are_degrees else (0,):
        sides = partial(_sides_of, middle)
        if isinstance(points, Spread):
            found = points.each(sides) if are_degrees else []
        else:  # most points show at once that there is no such gap
            found = [sides(points[:_SAMPLE])]
            found = [sides(points)] if np.ptp(found[0]) > 180 else []
        if found:
            gap = min(east for _, east in found) - max(west for west, _ in found)
            if (180 if are_degrees else 300) < gap <= 360:
                seam, way = ("180", "x % 360") if middle == 0 else ("0", "(x + 180) % 360 - 180")
                notice(
                    f"the points seem to lie on both sides of longitude {seam}. They are taken as "
                    f"flat, and so reach around the globe; use {way} to keep them together"
                )


def _sides_of(middle: float, xy: Array) -> tuple[float, float]:
    """The nearest longitude on each side of the middle. Both are 0 if these are no degrees."""
    x = xy[:, 0] - middle
    if np.abs(x).max(initial=0) > 180 or np.abs(xy[:, 1]).max(initial=0) > 90:
        return 0, 0
    return x[x < 0].max(initial=-999), x[x >= 0].min(initial=999)


def _as_table(points: Any, name: str, axes: tuple[int, int] | None) -> Any:
    """An array with two columns, or else a frame's two columns, each of its own type."""
    table: Any
    if frame := frame_columns(points):
        table = frame[1] if axes is None else [frame[1][axis] for axis in axes]
        shape = len(points), len(table)
    else:
        is_listed = isinstance(points, list | tuple)
        table = np.array(points, object) if is_listed else as_array(points, name)
        table = np.empty((0, 2)) if is_listed and not points else table
        shape = table.shape
    if shape[1:] != (2,):
        raise InputError(f"{name} must have the shape (n, 2), not {shape or type_name(points)}")
    return table


def exactly(column: Any, name: str) -> Array:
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
def _first_out_of_range(values: Array, first: int, end: int, are_places: bool) -> int:
    """Or else the number of values. The first loop has no branch, so it runs on vectors."""
    wrong = 0
    for i in range(first, end):
        wrong += _is_out_of_range(abs(values[unsigned(i)]), are_places)
    for i in range(first, end if wrong else first):
        if _is_out_of_range(abs(values[i]), are_places):
            return i
    return len(values)


@inline
def _is_out_of_range(size: float, is_place: bool) -> bool:
    return ((size > 0) & (size < LEAST)) | ((not is_place) & (not size <= MOST))
