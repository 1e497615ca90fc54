"""A table's columns as numbers."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasedask.inputs.containers import EXACT_INTEGERS
from phasedask.io.table import Table, first_true, is_text
from phasedask.io.times import holds_times
from phasedask.structures.jit import Array

_WHOLE = r"^[-+]?\d+$"
_LIKE_A_NUMBER = r"(?i)[\d:]|^(nan|-?inf)"
_GROUPING = {".": ",", ",": "."}
_SPACING = " '\u00a0\u202f\u2019"  # also used to group digits
_SAMPLE = 1000


def numbers(table: Table, column: int) -> Array:
    """Integers, exactly, if every cell is one; otherwise floats. NaN is refused."""
    cells = table.cells(column)
    if not is_text(cells):
        return _stored_numbers(table, column)
    values = cast(cells, pa.int64())
    # Arrow reads hexadecimal too, and wraps it past 2**63.
    if values is not None and not any(_has_prefix(cells, prefix) for prefix in ("0x", "0X")):
        return values
    values = cast(cells, pa.float64())
    if values is not None and _are_exact(table, values):
        return values
    cells = _plain_spelling(table, column)
    if pc.all(pc.match_substring_regex(cells, _WHOLE)).as_py():
        table.refuse(column, pc.greater(pc.binary_length(cells), 300), "which is too large")
        return np.array([int(cell) for cell in cells.to_pylist()], object)
    return np.asarray(pc.cast(cells, pa.float64()))


def whole(table: Table, column: int) -> Array | None:
    """None unless every cell is an integer. It may be written as a float."""
    if not is_text(cells := table.cells(column)) and not _is_number_type(cells.type):
        return None
    if is_text(cells) and (floats := cast(cells, pa.float64())) is not None:
        cells = pa.array(floats)
    return None if cells.null_count else cast(cells, pa.int64())


def is_numeric(table: Table, column: int) -> bool:
    """Whether most cells are numbers, so that a bad one is an error and not a reason to skip."""
    fits = _numbers_in_sample(table, column)
    return bool(2 * np.count_nonzero(fits) > len(fits))


def is_names(table: Table, column: int) -> bool:
    """Whether a column's first cells are neither numbers nor times, though they may hold digits."""
    fits = _numbers_in_sample(table, column)
    return len(fits) > 0 and not fits.any() and not holds_times(table, column)


def is_words(table: Table, column: int) -> bool:
    """Whether a column has nothing like a number in it, not even a dictionary of attributes."""
    cells = table.cells(column)
    # A column of weights gives itself away in the first chunk.
    found = (pc.match_substring_regex(chunk, _LIKE_A_NUMBER).true_count for chunk in cells.chunks)
    return is_text(cells) and not any(found)


def cast(cells: Any, kind: Any) -> Array | None:
    """None unless every cell can be cast."""
    try:
        pc.cast(cells[:_SAMPLE], kind)  # a cast that fails goes on to the end of its chunk
        return np.asarray(pc.cast(cells, kind))
    except pa.ArrowInvalid:
        return None


def may_have_decimal_commas(table: Table) -> bool:
    """If so, 1.250 may be a whole number."""
    return table.dialect.decimal == "," or (table.separator == ";" and not table.dialect.decimal)


def _stored_numbers(table: Table, column: int) -> Array:
    cells = table.cells(column)
    if not _is_number_type(cells.type) and not pa.types.is_boolean(cells.type):
        raise table.file.error(f"column {table.names[column]!r} holds {cells.type}, not numbers")
    if cells.null_count:
        table.refuse(column, cells.is_null(), "which is not a number")
    if pa.types.is_decimal(cells.type):
        exact = cast(cells, pa.int64())
        if exact is None and cells.type.scale <= 0:
            return np.array([int(cell) for cell in cells.to_pylist()], object)
        # By way of text, which rounds as a file of the same numbers would.
        return np.asarray(cells.cast(pa.string()).cast(pa.float64())) if exact is None else exact
    values = np.asarray(cells)
    if values.dtype.kind != "f":
        return values
    if table.as_text:
        return values if _are_exact(table, values) else numbers(table.as_text(), column)
    table.refuse(column, np.isnan(values), "which is not a number")
    return values


def _are_exact(table: Table, floats: Array) -> bool:
    """Whether Arrow's reading of text stands: no NaN, no rounded integers, no grouping points."""
    if may_have_decimal_commas(table):
        return False
    return bool(floats.min(initial=0) > -EXACT_INTEGERS and floats.max(initial=0) < EXACT_INTEGERS)


def _has_prefix(cells: Any, prefix: str) -> bool:
    return bool(pc.any(pc.starts_with(cells, prefix)).as_py())


def _is_number_type(kind: Any) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def _numbers_in_sample(table: Table, column: int) -> Array:
    sample = table.cells(column, slice(_SAMPLE))
    if not is_text(sample):
        return np.full(len(sample), _is_number_type(sample.type))
    fits = pc.or_(*(pc.match_substring_regex(sample, _pattern(mark)) for mark in _GROUPING))
    return np.asarray(fits, bool)


def _pattern(decimal: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}([{_GROUPING[decimal]}{_SPACING}]\d{{3}})+"
    number = rf"({grouped}|\d+)([{decimal}]\d*)?|[{decimal}]\d+"
    return rf"(?i)^[-+−]?(({number})(e[-+]?\d+)?|inf|infinity)$"


def _plain_spelling(table: Table, column: int) -> Any:
    """The cells with a decimal point and no grouping, once the column shows which marks it uses."""
    cells = table.cells(column)
    misfits = {
        mark: first_true(pc.invert(pc.match_substring_regex(cells, _pattern(mark))))
        for mark in table.dialect.decimal or _GROUPING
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
    cells = table.cells(column)
    # Semicolons separate cells where the comma is the decimal mark.
    usual = "," if table.separator == ";" else "."
    row = first_true(pc.match_substring(cells, _GROUPING[usual]))
    if row is None or table.separator == ",":
        return usual
    advice = "whose mark may set off decimals or thousands; name the decimal mark with --decimal"
    raise table.error(column, row, advice)
