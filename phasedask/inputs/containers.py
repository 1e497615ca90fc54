"""The one place where a column of any library becomes a NumPy array, by its type.

    NumPy                       as it is
    Arrow, polars, and pandas   numbers, times and categories with no Python object for each value
    lists and object arrays     as they are, for `arrays.vector` to look at each

Times with a zone come out in UTC, periods as their starts, and times of day as durations. A library
that has not been imported cannot have made the input, so none is imported to find out.
"""

import contextlib
import sys
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phasedask.errors import InputError, bad_element, type_name

EXACT_INTEGERS = 2**53  # float64 holds every integer up to here
_EXACT_DIGITS = 15  # and tells apart all decimals of so many digits


def as_array(values: Any, name: str) -> NDArray[Any]:
    """It may share memory with `values`. An Arrow null is refused."""
    refuse_masked(values, name)
    if (arrow := as_arrow(values, name)) is not None:
        return _from_arrow(arrow, name)
    if has_whole_gaps(values):
        return as_gapped_integers(values)
    if is_pandas(values) and not isinstance(values.dtype, np.dtype):
        return _from_pandas(getattr(values, "array", values), name)
    try:
        array = np.asarray(values)
    except (ValueError, OverflowError):  # ragged, or times with no unit in common
        return np.fromiter(values, object)
    if hasattr(values, "to_records") and array.dtype.kind == "f":  # integers beside floats
        columns = (np.asarray(column) for _, column in values.items() if column.dtype.kind in "iu")
        return np.asarray(values.astype(object)) if any(map(_may_round, columns)) else array
    if hasattr(values, "dtype") or array.ndim != 1:
        return array
    # NumPy turns a list of mixed kinds into text, rounds large integers among floats, and wraps
    # times that the finest of their units cannot hold.
    rounded = array.dtype.kind == "f" and _may_round(array)
    return np.fromiter(values, object) if rounded or array.dtype.kind in "UScMm" else array


def has_whole_gaps(values: Any) -> bool:
    """Whether this is a column of pandas' integers with a missing value."""
    is_whole = is_pandas(values) and values.dtype.kind in "iu"
    return is_whole and not isinstance(values.dtype, np.dtype) and bool(values.isna().any())


def as_gapped_integers(values: Any) -> NDArray[Any]:
    """Floats with NaN in the gaps, unless those would round. Then Python's integers, with NaN."""
    floats = values.to_numpy(np.float64, na_value=np.nan)
    return values.to_numpy(object, na_value=np.nan) if _may_round(floats) else floats


def _may_round(numbers: NDArray[Any]) -> bool:
    return bool((np.abs(numbers) >= np.float64(EXACT_INTEGERS)).any())


def refuse_masked(values: Any, name: str) -> None:
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        row = np.ma.getmaskarray(values).argmax() // values[:1].size if values.ndim else 0
        raise bad_element(name, row, "is masked")


def is_pandas(values: Any) -> bool:
    """Whether this is a Series, an Index or one of their arrays."""
    return type(values).__module__.startswith("pandas") and hasattr(values, "factorize")


def as_arrow(values: Any, name: str) -> Any:
    """A chunked array if this is stored as Arrow, and otherwise None. A frame gives structs."""
    if is_pandas(values):  # which offers the protocol whatever it holds
        is_arrow = hasattr(values.dtype, "pyarrow_dtype") or _is_arrow_text(values.dtype)
        if not is_arrow:
            return None
        values = getattr(values, "array", values).__arrow_array__()
    elif hasattr(values, "iloc") or not _speaks_arrow(values):
        return None
    import pyarrow as pa

    try:
        is_stream = hasattr(values, "__arrow_c_stream__")
        return pa.chunked_array(values if is_stream else [pa.array(values)])
    except (pa.ArrowException, OSError) as error:  # the second for times of polars before 1.33
        raise InputError(
            f"{name} is a {type_name(values)} that Arrow cannot read ({error})"
        ) from None


def _is_arrow_text(dtype: Any) -> bool:
    return str(getattr(dtype, "storage", "")).startswith("pyarrow")


def _speaks_arrow(values: Any) -> bool:
    is_lazy = hasattr(values, "collect_schema") and not hasattr(values, "__len__")
    has_protocol = hasattr(values, "__arrow_c_stream__") or hasattr(values, "__arrow_c_array__")
    # xarray would give an array as a table, with its coordinates beside its values.
    return has_protocol and not is_lazy and not hasattr(values, "coords")


def without_views(arrow: Any) -> Any:
    """polars keeps text as views, which few of Arrow's functions take."""
    import pyarrow as pa

    if pa.types.is_dictionary(arrow.type) and pa.types.is_string_view(arrow.type.value_type):
        chunks = [
            pa.DictionaryArray.from_arrays(chunk.indices, chunk.dictionary.cast(pa.large_string()))
            for chunk in arrow.chunks
        ]
        return pa.chunked_array(chunks, pa.dictionary(arrow.type.index_type, pa.large_string()))
    return arrow.cast(pa.large_string()) if pa.types.is_string_view(arrow.type) else arrow


def decoded(arrow: Any, name: str) -> Any:
    """With plain values in place of categories, and none missing."""
    import pyarrow as pa

    if pa.types.is_dictionary((arrow := without_views(arrow)).type):
        arrow = arrow.cast(arrow.type.value_type)
    if arrow.null_count:
        raise bad_element(name, np.asarray(arrow.is_null()).argmax(), "is missing")
    return arrow


def _from_arrow(arrow: Any, name: str) -> NDArray[Any]:
    import pyarrow as pa

    kind = (arrow := decoded(arrow, name)).type
    if pa.types.is_time(kind):
        unit = "ns" if kind.unit == "ns" else "us"
        return np.asarray(arrow.cast(pa.time64(unit)).cast(pa.int64())).view(f"m8[{unit}]")
    if pa.types.is_decimal(kind):
        return _from_decimals(arrow)
    if pa.types.is_fixed_size_list(kind):
        cells = _from_arrow(pa.chunked_array([arrow.combine_chunks().flatten()]), name)
        return cells.reshape(len(arrow), kind.list_size, *cells.shape[1:])
    if pa.types.is_struct(kind):
        fields = [_from_arrow(child, name) for child in arrow.flatten()]
        layout = [
            (field.name, cells.dtype, cells.shape[1:])
            for field, cells in zip(kind, fields, strict=True)
        ]
        return np.asarray(np.rec.fromarrays(fields, np.dtype(layout)))
    if isinstance(kind, pa.ExtensionType):  # such as pandas' periods
        return as_array(arrow.to_pandas(), name)
    return np.asarray(arrow)


def _from_decimals(arrow: Any) -> NDArray[Any]:
    """As floats only if each then prints as the decimal that it was."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if arrow.type.scale <= 0:
        with contextlib.suppress(pa.ArrowInvalid):
            return np.asarray(arrow.cast(pa.int64()))
    text = arrow.cast(pa.string())  # Arrow's own cast to floats may round wrongly
    if arrow.type.precision > _EXACT_DIGITS:
        digits = pc.utf8_trim(pc.replace_substring_regex(text, r"E.*|[-.]", ""), "0")
        if (pc.max(pc.binary_length(digits)).as_py() or 0) > _EXACT_DIGITS:
            return np.asarray(arrow)
    return np.asarray(text.cast(pa.float64()))


def _from_pandas(array: Any, name: str) -> NDArray[Any]:
    if hasattr(array, "categories"):
        if (array.codes < 0).any():
            raise bad_element(name, array.codes.argmin(), "is missing")
        return as_array(array.categories, name)[array.codes]
    if getattr(array.dtype, "tz", None) is not None:
        return np.asarray(array.tz_convert(None))
    return np.asarray(array.to_timestamp() if hasattr(array, "to_timestamp") else array)


def with_typed_decimals(chunk: Any) -> Any:
    """Dask reads Parquet's decimals as Python objects, which no shard can hold."""
    dtype = getattr(chunk, "dtype", None)
    if getattr(dtype, "kind", None) == "O" and isinstance(next(iter(chunk), 0), Decimal):
        import pyarrow as pa

        with contextlib.suppress(pa.ArrowException, TypeError):
            arrow = pa.array(np.asarray(chunk, object), from_pandas=True)
            # Otherwise its type would depend on whether this chunk happens to have fractions.
            return arrow.cast(pa.decimal256(76, max(arrow.type.scale, 1)))
    return chunk


def exact_decimals(values: Any, array: NDArray[Any]) -> NDArray[Any]:
    """`array`, unless it stands for Arrow's decimals, which then come as Python's."""
    if array.dtype.kind == "f" and (arrow := as_arrow(values, "values")) is not None:
        return np.asarray(decoded(arrow, "values"))
    return array


def zone_of(values: Any, name: str) -> Any:
    """The time zone of a column, by its type or else by its first value. None if it has none."""
    if (arrow := as_arrow(values, name)) is not None:
        return getattr(getattr(arrow.type, "value_type", arrow.type), "tz", None)
    values = getattr(getattr(values, "dtype", None), "categories", values)
    if (dtype := getattr(values, "dtype", np.dtype(object))) != np.dtype(object):
        return getattr(dtype, "tz", None)
    return getattr(next(iter(values), None), "tzinfo", None)


def element(values: Any, position: int) -> Any:
    """As the user would see it."""
    found = getattr(values, "iloc", values)[int(position)]
    return found.as_py() if hasattr(found, "as_py") else found


def frame_columns(frame: Any) -> tuple[list[Any], Sequence[Any]] | None:
    """The names and the columns of a frame in this process, or None if this is no frame."""
    if "pandas" in sys.modules and isinstance(frame, sys.modules["pandas"].DataFrame):
        return list(frame.columns), [column for _, column in frame.items()]
    if not is_pandas(frame) and (arrow := as_arrow(frame, "frame")) is not None:
        import pyarrow as pa

        if pa.types.is_struct(arrow.type):
            return [field.name for field in arrow.type], arrow.flatten()
    return None
