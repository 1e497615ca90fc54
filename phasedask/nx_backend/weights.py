"""Edge weights, and whether adding them in float64 gives what Python would."""

import sys
from typing import Any, NamedTuple

import numpy as np

from phasedask.nx_backend.rows import Array

_FLOATS = {float, np.float64}
# NumPy's narrower types round or wrap as they are added.
NUMBERS = {int, np.int64} | _FLOATS


class Weights(NamedTuple):
    """In the order of the arcs of `Rows`."""

    values: Array  # float64
    is_float: Array | bool  # one answer for all, unless ints and floats are mixed


def weight_problem(graph: Any, name: Any) -> str | None:
    try:
        _checked(_listed(graph, name))
    except NotImplementedError as problem:
        return str(problem)
    return None


def read_weights(graph: Any, name: Any) -> Weights:
    """Raises NotImplementedError, which NetworkX takes as declining the call."""
    weights = _checked(_listed(graph, name))
    if not graph.is_multigraph():
        return weights
    lightest = [
        min(data.get(name, 1) for data in bundle.values())
        for _, row in graph.adjacency()
        for bundle in row.values()
    ]
    return _checked(lightest)


def _listed(graph: Any, name: Any) -> list[Any]:
    rows = (row.values() for _, row in graph.adjacency())
    if graph.is_multigraph():
        rows = (bundle.values() for row in rows for bundle in row)
    return [data.get(name, 1) for row in rows for data in row]


def _checked(listed: list[Any]) -> Weights:
    kinds = set(map(type, listed))
    if others := kinds - NUMBERS - {bool}:
        raise NotImplementedError(f"a weight has the type {min(kind.__name__ for kind in others)}")
    try:
        values = np.fromiter(listed, np.float64, len(listed))
    except OverflowError:
        raise NotImplementedError("an integer weight is too large for float64") from None
    if not values.min(initial=0) >= 0:
        raise NotImplementedError("a weight is negative or NaN")
    is_float: Array | bool = bool(kinds & _FLOATS)
    if is_float and kinds - _FLOATS:
        is_float = np.fromiter(map(_FLOATS.__contains__, map(type, listed)), bool, len(listed))
    # No path is longer than all the arcs together.
    with np.errstate(over="ignore"):
        if values.sum() > sys.float_info.max / 2:
            raise NotImplementedError("the weights could add up to infinity")
    if values.sum(where=np.logical_not(is_float)) >= 2**53:
        raise NotImplementedError("integer weights add up to 2**53, where float64 rounds them")
    return Weights(values, is_float)
