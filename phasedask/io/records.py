"""The columns that a command wants from a table, and all of them to write beside its result."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasedask.errors import InputError
from phasedask.inputs.moments import shown
from phasedask.io import cells
from phasedask.io.columns import Field
from phasedask.io.files import File
from phasedask.io.labels import as_text, plain_integers, text_labels, whole_labels
from phasedask.io.output import TextColumn
from phasedask.io.reader import read_table, select
from phasedask.io.table import Dialect, Table
from phasedask.io.times import holds_times, times

# Numbers that a float holds digit for digit, and ISO dates. Other text may be a label, like 007.
_PLAIN_FLOAT = r"^-?(0|[1-9]\d{0,14})(\.\d{1,17})?$"
_ISO_DATE = r"^\d{4}-\d\d-\d\d$"


@dataclass(frozen=True)
class Records:
    fields: list[Any]  # an array for each, or None for an optional one that is not there
    columns: Any  # all that the file holds, by name and in order, to be written beside the results
    place_of: Callable[[int], str]
    # For a row: its times as a message would show them, and as they were typed.
    spellings: Callable[[int], Mapping[str, str]] = lambda row: {}
    names: Sequence[str] = ()  # of the fields' columns

    @contextlib.contextmanager
    def located(self) -> Iterator[None]:
        """Add the file and the line to an error about one record."""
        try:
            yield
        except InputError as error:
            if error.position is None:
                raise
            typed, message = self.spellings(error.position), str(error)
            if typed:
                pattern = "|".join(rf"(?<= ){re.escape(name)}(?=,|$)" for name in typed)
                message = re.sub(pattern, lambda found: typed[found[0]], message)
            raise InputError(f"{self.place_of(error.position)}: {message}") from None


def read_records(file: File, fields: Sequence[Field], dialect: Dialect) -> Records:
    return from_table(read_table(file, fields, dialect), fields)


def from_table(table: Table, fields: Sequence[Field]) -> Records:
    names, (table, chosen) = table.names, select(table, fields)
    kinds = {i: field.kind for field, i in zip(fields, chosen, strict=True) if i is not None}
    timed = [i for i in kinds if kinds[i] == "time" and holds_times(table, i)]
    values = times(table, timed)
    codes = {
        i: _labels(table, i) if field.is_end else text_labels(table, [i], "label")[1][0]
        for field, i in zip(fields, chosen, strict=True)
        if i is not None and field.kind == "label"
    }
    values |= {i: cells.numbers(table, i) for i in kinds if i not in values and i not in codes}
    columns = table.columns
    if table.separator is not None:
        columns = [
            TextColumn(text, functools.partial(_typed, table, i, values.get(i), i in codes))
            for i, text in enumerate(columns)
        ]
    found = {i: np.asarray(column) for i, column in (values | codes).items()}
    return Records(
        [None if i is None else found[i] for i in chosen],
        list(zip(names, columns, strict=False)),  # without those that were joined
        table.place_of,
        lambda row: {shown(found[i][row]): str(table.cells(i)[row].as_py()) for i in timed},
        [table.names[i] for i in kinds],
    )


def _labels(table: Table, column: int) -> Any:
    """A vertex keeps its name, where a group needs only a number."""
    whole = whole_labels(table, [column])
    return whole[0] if whole else as_text(table, column, "vertex")


def _typed(table: Table, column: int, values: Any, is_label: bool) -> Any:
    """A column of text as what it was read as, or else as what it plainly is."""
    text = table.columns[column]
    if isinstance(values, np.ndarray) and values.dtype == object:
        with contextlib.suppress(OverflowError):
            return pa.array(values, pa.int64())
        return text
    if values is not None:
        return values
    filled = pc.if_else(pc.equal(text, ""), None, text)
    present = filled.drop_null()
    if len(present) and plain_integers(present) is not None:
        return filled.cast(pa.int64())
    if is_label or not len(present):
        return text
    floats = {} if cells.may_have_decimal_commas(table) else {_PLAIN_FLOAT: pa.float64()}
    for pattern, kind in {**floats, _ISO_DATE: pa.date32()}.items():
        if pc.all(pc.match_substring_regex(present, pattern)).as_py():
            with contextlib.suppress(pa.ArrowInvalid):
                typed = filled.cast(kind)
                if pc.count_distinct(typed) == pc.count_distinct(present):  # 1.1 is not 1.10
                    return typed
    return text
