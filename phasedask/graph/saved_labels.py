"""Labels as the columns of a saved graph, and back.

Arrow's types are coarser than Python's. So the columns also say whose times the labels were, and
how each was spelt if Arrow would give all the same zone or number of decimals.
"""

import contextlib
import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from phasedask.errors import InputError
from phasedask.graph.coding import arrow_objects, listed_labels
from phasedask.graph.labels import Labels
from phasedask.structures.jit import Array

_FAULTS = (pa.ArrowException, ArithmeticError, LookupError, TypeError, ValueError)


class Stored(NamedTuple):
    columns: Mapping[str, Any]
    library: str = ""  # "pandas" or "numpy", if the labels are its times


def stored(labels: Array) -> Stored:
    """Labels that would not open as they are now are refused."""
    if labels.dtype != object:
        return Stored({"label": pa.array(labels)})
    listed = [_plain(label) for label in labels]
    samples = {type(label): label for label in listed}
    with contextlib.suppress(*_FAULTS):
        if len(samples) <= 1 and (found := _of_one_kind(next(iter(samples), str), listed)):
            return found
    shown = " and ".join(f"{label!r:.60}" for label in list(samples.values())[:2])
    raise InputError(
        f"labels such as {shown} cannot be saved, since they would not open as they are; give "
        "the graph labels of one plain type, such as text or integers of 64 bits, or pickle it"
    )


def opened(columns: Mapping[str, Any], library: str) -> Labels:
    column = columns["label"]
    if _is_plain(column.type) or column.type.num_fields:
        return _as_range(listed_labels(column))
    try:
        return listed_labels(np.fromiter(_objects(columns, library), object))
    except InputError:
        raise
    except _FAULTS as error:
        raise InputError(f"its labels of {column.type} cannot be read ({error})") from None


def _of_one_kind(kind: type, listed: list[Any]) -> Stored | None:
    if kind in (str, bytes, float, int):
        whole = pa.int64() if kind is int and min(listed) < 0 else pa.uint64()
        types = {str: pa.large_string(), bytes: pa.large_binary(), float: pa.float64(), int: whole}
        return Stored({"label": pa.array(listed, types[kind])})
    library = kind.__module__.partition(".")[0]
    library = library if library in ("pandas", "numpy") else ""
    columns = {"label": _column(listed, library)}
    if columns["label"].type.num_fields or columns["label"].null_count:
        return None
    if not _are_same(_objects(columns, library), listed):
        columns["spelling"] = pa.array(map(str, listed), pa.large_string())
        if not _are_same(_objects(columns, library), listed):
            return None
    return Stored(columns, library)


def _column(listed: list[Any], library: str) -> Any:
    if library == "pandas" and hasattr(listed[0], "asm8"):  # Arrow would drop the nanoseconds
        column, zone = pa.array(np.array([label.asm8 for label in listed])), pa.array(listed[:1])
        is_zoned = getattr(zone.type, "tz", None)
        return column.cast(pa.timestamp(column.type.unit, zone.type.tz)) if is_zoned else column
    if hasattr(listed[0], "urn"):  # older versions of Arrow do not know Python's UUID
        return pa.array([label.bytes for label in listed], pa.uuid())
    return pa.array(np.array(listed) if library == "numpy" else listed)


def _objects(columns: Mapping[str, Any], library: str) -> list[Any]:
    column = columns["label"]
    if library == "numpy":
        return list(np.asarray(column))
    found = column.to_pandas().tolist() if library else column.to_pylist()
    if len(set(found)) < len(found):  # pandas' times, from a release that did not say so
        found = arrow_objects(column).tolist()
    if "spelling" in columns and found:
        kind = type(found[0])
        parse = datetime.datetime.fromisoformat if kind is datetime.datetime else kind
        return [*map(parse, columns["spelling"].to_pylist())]
    return found


def _are_same(found: list[Any], listed: list[Any]) -> bool:
    return all(
        type(one) is type(other) and one == other and str(one) == str(other)
        for one, other in zip(found, listed, strict=True)
    )


def _plain(label: Any) -> Any:
    return label.item() if isinstance(label, np.generic) and label.dtype.kind not in "Mm" else label


def _is_plain(kind: Any) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_string, pa.types.is_large_string
    return any(test(kind) for test in tests)


def _as_range(labels: Labels) -> Labels:
    """Consecutive integers take no memory, if NumPy can also hold the one after the last."""
    is_whole = len(labels) and labels.dtype == np.int64 and labels[-1] < 2**63 - 1
    if is_whole and labels[-1] - labels[0] == len(labels) - 1:
        run = Labels(range(labels[0], labels[-1] + 1))
        return Labels(run.column) if np.array_equal(labels.array, run.array) else labels
    return labels
