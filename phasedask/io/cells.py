"""A table's columns as numbers, times or labels."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasedask.arrays import EXACT_INTEGERS
from phasedask.io.table import Table, first_true
from phasedask.structures.jit import Array

_WHOLE = r"^[-+]?\d+$"
_DATE = r"^\d{4}-\d\d|^\d\d?[-/.]\d\d?[-/.]\d|^\d{4}/|^\d\d? \pL{3}"  # in any spelling
_LIKE_A_NUMBER = r"(?i)[\d:]|^(nan|-?inf)"
_GROUPING = {".": ",", ",": "."}
_SPACING = " '\u00a0\u202f\u2019"  # also used to group digits


def numbers(table: Table, column: int) -> Array:
    """Integers, exactly, if every cell is one; otherwise float64. NaN is refused."""
    cells = table.columns[column]
    # Arrow would read hexadecimal too, and wrap it past 2**63.
    has_x = b"0x" in table.body or b"0X" in table.body
    is_hex = has_x and pc.any(pc.starts_with(cells, "0x", ignore_case=True)).as_py()
    values = None if is_hex else _cast(cells, pa.int64())
    if values is None and table.decimal != "," and table.layout.separator != ";":
        values = _cast(cells, pa.float64())
        if values is not None and not (np.abs(values) < EXACT_INTEGERS).all():
            values = None  # NaN, or integers that have just been rounded
    if values is not None:
        return values
    cells = _plain_spelling(table, column)
    if pc.all(pc.match_substring_regex(cells, _WHOLE)).as_py():
        if (row := first_true(pc.greater(pc.binary_length(cells), 300))) is not None:
            raise table.error(column, row, "which is too large")
        return np.array([int(cell) for cell in cells.to_pylist()], object)
    return np.asarray(pc.cast(cells, pa.float64()))


def is_numeric(table: Table, column: int) -> bool:
    """Whether most cells are numbers, so that a bad one is an error and not a reason to skip."""
    fits = _numbers_in_sample(table, column)
    return bool(2 * np.count_nonzero(fits) > len(fits))


def is_names(table: Table, column: int) -> bool:
    """Whether a column's first cells are neither numbers nor dates, though they may hold digits."""
    fits = _numbers_in_sample(table, column)
    return len(fits) > 0 and not fits.any() and not _is_dates(table, column)


def _numbers_in_sample(table: Table, column: int) -> Array:
    sample = table.columns[column][:1000]
    fits = pc.or_(*(pc.match_substring_regex(sample, _pattern(mark)) for mark in _GROUPING))
    return np.asarray(fits, bool)


def is_words(table: Table, column: int) -> bool:
    """Whether a column has nothing like a number in it, not even a dictionary of attributes."""
    chunks = table.columns[column].chunks  # a column of weights gives itself away in the first
    return not any(pc.match_substring_regex(chunk, _LIKE_A_NUMBER).true_count for chunk in chunks)


def _is_dates(table: Table, column: int) -> bool:
    cells = table.columns[column]
    return len(cells) > 0 and bool(pc.match_substring_regex(cells[0], _DATE).as_py())


def numbers_or_times(table: Table, column: int) -> Array:
    if not _is_dates(table, column):
        return numbers(table, column)
    import pandas as pd

    cells = table.columns[column]
    times = pd.to_datetime(cells.to_pandas(), format="ISO8601", utc=True, errors="coerce")
    if (row := first_true(times.isna())) is not None:
        raise table.error(column, row, "which is not a date like 2025-04-03 or 2025-04-03T14:30")
    return np.asarray(times.dt.tz_convert(None))


def labels(table: Table, columns: tuple[int, int]) -> list[Array]:
    """Integers if that changes no label's spelling, so that 007 stays apart from 7; else text."""
    for column in columns:
        _refuse_empty(table, column, "vertex")
    whole = []
    for column in columns:
        cells = table.columns[column]
        values = _cast(cells, pa.int64())
        if (
            values is None
            or not pc.all(pc.equal(pa.array(values).cast(pa.string()), cells)).as_py()
        ):
            return [np.asarray(table.columns[column], object) for column in columns]
        whole.append(values)
    return whole


def label_codes(table: Table, column: int) -> Array:
    """A number for each cell, equal where the text is."""
    _refuse_empty(table, column, "label")
    cells = table.columns[column]
    return np.asarray(pc.index_in(cells, pc.unique(cells)), np.int64)


def _refuse_empty(table: Table, column: int, expected: str) -> None:
    if (row := first_true(pc.equal(table.columns[column], ""))) is not None:
        raise table.error(column, row, f"where a {expected} is expected")


def _cast(cells: Any, kind: Any) -> Array | None:
    try:
        return np.asarray(pc.cast(cells, kind))
    except pa.ArrowInvalid:
        return None


def _pattern(decimal: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}([{_GROUPING[decimal]}{_SPACING}]\d{{3}})+"
    number = rf"({grouped}|\d+)([{decimal}]\d*)?|[{decimal}]\d+"
    return rf"(?i)^[-+−]?(({number})(e[-+]?\d+)?|inf|infinity)$"


def _plain_spelling(table: Table, column: int) -> Any:
    """The cells with a decimal point and no grouping, once the column shows which marks it uses."""
    cells = table.columns[column]
    misfits = {
        mark: first_true(pc.invert(pc.match_substring_regex(cells, _pattern(mark))))
        for mark in table.decimal or _GROUPING
    }
    marks = [mark for mark, row in misfits.items() if row is None]
    if not marks:
        row = max(row or 0 for row in misfits.values())
        raise table.error(column, row, "which is not a number")
    if len(marks) == 2:
        marks = [_likely_mark(table, column)]
    cells = pc.replace_substring_regex(cells, f"[{_GROUPING[marks[0]]}{_SPACING}]", "")
    return pc.replace_substring(pc.replace_substring(cells, ",", "."), "−", "-")


def _likely_mark(table: Table, column: int) -> str:
    """For a column in which every mark is followed by three digits."""
    cells = table.columns[column]
    # Semicolons separate cells where the comma is the decimal mark.
    usual = "," if table.layout.separator == ";" else "."
    row = first_true(pc.match_substring(cells, _GROUPING[usual]))
    if row is None or table.layout.separator == ",":
        return usual
    advice = "whose mark may set off decimals or thousands; name the decimal mark with --decimal"
    raise table.error(column, row, advice)
