"""Users' sequences as checked NumPy vectors, and their order as int64 keys."""

from collections.abc import Sequence, Sized
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phasedask.errors import InputError, bad_element, type_name
from phasedask.inputs import moments
from phasedask.inputs.containers import as_array

MOST_OBJECTS = 2**31 - 1  # positions and ranks are int32

_BLOCK = 1 << 16
_NUMBERS = (Real, Decimal, np.bool_)


def vector(values: Any, name: str, *, times: bool = True) -> NDArray[Any]:
    """A one-dimensional array of real numbers, or of `times`, with none missing or rounded.

    It holds Python objects if no NumPy type can hold the values. It may share memory with `values`.
    """
    array = as_array(values, name)
    if array.ndim != 1:
        found = f"shape {array.shape}" if array.ndim else type_name(values)
        raise InputError(f"{name} must be a one-dimensional sequence, not {found}")
    if array.dtype == object:
        array = _narrowed(array, name, times)
    elif array.dtype.kind not in ("biufMm" if times else "biuf"):
        if len(array):
            raise _wrong_kind(name, 0, array[0], times)
        array = np.empty(0)
    # The minimum is NaN or NaT if any value is, and finding it takes no memory.
    if array.dtype.kind in "fMm" and len(array) and np.isnan(array.min()):
        missing = "NaN" if array.dtype.kind == "f" else "NaT"
        raise bad_element(name, np.isnan(array).argmax(), f"is {missing}")
    return array


def refuse_where(is_bad: NDArray[Any], values: NDArray[Any], name: str, reason: str) -> None:
    if is_bad.any():
        raise bad_element(name, is_bad.argmax(), f"is {values[is_bad.argmax()]}, {reason}")


def common_length(**vectors: Sized | None) -> int:
    """The number of objects that these vectors describe. Those that are None are left out."""
    (name, count), *others = (
        (key, len(values)) for key, values in vectors.items() if values is not None
    )
    for other, length in others:
        if length != count:
            raise InputError(f"{name} has {count:,} elements, but {other} has {length:,}")
    if count > MOST_OBJECTS:
        raise InputError(f"{name} has {count:,} elements; the limit is 2**31 - 1")
    return count


def is_missing(value: Any) -> bool:
    """None, NaN, NaT or pandas' NA."""
    try:
        return value is None or bool(value != value)
    except (TypeError, ArithmeticError):  # NA has no truth value, and a signalling NaN no equality
        return True
    except ValueError:  # an array
        return False


def is_number(value: Any) -> bool:
    """Whether `vector` takes this as a real number."""
    return isinstance(value, _NUMBERS) and not is_missing(value)


def comparable(values: NDArray[Any], name: str) -> NDArray[Any]:
    """A vector in the same order that `order_keys` can read a slice at a time."""
    if values.dtype != object and values.dtype.itemsize <= 8:
        return values
    try:
        return np.unique(values, return_inverse=True)[1]
    except TypeError as error:
        raise InputError(f"{name} cannot be put in order: {error}") from None


def as_objects(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind not in "Mm":
        return np.asarray(values, object)
    import pandas as pd  # NumPy would turn nanosecond times into plain integers

    return np.asarray(pd.Index(values).astype(object))


def order_keys(values: NDArray[Any], *, reverse: bool = False) -> NDArray[np.int64]:
    """Contiguous read-only int64 keys that compare as the values do, without a copy if possible."""
    kind = values.dtype.kind
    if kind == "f":
        keys = np.add(values, 0.0, dtype=np.float64).view(np.int64)  # turns -0.0 into 0.0
        for first in range(0, keys.shape[-1], _BLOCK):  # which keeps the temporary arrays small
            part = keys[..., first : first + _BLOCK]
            part ^= (part >> 63) & np.iinfo(np.int64).max
    elif kind == "u" and values.dtype.itemsize == 8:
        keys = values.astype(np.int64) ^ np.iinfo(np.int64).min
    else:
        keys = np.require(values, np.int64, ["C", "A"])
    keys = ~keys if reverse else keys.view()
    keys.flags.writeable = False
    return keys


def key_rows(vectors: Sequence[NDArray[Any]], where: slice | NDArray[Any]) -> NDArray[np.int64]:
    """The `order_keys` of a part of each vector, by vector and then by element."""
    keys = [order_keys(values[where]) for values in vectors]
    return np.stack(keys) if len(keys) > 1 else keys[0][None]


def offsets(sizes: Any) -> NDArray[np.int64]:
    """Where parts of these sizes begin when laid end to end, and where the last ends."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def mask_of(indices: NDArray[Any], length: int) -> NDArray[np.bool_]:
    mask = np.zeros(length, bool)
    mask[indices] = True
    return mask


def joined(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """The shards' parts of a result as one writable array, without a copy if there is one part."""
    if len(parts) > 1:
        return np.concatenate(parts)
    return whole if (whole := np.asanyarray(parts[0])).flags.writeable else whole.copy()


def _narrowed(objects: NDArray[Any], name: str, times: bool) -> NDArray[Any]:
    has_times = False
    for position, value in enumerate(objects):
        if is_missing(value):
            raise bad_element(name, position, f"is missing ({value!r})")
        is_real = isinstance(value, _NUMBERS) and not isinstance(value, np.timedelta64)
        if not is_real and not (has_times := times and moments.is_time(value)):
            raise _wrong_kind(name, position, value, times)
    if has_times:
        return moments.as_times(objects, name)
    if all(isinstance(value, float) for value in objects):
        return objects.astype(np.float64)
    # NumPy's scalars round when they are compared across types; Python's do not.
    plain = [value.item() if _is_numpy_number(value) else value for value in objects]
    if all(isinstance(value, int) and -(2**63) <= value < 2**63 for value in plain):
        return np.array(plain, np.int64)
    return np.fromiter(plain, object)


def common_integers(*vectors: NDArray[Any]) -> np.dtype[Any] | None:
    """int64 or uint64, if all are integers that one of those holds. NumPy would choose float64."""
    if any(vector.dtype.kind not in "iu" for vector in vectors):
        return None
    if all(
        np.can_cast(vector.dtype, np.int64) or vector.max(initial=0) < 2**63 for vector in vectors
    ):
        return np.dtype(np.int64)
    return np.dtype(np.uint64) if all(vector.min(initial=0) >= 0 for vector in vectors) else None


def _is_numpy_number(value: Any) -> bool:
    return isinstance(value, np.generic) and value.dtype.kind in "biuf"


def all_whole(values: NDArray[Any]) -> bool:
    """Whether a vector holds integers, by type."""
    if values.dtype == object:
        return all(isinstance(value, Integral) for value in values)
    return values.dtype.kind in "biu"


def _wrong_kind(name: str, position: int, value: Any, times: bool) -> InputError:
    wanted = "a real number or a time" if times else "a real number"
    shown = str(value) if isinstance(value, np.str_) else value
    return bad_element(name, position, f"is {shown!r}, not {wanted}")
