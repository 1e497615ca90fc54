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
from phasedask.errors import InputError, type_name
from phasedask.framework.weights import weight_vector
from phasedask.inputs import arrays
from phasedask.inputs.containers import EXACT_INTEGERS, as_array
from phasedask.structures.jit import Array


class Inputs:
    """The sequences of one call, and the runner: by default on the cluster that holds them."""

    def __init__(self, runner: Runner | None, *given: Any) -> None:
        self.runner = with_client(runner, *given)
        self.is_spread, self._given = any(map(is_collection, given)), given

    @cached_property
    def _reading(self) -> Reading:
        return Reading(place_of(self.runner), *self._given)

    def column(self, values: Any, name: str, check: Callable[..., Array] = arrays.vector) -> Column:
        """`check(values, name)` has to treat each element by itself, since it may get a chunk."""
        if not is_collection(values):
            return check(values, name)
        return Spread.of(values, name, partial(check, name=name), self._reading)

    def weights(self, weights: Any) -> Column | None:
        return None if weights is None else self.column(weights, "weights", weight_vector)

    def rows(self, values: Any, name: str, count: int, nouns: str) -> Column:
        """Anything with a row for each of `count` objects, for a user's own code to read."""
        check = partial(_rows, name=name)
        found: Column
        if is_collection(values):
            found = Spread.of_any(values, name, check, self._reading)
        else:
            found = check(values)
        if len(found) != count:
            raise InputError(f"{name} has {len(found):,} rows for {count:,} {nouns}")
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
        given = self.column(values, name, partial(arrays.vector, times=False))
        check = partial(_positions_below, arrays.common_length(**{name: given}), name)
        return given.then(check, np.int32) if isinstance(given, Spread) else check(given)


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
        return np.asarray(values.to_records(index=False))
    array = as_array(values, name)
    if array.ndim == 0 or isinstance(values, Mapping | Set):
        raise InputError(f"{name} must be a sequence of rows in order, not {type_name(values)}")
    is_mixed = array.dtype.kind in "US" and not hasattr(values, "dtype")  # NumPy made it all text
    return np.fromiter(values, object) if is_mixed else array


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
