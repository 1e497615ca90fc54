"""Decides which column plays which role, in a table of edges or of records alike.

For each role, the first rule that applies decides.

1. The column that the user gave.
2. A column with one of the role's usual names.
3. The next of the columns that are left and could play it (`_candidates`).

The choice is logged. There is a note if place alone decided among named columns, or if a column is
left out that could change the answer.
"""

import itertools
import logging
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pyarrow.compute as pc

from phasedask.io import cells, ends
from phasedask.io.table import Table, is_text, listed, plain_name
from phasedask.io.times import time_form

log = logging.getLogger("phasedask.io")

_INDEX = re.compile(r"|__\w+__|Unnamed: \d+")  # the names under which pandas and Dask save one
_PLACES = re.compile(r"(room|resource|machine|track|venue|location|place|contig|day)(id|name|no)?")
_DIRECTIONS = re.compile(r"(is)?(oneway|twoway|(un|bi)?direct(ed|ion|ional))")
_SAMPLE = 1000


class Field(NamedTuple):
    """A wanted column. A file without a header has them in the order in which they are listed."""

    option: str  # that names it
    given: str | int | None  # with that option
    usual: tuple[str, ...] = ()  # plain names by which it is found otherwise
    kind: Literal["number", "coordinate", "time", "label"] = "number"  # a time may be a number too
    required: bool = True

    @property
    def has_default(self) -> bool:
        """Whether a column may be taken for it by its place alone."""
        return self.given is None and (self.required or (bool(self.usual) and self.kind != "label"))

    @property
    def is_end(self) -> bool:
        """Of an edge."""
        return self.kind == "label" and self.required


class Choice(NamedTuple):
    columns: list[int | None]  # of each field, or None for an optional one that is not there
    halves: dict[int, tuple[int, int]]  # by field: a date and a time of day, which go together


def known_names(fields: Sequence[Field]) -> set[str]:
    """The plain names that mark a row as the header."""
    names = (name for field in fields for name in (*field.usual, field.given))
    return {plain_name(name) for name in names if isinstance(name, str)}


def choose_columns(table: Table, fields: Sequence[Field]) -> Choice:
    chosen, names = _as_given(table, fields), table.names
    free = [i for i, name in enumerate(names) if i not in chosen and not _INDEX.fullmatch(name)]
    for role, field in enumerate(fields):
        if field.given is None and (column := _by_usual_name(table, field, free)) is not None:
            chosen[role] = column
            free.remove(column)
    wanting = [r for r, field in enumerate(fields) if chosen[r] is None and field.has_default]
    candidates, is_guess = _candidates(table, [fields[role] for role in wanting], fields, free)
    for role, column in zip(wanting, candidates, strict=False):
        if fields[role].required or (table.header is None and not cells.is_words(table, column)):
            chosen[role] = column
    for field, column in zip(fields, chosen, strict=True):
        if column is None and field.required:
            raise table.file.error(_missing(table, fields, field))
    choice = Choice(chosen, _halves(table, fields, chosen, [i for i in free if i not in chosen]))
    log.info("Columns: %s.", _in_words(table, fields, choice, range(len(fields))))
    if is_guess:
        guessed = _in_words(table, fields, choice, [r for r in wanting if fields[r].required])
        table.file.notice(f"only their place chose {guessed}; name others if they are meant")
    used = {*chosen, *itertools.chain(*choice.halves.values())}
    _notice_left_out(table, fields, chosen, [column for column in free if column not in used])
    return choice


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


def _candidates(
    table: Table, wanting: list[Field], fields: Sequence[Field], free: list[int]
) -> tuple[list[int], bool]:
    """The columns that the wanting roles may take in order, and whether that is a guess."""
    if not wanting:
        return [], False
    if table.header and wanting[0].is_end:
        return ends.likely_ends(table, free, sum(field.is_end for field in wanting))
    if sum(field.required for field in fields) == 1:  # the only column, or the only one of numbers
        numeric = free if len(free) == 1 else [i for i in free if cells.is_numeric(table, i)]
        return numeric if len(numeric) == 1 else [], False
    if table.header:  # its names may mean something else, such as a duration
        return [], False
    if fields[0].is_end:
        return free, False
    free = list(itertools.dropwhile(lambda column: cells.is_names(table, column), free))
    return free[_begins_with_ids(table, wanting, free) :], False


def _begins_with_ids(table: Table, wanting: list[Field], free: list[int]) -> bool:
    """For a table without a header, whose first column may number the rows, as in `id x y`."""
    needed = [field for field in wanting if field.required]
    if free[:1] != [0] or len(free) <= len(needed) or len(table) < 2 or not needed:
        return False
    if (ids := cells.whole(table, 0)) is None or len(np.unique(ids)) < len(ids):
        return False
    are_counted, is_spare = bool((np.diff(ids) == 1).all()), len(free) > len(wanting)
    as_data, as_ids = (
        " ".join(f"{field.option} {i + 1}" for field, i in zip(needed, columns, strict=False))
        for columns in (free, free[1:])
    )
    if are_counted and is_spare:
        table.file.notice(f"column 1 numbers the rows, and was left out; {as_data} would take it")
    elif is_spare and needed[0].kind == "coordinate":
        raise table.file.error(f"column 1 may be an id; give {as_ids} if it is, or else {as_data}")
    elif are_counted or is_spare:
        table.file.notice(
            f"column 1 was taken for {needed[0].option}; if it is an id, give {as_ids}"
        )
    return are_counted and is_spare


def _halves(
    table: Table, fields: Sequence[Field], chosen: list[int | None], unused: list[int]
) -> dict[int, tuple[int, int]]:
    """A time of day takes the date that is named like it, or the only one. A date that the user did
    not ask for alone takes the time of day that is named like it.
    """
    halves = {}
    for role, (field, column) in enumerate(zip(fields, chosen, strict=True)):
        if field.kind != "time" or not field.usual or column is None:
            continue
        form = time_form(table, column)
        if form != "clock" and (form != "date" or field.given is not None):
            continue
        others = [
            i for i in unused if time_form(table, i) == ("date" if form == "clock" else "clock")
        ]
        stems = {*map(_stem, field.usual), _stem(table.names[column])}
        alike = [i for i in others if _stem(table.names[i]) in stems]
        if len(found := alike or others * (form == "clock")) == 1:
            halves[role] = (found[0], column) if form == "clock" else (column, found[0])
    # Times of day cannot be compared with dates.
    clocks = [r for r, field in enumerate(fields) if field.kind == "time" and r not in halves]
    is_partial = any(time_form(table, chosen[role] or 0) == "clock" for role in clocks if halves)
    return {} if is_partial else halves


def _stem(name: str) -> str:
    return re.sub("date|time|day|hour", "", plain_name(name))


def _in_words(table: Table, fields: Sequence[Field], choice: Choice, roles: Sequence[int]) -> str:
    def taken(role: int) -> str:
        columns = choice.halves.get(role, [choice.columns[role]])
        names = [table.names[column] for column in columns if column is not None]
        return " with ".join(map(repr if table.header else "column {}".format, names)) or "none"

    return ", ".join(f"{taken(role)} for {fields[role].option}" for role in roles)


def _missing(table: Table, fields: Sequence[Field], field: Field) -> str:
    needed = [field.option for field in fields if field.required]
    if len(table.columns) < len(needed):
        found = f"found only {listed(table.names)}"
        return f"expected {len(needed)} columns, for {' and '.join(needed)}, but {found}"
    return f"choose one of {listed(table.names)} with {field.option}"


def _notice_left_out(
    table: Table, fields: Sequence[Field], chosen: list[int | None], unused: list[int]
) -> None:
    """Name the columns that could change the answer."""

    def notice(columns: list[int], what: str, advice: str) -> None:
        if columns:
            names = listed([table.names[column] for column in columns])
            table.file.notice(f"left out the {what} {names}{advice}")

    pairs = list(zip(fields, chosen, strict=True))
    open_fields = [
        field for field in fields if not field.required and field.given is None and field.usual
    ]
    weights = " or ".join(field.option for field in open_fields if field.kind != "label")
    groups = [
        field.option
        for field, column in pairs
        if field in open_fields and field.kind == "label" and column is None
    ]
    numeric = [column for column in unused if cells.is_numeric(table, column)]
    advice = f"; {groups[0]} takes one" if groups else ""
    amounts = [column for column in numeric if not ends.is_named_as_id(table, column)]
    notice(amounts * bool(weights), "numbers in", f"; {weights} takes one")
    if table.header is None:  # the user cannot have told a column's role by naming it
        notice([i for i in unused if open_fields and i not in numeric], "text in column", advice)
        return
    notice([i for i in unused if groups and _may_be_groups(table, i)], "groups in", advice)
    times = [column for field, column in pairs if field.kind == "time" and column is not None]
    for form, other, what in (("clock", "date", "dates in"), ("date", "clock", "times of day in")):
        if any(time_form(table, column) == form for column in times):
            notice([i for i in unused if time_form(table, i) == other], what, "")
    if fields[0].is_end:
        directions = [i for i in unused if _DIRECTIONS.fullmatch(plain_name(table.names[i]))]
        notice(directions, "directions in", ", so all rows are read alike")


def _may_be_groups(table: Table, column: int) -> bool:
    """Whether it is named like a place, or is text that repeats."""
    if _PLACES.fullmatch(plain_name(table.names[column])):
        return True
    sample = table.cells(column, slice(_SAMPLE))
    is_names = is_text(sample) and cells.is_names(table, column)
    return is_names and 1 < pc.count_distinct(sample).as_py() < len(sample)
