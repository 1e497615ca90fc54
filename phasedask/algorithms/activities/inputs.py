"""Users' activities as checked vectors whose starts and ends compare exactly."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.collections import is_collection
from phasedask.engine.collections.spread import Column, Spread
from phasedask.engine.run import Run
from phasedask.errors import InputError, bad_element, moved
from phasedask.framework.inputs import Inputs, is_spread
from phasedask.framework.shard import Columns
from phasedask.graph.coding import factorize, label_codes
from phasedask.graph.spread_labels import label_chunk
from phasedask.inputs import arrays
from phasedask.inputs.containers import EXACT_INTEGERS, element, exact_decimals, zone_of
from phasedask.inputs.moments import shown
from phasedask.structures.jit import Array


class Activities(NamedTuple):
    start: Column
    end: Column
    weights: Column | None
    groups: Column | None


def checked_activities(
    given: Inputs, start: Any, end: Any, weights: Any, groups: Any
) -> Activities:
    """What needs a row of a Dask collection, or all its labels, is left to `check_on_shards`."""
    typed = start, end
    start, end = given.column(start, "start"), given.column(end, "end")
    if len(start) and len(end) and len({*_zones(typed[0], start), *_zones(typed[1], end)}) > 1:
        raise InputError("of start and end, only one has a time zone throughout")
    weights = given.weights(weights)
    if groups is not None:
        groups = given.column(
            groups, "groups", label_chunk if is_collection(groups) else label_codes
        )
    arrays.common_length(start=start, end=end, weights=weights, groups=groups)
    if not is_spread(start, end):
        start, end = _checked_times(start, end, typed)
    return Activities(start, end, weights, groups)


def check_on_shards(run: Run, activities: Activities) -> None:
    """The shards' columns are the four of `activities`."""
    if is_spread(activities.start, activities.end):
        run.collect(_check_own_times)
    if activities.groups is not None and activities.groups.dtype == object:
        found = run.collect(_number_own_groups)
        codes = factorize(np.concatenate(found), "groups")[0]
        run.collect(
            partial(_renumber_groups, np.split(codes, arrays.offsets([*map(len, found)])[1:-1]))
        )


def _check_own_times(shard: Columns) -> None:
    try:
        shard.columns[:2] = _checked_times(shard.columns[0], shard.columns[1], None)
    except InputError as error:
        raise moved(error, shard.first) from None


def _number_own_groups(shard: Columns) -> Array:
    shard.columns[3], labels = factorize(shard.columns[3], "groups")
    return labels


def _renumber_groups(codes: list[Array], shard: Columns) -> None:
    shard.columns[3] = codes[shard.index][shard.columns[3]]


def _checked_times(start: Array, end: Array, typed: tuple[Any, Any] | None) -> tuple[Array, Array]:
    """`typed` are the two as the user gave them, if they are whole and in this process."""
    if typed is not None and object in (start.dtype, end.dtype):  # 0.1 is not Decimal("0.1")
        start, end = map(exact_decimals, typed, (start, end))
    early, late = _on_one_scale(start, end, may_rank=typed is not None)
    if (backwards := late < early).any():
        first = int(backwards.argmax())
        begins, ends = (shown(element(column, first)) for column in typed or (start, end))
        raise bad_element("end", first, f"is {ends}, before its start, {begins}")
    return early, late


def _zones(typed: Any, column: Column) -> set[bool]:
    """Whether times have a zone. A Dask collection of objects may say otherwise in each chunk."""
    if column.dtype.kind not in "Mm":
        return set()
    if not isinstance(column, Spread):
        return _has_zone(typed)
    if typed.dtype.kind != "O":
        return _has_zone(typed._meta)
    return set().union(*column.unchecked().each(_has_zone))


def _has_zone(times: Any) -> set[bool]:
    is_known = len(times) or getattr(getattr(times, "dtype", None), "kind", "O") != "O"
    return {zone_of(times, "times") is not None} if is_known else set()


def _on_one_scale(start: Array, end: Array, may_rank: bool) -> tuple[Array, Array]:
    kinds = {start.dtype.kind, end.dtype.kind}
    if len(start) == 0:
        return np.empty(0), np.empty(0)
    if len(kinds) > 1 and kinds & set("Mm") and "O" not in kinds:
        raise InputError(f"start holds {start.dtype} but end holds {end.dtype}")
    try:
        if (whole := arrays.common_integers(start, end)) is not None and start.dtype != end.dtype:
            return start.astype(whole, copy=False), end.astype(whole, copy=False)
        common = np.result_type(start, end)
        if common.kind != "O" and common.itemsize <= 8:
            early, late = _converted(start, common), _converted(end, common)
            if early is not None and late is not None:
                return early, late
    except (TypeError, OverflowError):  # units of time with nothing in common
        pass
    if not may_rank or ("O" not in kinds and kinds & set("Mm")):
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
        return converted if largest <= EXACT_INTEGERS else None
    return converted if np.array_equal(converted.astype(values.dtype), values) else None
