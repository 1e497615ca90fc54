"""One column of values from a file."""

import math
import os
from typing import Any, NamedTuple

from phasedask import arrays
from phasedask.io import cells
from phasedask.io.files import File, read_file
from phasedask.io.layout import plain_name
from phasedask.io.npy import is_npy, read_npy
from phasedask.io.table import Dialect, Table, read_table
from phasedask.structures.jit import Array


class Values(NamedTuple):
    values: Array
    columns: list[tuple[str, Any]]  # all that the file holds, to be written beside the results


def read_values(path: str | os.PathLike[str], column: str | None, dialect: Dialect) -> Values:
    """Without a name, the column is the only one, or the only one of numbers."""
    file = read_file(path)
    if is_npy(file):
        values = _from_array(file, column)
        return Values(values, [("value", values)])
    known = [] if column is None else [column]
    table = read_table(file, file.text(dialect.encoding), dialect, 1, known)
    values = cells.numbers_or_times(table, table.find(column) if column else _only_column(table))
    if _ends_in_total(table, values):
        file.notice("the last row is a total, and was left out")
        values = values[:-1]
    columns = [column[: len(values)] for column in table.columns]
    return Values(values, list(zip(table.names, columns, strict=True)))


def _ends_in_total(table: Table, values: Array) -> bool:
    if len(values) < 2 or values.dtype.kind == "M":
        return False
    label = plain_name(table.columns[0][-1].as_py()).rstrip(":")
    is_named = label in ("total", "totals", "grandtotal", "sum")
    return is_named and math.isclose(values[-1], values[:-1].astype(float).sum(), rel_tol=1e-4)


def _only_column(table: Table) -> int:
    named = [column for column, name in enumerate(table.names) if name]
    numeric = [column for column in named if cells.is_numeric(table, column)]
    for candidates in (named, numeric):
        if len(candidates) == 1:
            return candidates[0]
    raise table.file.error(f"choose one of {', '.join(map(repr, table.names))} with --column")


def _from_array(file: File, column: str | None) -> Array:
    values = read_npy(file)
    rows = values[:, None] if values.ndim == 1 else values
    if rows.ndim != 2:
        raise file.error(f"expected one or two dimensions, but found shape {values.shape}")
    width = rows.shape[1]
    if column is None and width == 1:
        column = "1"
    if column is None or not column.isdecimal() or not 1 <= int(column) <= width:
        raise file.error(f"choose a column from 1 to {width} with --column")
    return arrays.vector(rows[:, int(column) - 1], file.name)
