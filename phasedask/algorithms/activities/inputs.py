"""Users' activities as checked vectors whose starts and ends compare exactly."""

from typing import Any, NamedTuple

import numpy as np

from phasedask import arrays
from phasedask.algorithms.weights import optional_weights
from phasedask.errors import InputError
from phasedask.graph.labels import label_codes
from phasedask.structures.jit import Array


class Activities(NamedTuple):
    start: Array
    end: Array
    weights: Array | None
    groups: Array | None

    def part(self, first: int, end: int) -> "Activities":
        weights, groups = (None if own is None else own[first:end] for own in self[2:])
        return Activities(self.start[first:end], self.end[first:end], weights, groups)


def checked_activities(start: Any, end: Any, weights: Any, groups: Any) -> Activities:
    if {_has_zone(start), _has_zone(end)} == {True, False}:
        raise InputError("of start and end, only one has a time zone")
    start, end = arrays.vector(start, "start"), arrays.vector(end, "end")
    weights = optional_weights(weights)
    groups = None if groups is None else label_codes(groups, "groups")
    arrays.common_length(start=start, end=end, weights=weights, groups=groups)
    early, late = _on_one_scale(start, end)
    if (backwards := late < early).any():
        first = backwards.argmax()
        raise arrays.bad_element("end", first, f"is {end[first]}, before its start, {start[first]}")
    return Activities(early, late, weights, groups)


def _has_zone(times: Any) -> bool | None:
    """None unless these are dates by type."""
    dtype = getattr(times, "dtype", None)
    return hasattr(dtype, "tz") if getattr(dtype, "kind", None) == "M" else None


def _on_one_scale(start: Array, end: Array) -> tuple[Array, Array]:
    kinds = {start.dtype.kind, end.dtype.kind}
    if len(start) == 0:
        return np.empty(0), np.empty(0)
    if len(kinds) > 1 and kinds & set("Mm") and "O" not in kinds:
        raise InputError(f"start holds {start.dtype} but end holds {end.dtype}")
    try:
        common = np.result_type(start, end)
        if common.kind != "O" and common.itemsize <= 8:
            early, late = _converted(start, common), _converted(end, common)
            if early is not None and late is not None:
                return early, late
    except (TypeError, OverflowError):  # units of time with nothing in common
        pass
    if "O" not in kinds and kinds & set("Mm"):
        raise InputError(f"no one unit holds both start ({start.dtype}) and end ({end.dtype})")
    both = np.concatenate([arrays.as_objects(start), arrays.as_objects(end)])
    ranks = arrays.comparable(both, "start and end")
    return ranks[: len(start)], ranks[len(start) :]


def _converted(values: Array, dtype: np.dtype[Any]) -> Array | None:
    """None if a value would change."""
    converted = values.astype(dtype, copy=False)
    if converted is values:
        return values
    if values.dtype.kind in "iu" and dtype.kind == "f":
        largest = max(int(values.max()), -int(values.min()))
        return converted if largest <= arrays.EXACT_INTEGERS else None
    return converted if np.array_equal(converted.astype(values.dtype), values) else None
