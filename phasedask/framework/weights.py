"""Users' weights as int64 or float64, and their totals, which are exact or refused."""

import math
from typing import Any

import numpy as np

from phasedask.engine.collections.spread import Column
from phasedask.errors import bad_element
from phasedask.inputs import arrays
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import Array, as_input, frozen


def weight_vector(weights: Any, name: str) -> Array:
    """Read-only int64 if the weights are integers by type, and otherwise float64."""
    values = arrays.vector(weights, name, times=False)
    if len(values) == 0:
        return frozen(np.empty(0, np.int64))
    if arrays.all_whole(values):
        if not np.can_cast(values.dtype, np.int64):
            arrays.refuse_where(values > INT64_MAX, values, name, "which is past int64")
            if values.dtype == object:
                values = np.maximum(values, -INT64_MAX)  # however negative, it is never chosen
        return as_input(values, np.int64)
    largest = float(np.finfo(np.float64).max)
    if values.dtype == object:
        arrays.refuse_where(values > largest, values, name, "which is not finite")
        values = np.maximum(values, -largest)
    with np.errstate(over="ignore"):
        values = np.require(values, np.float64, ["C", "A"])
    if values.max() > largest:
        arrays.refuse_where(values > largest, values, name, "which is not finite")
    return frozen(values)


def is_real(weights: Column | None) -> bool:
    return weights is not None and weights.dtype.kind == "f"


def total_weight(weights: Column | None, indices: Array) -> int | float:
    """The sum of the chosen weights, added in the order in which they are chosen."""
    if weights is None:
        return len(indices)
    return checked_sum(weights[indices], "weights", indices)


def checked_sum(terms: Array, name: str, positions: Array | range, start: Any = 0) -> int | float:
    """Of terms that are not negative. Kernels stop a whole sum at INT64_MAX, so that is refused."""
    with np.errstate(over="ignore"):
        running = np.cumsum(np.concatenate([[start], terms], dtype=terms.dtype) if start else terms)
    if is_real(terms):
        too_large, limit = running == math.inf, "the largest float"
    else:  # the first sum to wrap is negative
        too_large, limit = (running < 0) | (running == INT64_MAX), "2**63 - 2, the limit of int64"
    if too_large.any():
        position = positions[too_large.argmax() - bool(start)]
        raise bad_element(name, position, f"takes the total past {limit}")
    return running[-1:].sum().item()
