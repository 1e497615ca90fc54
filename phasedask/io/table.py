"""A table as Arrow columns, whether it came from text, Parquet or a .npy array."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from phasedask.errors import InputError
from phasedask.inputs import checks
from phasedask.inputs.containers import without_views
from phasedask.io.files import File
from phasedask.io.limits import MOST_COLUMNS

_MOST_LISTED = 20


class Dialect(NamedTuple):
    """What the user can settle where a file is ambiguous."""

    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    day_first: bool | None = None
    timezone: str | None = None  # of times that have none

    def checked(self) -> "Dialect":
        if self.header is not None:
            checks.flag(self.header, "header")
        if self.decimal is not None:
            checks.choice(self.decimal, "decimal", [".", ","])
        if not isinstance(self.encoding, str | None):
            raise InputError(f"encoding must be a name such as 'cp1250', not {self.encoding!r}")
        return self


@dataclass(frozen=True)
class Table:
    """Cells of text stay as they were typed, but trimmed, until a column is converted."""

    file: File
    header: list[str] | None
    columns: list[Any]  # chunked Arrow arrays
    place_of: Callable[[int], str]  # the file and the line or row. It may be slow
    dialect: Dialect
    separator: str | None = None  # if the file is text
    as_text: Callable[[], "Table"] | None = None  # if its text has been parsed as numbers already

    def __len__(self) -> int:
        return len(self.columns[0])

    @property
    def names(self) -> list[str]:
        """The header, or the columns' numbers from 1."""
        return self.header or self._numbers

    @property
    def _numbers(self) -> list[str]:
        return [str(number + 1) for number in range(len(self.columns))]

    def find(self, name: str | int) -> int:
        """A column's index, by its name or else by its number from 1."""
        for spelling in (str, plain_name):
            found = [
                i for i, header in enumerate(self.names) if spelling(header) == spelling(str(name))
            ]
            if len(found) > 1:
                numbers = " or ".join(str(i + 1) for i in found)
                raise self.file.error(f"several columns are named {name!r}; give {numbers}")
            if found:
                return found[0]
        if str(name) in self._numbers:
            return int(name) - 1
        raise self.file.error(f"there is no column {name!r}; the columns are {listed(self.names)}")

    def cells(self, column: int, rows: slice = slice(None)) -> Any:
        """A column without its storage's quirks. Text has "" where it is missing."""
        cells = without_views(self.columns[column][rows])
        if pa.types.is_dictionary(cells.type):
            cells = cells.cast(cells.type.value_type)
        if pa.types.is_null(cells.type):
            cells = cells.cast(pa.large_string())
        return cells.fill_null("") if is_text(cells) and cells.null_count else cells

    def error(self, column: int, row: int, problem: str) -> InputError:
        cells = self.cells(column, slice(row, row + 1))
        cell = cells[0].as_py()
        text = "" if cell is None else str(cell)
        text = text if len(text) <= 40 else text[:40] + "..."
        shown = "nothing" if not text else repr(text) if is_text(cells) else text
        name = self.names[column]
        return InputError(f"{self.place_of(row)}: column {name!r} holds {shown}, {problem}")

    def refuse(self, column: int, is_bad: Any, problem: str) -> None:
        if (row := first_true(is_bad)) is not None:
            raise self.error(column, row, problem)


def check_width(file: File, width: int) -> None:
    if not 1 <= width <= MOST_COLUMNS:
        expected = f"1 to {MOST_COLUMNS:,} columns, with a row for each object"
        raise file.error(f"expected {expected}, but found {width:,} columns")


def is_text(cells: Any) -> bool:
    return pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)


def plain_name(name: str) -> str:
    """A column's name without what people vary: case, spaces and punctuation between words."""
    return re.sub(r"[\s_\-.]+", "", name).casefold()


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(repr, names[:_MOST_LISTED])) + more


def first_true(mask: Any) -> int | None:
    found = np.asarray(mask)
    return int(found.argmax()) if found.any() else None
