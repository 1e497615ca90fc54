"""Decides which column plays which role. For each role, the first rule that applies decides.

1. The column that the user gave.
2. A column with one of the role's usual names.
3. The next column that is left, where the table's shape says which that is (`_in_order`).
"""

import itertools
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from phasedask.io import cells
from phasedask.io.table import Table, listed, plain_name

_INDEX = re.compile(r"|__\w+__|Unnamed: \d+")  # the names under which pandas and Dask save one


class Field(NamedTuple):
    """A wanted column. A file without a header has them in the order in which they are listed."""

    option: str  # that names it
    given: str | int | None  # with that option
    usual: tuple[str, ...] = ()  # plain names by which it is found otherwise
    kind: Literal["number", "time", "label"] = "number"  # a time may be a number too
    required: bool = True

    @property
    def has_default(self) -> bool:
        """Whether a column may be taken for it by its place alone."""
        return self.given is None and (self.required or (bool(self.usual) and self.kind != "label"))


def known_names(fields: Sequence[Field]) -> set[str]:
    """The plain names that mark a row as the header."""
    names = (name for field in fields for name in (*field.usual, field.given))
    return {plain_name(name) for name in names if isinstance(name, str)}


def choose_columns(table: Table, fields: Sequence[Field]) -> list[int | None]:
    """The column of each field, or None for an optional one that is not there."""
    chosen = _as_given(table, fields)
    names = table.names
    free = [i for i, name in enumerate(names) if i not in chosen and not _INDEX.fullmatch(name)]
    for role, field in enumerate(fields):
        if field.given is None and (column := _by_usual_name(table, field, free)) is not None:
            chosen[role] = column
            free.remove(column)
    wanting = [r for r, field in enumerate(fields) if chosen[r] is None and field.has_default]
    for role, column in zip(wanting, _in_order(table, fields, free), strict=False):
        if fields[role].required or (table.header is None and not cells.is_words(table, column)):
            chosen[role] = column
    for field, column in zip(fields, chosen, strict=True):
        if column is None and field.required:
            raise table.file.error(_missing(table, fields, field))
    _notice_left_out(table, fields, [column for column in free if column not in chosen])
    return chosen


def _as_given(table: Table, fields: Sequence[Field]) -> list[int | None]:
    chosen = [None if field.given is None else table.find(field.given) for field in fields]
    for role, column in enumerate(chosen):
        # A value may be its own weight.
        if column is not None and column in chosen[:role] and fields[0].option != "--column":
            options = f"{fields[chosen.index(column)].option} and {fields[role].option}"
            raise table.file.error(f"{options} both name the column {table.names[column]!r}")
    return chosen


def _by_usual_name(table: Table, field: Field, free: list[int]) -> int | None:
    names = [plain_name(name) for name in table.header or []]
    for name in field.usual if names else ():
        if field.kind == "label" and len(name) == 1 and not {"u", "v"} <= set(names):
            continue  # in "v,w", v is not the target
        found = [column for column in free if names[column] == name]
        if len(found) > 1:
            raise table.file.error(f"several columns are named {name!r}; give {field.option}")
        if found:
            return found[0]
    return None


def _in_order(table: Table, fields: Sequence[Field], free: list[int]) -> list[int]:
    """The columns that roles may take by their place."""
    if fields[0].kind == "label":  # the ends of an edge come first, whatever they are called
        return free
    if sum(field.required for field in fields) == 1:  # the only column, or the only one of numbers
        numeric = free if len(free) == 1 else [i for i in free if cells.is_numeric(table, i)]
        return numeric if len(numeric) == 1 else []
    if table.header:  # its names may mean something else, such as a duration
        return []
    return list(itertools.dropwhile(lambda column: cells.is_names(table, column), free))


def _missing(table: Table, fields: Sequence[Field], field: Field) -> str:
    needed = [own.option for own in fields if own.required]
    if len(table.columns) < len(needed):
        found = f"found only {listed(table.names)}"
        return f"expected {len(needed)} columns, for {' and '.join(needed)}, but {found}"
    return f"choose one of {listed(table.names)} with {field.option}"


def _notice_left_out(table: Table, fields: Sequence[Field], unused: list[int]) -> None:
    """Name the columns that the user may have meant for an optional role."""
    open_fields = [own for own in fields if not own.required and own.given is None and own.usual]
    if not open_fields:
        return
    names, options = table.names, [own.option for own in open_fields if own.kind != "label"]
    numeric = [column for column in unused if cells.is_numeric(table, column)]
    if numeric and options:
        left_out = listed([names[column] for column in numeric])
        table.file.notice(f"left out the numbers in {left_out}; {' or '.join(options)} takes one")
    # Without a header, the user cannot have told a column's role by naming it.
    if table.header is None and (others := [names[i] for i in unused if i not in numeric]):
        options = [own.option for own in open_fields if own.kind == "label"]
        advice = f"; {options[0]} takes one" if options else ""
        table.file.notice(f"left out the text in column {listed(others)}{advice}")
