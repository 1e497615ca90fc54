"""A call's inputs, checked. A column is an array here, or for a Dask collection a `Spread`."""

from collections.abc import Callable, Mapping, Set
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from phasedask.engine.collections import is_collection
from phasedask.engine.collections.reading import Reading
from phasedask.engine.collections.spread import Column, Spread
from phasedask.engine.runner import Runner, place_of, with_client
from phasedask.errors import InputError, bad_element, type_name
from phasedask.framework.weights import weight_vector
from phasedask.inputs import arrays, indexes
from phasedask.inputs.containers import EXACT_INTEGERS, as_array, as_gapped_integers, has_whole_gaps
from phasedask.structures.jit import Array


class Inputs:
    """The sequences of one call, and the runner: by default on the cluster that holds them."""

    def __init__(self, runner: Runner | None, *given: Any) -> None:
        self.runner = with_client(runner, *given)
        self.is_spread, self._given = any(map(is_collection, given)), given
        self._first: tuple[str, Any] | None = None  # of the columns that have an index
        self._are_numbered = False  # the objects refer to each other by position

    @cached_property
    def _reading(self) -> Reading:
        return Reading(place_of(self.runner), *self._given)

    def column(self, values: Any, name: str, check: Callable[..., Array] = arrays.vector) -> Column:
        """`check(values, name)` has to treat each element by itself, since it may get a chunk."""
        if not is_collection(values):
            self._compare_index(values, name)
            return check(values, name)
        spread = Spread.of(values, name, partial(check, name=name), self._reading)
        self._compare_index(spread, name)
        return spread

    def weights(self, weights: Any) -> Column | None:
        return None if weights is None else self.column(weights, "weights", weight_vector)

    def rows(self, values: Any, name: str, count: int | None, nouns: str) -> Column:
        """Anything with a row for each of `count` objects, for a user's own code to read."""
        found: Column
        if is_collection(values):
            found = Spread.of_any(values, name, partial(_chunk_rows, name=name), self._reading)
        else:
            found = _rows(values, name)
        if count is not None and len(found) != count:
            raise InputError(f"{name} has {len(found):,} rows for {count:,} {nouns}")
        self._compare_index(found if is_collection(values) else values, name)
        return found

    def matrix(self, values: Any, name: str, check: Callable[..., Array], width: int) -> Column:
        """Rows of so many numbers, from an array or a frame. `check` is as for a `column`."""
        if not is_collection(values):
            return check(values, name)
        shape = (len(values.columns),) if hasattr(values, "columns") else values.shape[1:]
        if shape != (width,):
            found = ", ".join(map(str, ("n", *shape)))
            raise InputError(f"{name} must have the shape (n, {width}), not ({found})")
        spread = Spread.of_any(values, name, partial(check, name=name), self._reading)
        return replace(spread, row=shape)

    def links(self, values: Any, name: str) -> Column:
        """Positions in the sequence itself, or -1, as int32."""
        self._are_numbered = True
        given = self.column(values, name, partial(arrays.vector, times=False))
        check = partial(_positions_below, arrays.common_length(**{name: given}), name)
        return given.then(check, np.int32) if isinstance(given, Spread) else check(given)

    def _compare_index(self, values: Any, name: str) -> None:
        if not has_index(values):
            return
        if self._are_numbered:
            indexes.compare_orders(survey_of(values), name, None, "the numbers from 0")
        elif self._first is None:
            self._first = name, values
        elif is_spread(values, self._first[1]):
            first_name, first = self._first
            indexes.compare_orders(survey_of(values), name, survey_of(first), first_name)
        else:
            indexes.compare_columns(**dict([self._first, (name, values)]))


def has_index(values: Any) -> bool:
    is_frame = isinstance(values, Spread) and hasattr(values.source, "divisions")
    return is_frame or indexes.index_of_rows(values) is not None


def survey_of(values: Any) -> indexes.Survey:
    """Of the index that these have."""
    if isinstance(values, Spread):
        return indexes.joined(values.unchecked().each(survey_of))
    return indexes.survey(indexes.index_of_rows(values))


def shared_arguments(args: Any, *, compiled: bool) -> tuple[Any, ...]:
    """For a compiled function, lists and Series become arrays."""
    if not isinstance(args, tuple | list):
        raise InputError(f"args must be a tuple, such as (x,), not {type_name(args)}")
    for place, argument in enumerate(args):
        if is_collection(argument):
            raise InputError(f"args[{place}] goes to every shard whole, so compute it first")
    if not compiled:
        return tuple(args)
    return tuple(_for_numba(argument, f"args[{place}]") for place, argument in enumerate(args))


def _for_numba(value: Any, name: str) -> Any:
    is_sequence = isinstance(value, list | np.ndarray) or hasattr(value, "to_numpy")
    return numbers_for_numba(value, name) if is_sequence else value


def numbers_for_numba(values: Any, name: str) -> Array:
    """A list with floats such as infinity, which `as_array` leaves as objects, becomes floats."""
    array = as_array(values, name)
    if isinstance(values, list | tuple) and array.dtype == object:
        exact = (float, complex, np.inexact)
        if all(
            isinstance(x, exact) or (type(x) is int and abs(x) <= EXACT_INTEGERS) for x in values
        ):
            return np.array(values)
    return array


def is_spread(*columns: Any) -> bool:
    return any(isinstance(column, Spread) for column in columns)


def _rows(values: Any, name: str) -> Array:
    """A frame's rows are records."""
    if hasattr(values, "to_records"):
        exact = values.copy(deep=False)
        for place, (_, column) in enumerate(values.items()):
            if has_whole_gaps(column):
                exact.isetitem(place, as_gapped_integers(column))
        return np.asarray(exact.to_records(index=False))
    array = as_array(values, name)
    if array.ndim == 0 or isinstance(values, Mapping | Set):
        raise InputError(f"{name} must be a sequence of rows in order, not {type_name(values)}")
    is_mixed = array.dtype.kind in "US" and not hasattr(values, "dtype")  # NumPy made it all text
    return np.fromiter(values, object) if is_mixed else array


def _chunk_rows(chunk: Any, name: str) -> Array:
    """All chunks have to be of one type, which a gap among integers would change."""
    for _, column in chunk.items() if hasattr(chunk, "to_records") else [(name, chunk)]:
        if has_whole_gaps(column):
            advice = "fill the gaps, or give it a type of floats"
            problem = f"is missing, which a Dask collection of integers cannot be; {advice}"
            raise bad_element(name, np.asarray(column.isna()).argmax(), problem)
    return _rows(chunk, name)


def _positions_below(count: int, name: str, values: Array) -> Array:
    if len(values) and (
        values.dtype.kind not in "iu" or values.min() < -1 or values.max() >= count
    ):
        if values.dtype.kind == "b":
            raise InputError(f"{name} must hold positions, not True or False")
        with np.errstate(invalid="ignore"):
            is_bad = (values < -1) | (values >= count) | (values % 1 != 0)
        arrays.refuse_where(is_bad, values, name, f"not -1 or a position below {count}")
    return np.require(values, np.int32, ["C", "A"])
