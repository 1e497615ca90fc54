"""A sequence as a checked column: an array here, or for a Dask collection a `Spread`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from phasedask import arrays
from phasedask.engine.collections import is_collection
from phasedask.engine.runner import Runner, place_of, with_client
from phasedask.engine.spread import Column, Spread
from phasedask.errors import InputError
from phasedask.framework.weights import weight_vector
from phasedask.structures.jit import Array


class Inputs:
    """The sequences of one call, and the runner: by default on the cluster that holds them."""

    def __init__(self, runner: Runner | None, *given: Any) -> None:
        self.runner = with_client(runner, *given)
        self.is_spread = any(map(is_collection, given))

    def column(self, values: Any, name: str, check: Callable[..., Array] = arrays.vector) -> Column:
        """`check(values, name)` has to treat each element by itself, since it may get a chunk."""
        if not is_collection(values):
            return check(values, name)
        return Spread.of(values, name, partial(check, name=name), place_of(self.runner))

    def weights(self, weights: Any) -> Column | None:
        return None if weights is None else self.column(weights, "weights", weight_vector)

    def links(self, values: Any, name: str) -> Column:
        """Positions in the sequence itself, or -1, as int32."""
        given = self.column(values, name, partial(arrays.vector, times=False))
        check = partial(_positions_below, arrays.common_length(**{name: given}), name)
        return given.then(check, np.int32) if isinstance(given, Spread) else check(given)


def is_spread(*columns: Any) -> bool:
    return any(isinstance(own, Spread) for own in columns)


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
