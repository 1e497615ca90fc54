"""The columns that a command wants, from a table or a .npy array."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from phasedask import arrays
from phasedask.errors import InputError
from phasedask.io import cells
from phasedask.io.files import File
from phasedask.io.layout import plain_name
from phasedask.io.npy import is_npy, read_npy
from phasedask.io.table import Dialect, Table, read_table
from phasedask.structures.jit import Array


class Field(NamedTuple):
    """A wanted column. A file without a header has them in the order in which they are listed."""

    option: str  # that names it
    given: str | None  # with that option
    usual: tuple[str, ...] = ()  # plain names by which it is found otherwise
    kind: Literal["number", "time", "label"] = "number"
    required: bool = True

    @property
    def has_default(self) -> bool:
        """Whether a column of numbers may be taken for it without being asked for."""
        return self.given is None and self.kind != "label" and (self.required or bool(self.usual))


@dataclass(frozen=True)
class Records:
    fields: list[Any]  # an array for each, or None for an optional one that is not there
    columns: list[tuple[str, Any]]  # all that the file holds, to be written beside the results
    place_of: Callable[[int], str]

    @contextlib.contextmanager
    def located(self) -> Iterator[None]:
        """Add the file and the line to an error about one record."""
        try:
            yield
        except InputError as error:
            if error.position is None:
                raise
            raise InputError(f"{self.place_of(error.position)}: {error}") from None


def read_records(file: File, fields: Sequence[Field], dialect: Dialect) -> Records:
    if is_npy(file):
        return _from_array(file, fields)
    known = [name for field in fields for name in ([field.given] if field.given else field.usual)]
    width = sum(field.required for field in fields)
    return from_table(read_table(file, file.text(dialect.encoding), dialect, width, known), fields)


def from_table(table: Table, fields: Sequence[Field]) -> Records:
    found = [
        None if column is None else _convert(table, column, field.kind)
        for field, column in zip(fields, _choose(table, fields), strict=True)
    ]
    rows = len(table.columns[0])
    if any(values is not None and _ends_in_total(table, values) for values in found):
        table.file.notice("the last row is a total, and was left out")
        rows -= 1
    columns = [column[:rows] for column in table.columns]
    return Records(
        [None if values is None else values[:rows] for values in found],
        list(zip(table.names, columns, strict=True)),
        table.place_of,
    )


def _convert(table: Table, column: int, kind: str) -> Array:
    convert = {"number": cells.numbers, "time": cells.numbers_or_times, "label": cells.label_codes}
    return convert[kind](table, column)


def _choose(table: Table, fields: Sequence[Field]) -> list[int | None]:
    chosen = [None if field.given is None else table.find(field.given) for field in fields]
    # A column without a name, such as the index that pandas writes, is never a default.
    free = [column for column, name in enumerate(table.names) if name and column not in chosen]
    for role, field in enumerate(fields):
        if field.given is None and (column := _by_usual_name(table, field, free)) is not None:
            chosen[role] = column
            free.remove(column)
    numeric = [column for column in free if cells.is_numeric(table, column)]
    wanting = [r for r, field in enumerate(fields) if chosen[r] is None and field.has_default]
    if sum(field.required for field in fields) == 1:  # the only column, or the only one of numbers
        defaults = next((own for own in (free, numeric) if len(own) == 1), [])
    else:
        defaults = [] if table.layout.names else _past_labels(table, free)
    for role, column in zip(wanting, defaults, strict=False):
        if fields[role].required or not cells.is_words(table, column):
            chosen[role] = column
    wanted = [fields[role] for role in wanting if chosen[role] is None]
    if missing := [field.option for field in wanted if field.required]:
        raise table.file.error(f"choose one of {_listed(table.names)} with {missing[0]}")
    if wanted and (unused := [table.names[column] for column in numeric if column not in chosen]):
        options = " or ".join(field.option for field in wanted)
        table.file.notice(f"left out the numbers in {_listed(unused)}; {options} chooses a column")
    return chosen


def _by_usual_name(table: Table, field: Field, free: list[int]) -> int | None:
    for name in field.usual:
        found = [column for column in free if plain_name(table.names[column]) == name]
        if len(found) > 1:
            raise table.file.error(f"several columns are named {name!r}; give {field.option}")
        if found:
            return found[0]
    return None


def _past_labels(table: Table, columns: list[int]) -> list[int]:
    """Without those at the start that hold only names."""
    return list(itertools.dropwhile(lambda column: cells.is_names(table, column), columns))


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names))


def _ends_in_total(table: Table, values: Array) -> bool:
    if len(values) < 2 or values.dtype.kind == "M":
        return False
    label = plain_name(table.columns[0][-1].as_py()).rstrip(":")
    is_named = label in ("total", "totals", "grandtotal", "sum")
    return is_named and math.isclose(values[-1], values[:-1].astype(float).sum(), rel_tol=1e-4)


def _from_array(file: File, fields: Sequence[Field]) -> Records:
    values = read_npy(file)
    rows = values[:, None] if values.ndim == 1 else values
    if rows.ndim != 2:
        raise file.error(f"expected one or two dimensions, but found shape {values.shape}")
    numbers, found = [str(number + 1) for number in range(rows.shape[1])], []
    free = [number for number in numbers if number not in (field.given for field in fields)]
    if sum(field.required for field in fields) == 1 and len(free) > 1:
        free = []  # no order says which is meant
    for field in fields:
        takes_next = field.has_default and free
        number = free.pop(0) if takes_next else field.given
        if number not in numbers and (number is not None or field.required):
            raise file.error(f"choose a column from 1 to {len(numbers)} with {field.option}")
        found.append(number and arrays.vector(rows[:, int(number) - 1], file.name))
    names = ["value"] if len(numbers) == 1 else numbers
    columns = list(zip(names, rows.T, strict=True))
    return Records(found, columns, lambda row: f"{file.name}, row {row}")
