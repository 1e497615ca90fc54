"""A table's columns as labels, which stay as they were typed."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasedask.graph.numbering import in_order, numbered
from phasedask.inputs.containers import EXACT_INTEGERS
from phasedask.io.cells import cast
from phasedask.io.table import Table, first_true, is_text
from phasedask.structures.jit import Array

_AS_IN_R = r"^(0|-?[1-9]\d{0,14}|-?[1-9](\.\d*[1-9])?e\+(0[5-9]|1[0-4]))$"
_SAMPLE = 100


def whole_labels(table: Table, columns: Sequence[int]) -> list[Array] | None:
    """Integers if that changes no label, so that 007 stays apart from 7; else None."""
    found = []
    for column in columns:
        if (values := _whole(table, column)) is None:
            return None
        found.append(values)
    return found


def text_labels(table: Table, columns: Sequence[int], noun: str) -> tuple[Any, list[Array]]:
    """The distinct labels of these columns as sorted Arrow text, and each cell's position there."""
    table = table if table.as_text is None else table.as_text()
    chunks = [chunk for column in columns for chunk in as_text(table, column, noun).chunks]
    distinct, numbers = numbered(pa.chunked_array(chunks, pa.large_string()))
    # An accent may be a character of its own. Labels that differ only in that are the same.
    if (spellings := composed(distinct)) is not distinct:
        merged, renumbered = numbered(pa.chunked_array([spellings]))
        if len(merged) < len(distinct):
            distinct, numbers = merged, renumbered[numbers]
    distinct, numbers = in_order(distinct, numbers)
    _notice_twins(table, distinct)
    return distinct, np.split(numbers, len(columns))


def as_text(table: Table, column: int, noun: str) -> Any:
    cells = table.cells(column)
    try:
        cells = cells.cast(pa.large_string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        name = table.names[column]
        raise table.file.error(f"column {name!r} holds {cells.type}, not labels") from None
    table.refuse(column, pc.equal(cells, "").fill_null(True), f"where a {noun} is expected")
    return cells


def plain_integers(cells: Any) -> Array | None:
    """Text as integers, if each would be written in the same way again."""
    values = cast(cells, pa.int64())
    if values is None or first_true(pc.not_equal(pa.array(values).cast(cells.type), cells)) is None:
        return values
    return None


def whole_numbers(cells: Any) -> Array | None:
    """Like `plain_integers`, but also as R writes a round one, such as 1e+05."""
    if (values := plain_integers(cells)) is not None:
        return values
    for part in (cells[:_SAMPLE], cells):
        if not pc.all(pc.match_substring_regex(part, _AS_IN_R)).as_py():
            return None
    floats = np.asarray(cells.cast(pa.float64()))
    return floats.astype(np.int64) if (floats % 1 == 0).all() else None


def composed(labels: Any) -> Any:
    """With each accent joined to its letter. ASCII comes back as the same object."""
    if _are_ascii(labels):
        return labels
    spellings = [unicodedata.normalize("NFC", label) for label in labels.to_pylist()]
    return pa.array(spellings, labels.type)


def _are_ascii(labels: Any) -> bool:
    return pc.all(pc.string_is_ascii(labels), min_count=0).as_py()


def _whole(table: Table, column: int) -> Array | None:
    cells = table.cells(column)
    if is_text(cells):  # which stays text where the file has a type for integers
        return whole_numbers(cells) if table.separator else None
    if cells.null_count:
        return None
    if pa.types.is_integer(cells.type):
        return np.asarray(cells)
    if pa.types.is_decimal(cells.type):
        return cast(cells, pa.int64())
    if not pa.types.is_floating(cells.type):
        return None
    if table.as_text:
        return _whole(table.as_text(), column)
    values = np.asarray(cells).astype(np.float64)  # ends beside weights in an array of floats
    is_whole = (np.abs(values) <= EXACT_INTEGERS) & (np.floor(values) == values)
    table.refuse(column, ~is_whole, "where a whole number is expected")
    return values.astype(np.int64)


def _notice_twins(table: Table, labels: Any) -> None:
    """Name the first two labels that may be slips for each other: Bern and BERN, or 7 and 7.0."""
    keys = pc.utf8_lower(labels if _are_ascii(labels) else pc.utf8_normalize(labels, "NFKD"))
    if pc.any(pc.match_substring(keys, ".")).as_py():
        keys = pc.replace_substring_regex(keys, r"\.0*$", "")
    has_exponent = pc.match_substring_regex(keys, r"^\d(\.\d+)?e\+(0\d|1[0-4])$")
    if pc.any(has_exponent).as_py():
        spelt = [f"{float(key):.15g}" for key in keys.filter(has_exponent).to_pylist()]
        keys = pc.replace_with_mask(keys, has_exponent, pa.array(spelt, keys.type))
    _, firsts = numbered(pa.chunked_array([keys]))  # which are positions up to the first twin
    if (twin := first_true(firsts != np.arange(len(keys)))) is not None:
        one, other = labels[firsts[twin]].as_py(), labels[twin].as_py()
        table.file.notice(f"{one!r} and {other!r} were kept as different labels")
