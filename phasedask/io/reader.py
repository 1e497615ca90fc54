"""The one reader of tables, for graphs and for records, in any of their formats."""

import math
import re
from collections.abc import Container, Sequence
from dataclasses import replace

from phasedask.errors import InputError
from phasedask.io import cells
from phasedask.io.columns import Field, choose_columns, known_names
from phasedask.io.feather import feather_table, is_feather
from phasedask.io.files import File, miscounted
from phasedask.io.layout import find_layout
from phasedask.io.npy import is_npy, npy_table
from phasedask.io.other_formats import refuse_other_text
from phasedask.io.parquet import is_parquet, parquet_table
from phasedask.io.rows import parse_rows
from phasedask.io.sample import first_lines, split_rows
from phasedask.io.table import Dialect, Table, is_text, plain_name
from phasedask.io.text import after_lines, line_at, opening, utf8_of
from phasedask.io.times import joined_times

_TOTALS = ("total", "totals", "grandtotal", "sum")
# A first line of whole numbers, perhaps below the line with which Qhull gives the dimension.
_COUNT = re.compile(
    rb"(?:\s|[#%].*)*+((?:[23](?:[ \t]+[A-Za-z][^\r\n]*)?[ \t]*[\r\n]+(?=[ \t]*\d+[ \t]*[\r\n]))?"
    rb"[ \t]*(\d{1,12})((?:[ \t,;]+\d+)*)[ \t,;]*)[\r\n]"
)


def read_table(file: File, fields: Sequence[Field], dialect: Dialect) -> Table:
    stored = stored_table(file, dialect)
    if stored is not None:
        return stored
    return counted_table(file, utf8_of(file, dialect.encoding), fields, dialect)


def stored_table(file: File, dialect: Dialect) -> Table | None:
    """The table of a file that has types of its own, or None for text."""
    if is_parquet(file):
        return parquet_table(file, dialect)
    if is_feather(file):
        return feather_table(file, dialect)
    return npy_table(file, dialect) if is_npy(file) else None


def text_table(
    file: File,
    text: bytes,
    fields: Sequence[Field],
    dialect: Dialect,
    *,
    keep_text: bool = True,
    labels: Container[str] | None = None,
) -> Table:
    refuse_other_text(file, opening(text))
    width = sum(field.required for field in fields)
    layout = find_layout(file, text, width, known_names(fields), dialect.header, labels)
    body = after_lines(text, layout.skipped)
    table = parse_rows(file, layout, body, dialect, comments=True, keep_text=keep_text)
    if not len(table):
        file.notice("the file holds no rows")
    return table


def counted_table(file: File, text: bytes, fields: Sequence[Field], dialect: Dialect) -> Table:
    """Of records, whose first line may say how many follow. In one column that cannot be told."""
    found = _COUNT.match(text)
    if found is None or sum(field.required for field in fields) < 2:
        return text_table(file, text, fields, dialect)
    count, others, line = int(found[2]), re.findall(rb"\d+", found[3]), line_at(text, found.end(2))
    # Qhull and Triangle put the dimension after the count.
    is_row = others and (others[0] not in (b"2", b"3") or _begins_like_the_rest(file, text))
    if is_row or (dialect.header and others):
        return _doubt_first_row(text_table(file, text, fields, dialect), count, others, fields)
    blank = re.sub(rb"[^\r\n]", b"", found[1])  # which keeps the lines' numbers
    table = text_table(file, text[: found.start(1)] + blank + text[found.end(1) :], fields, dialect)
    if len(table) != count:
        raise file.error(
            f"if this line counts the rows, {miscounted(count, len(table), 'rows')}", line
        )
    file.notice(f"line {line} counts the rows, and was left out")
    return table


def _begins_like_the_rest(file: File, text: bytes) -> bool:
    layout = find_layout(file, text, 2, (), header=False)
    return len(split_rows(first_lines(text), layout.separator)[0].cells) == layout.width


def _doubt_first_row(
    table: Table, count: int, others: list[bytes], fields: Sequence[Field]
) -> Table:
    """It looks like any other, but may hold the count, and then a dimension or a capacity."""
    if table.dialect.header is None and count == len(table) - 1:
        doubt = "may count the rows below it; begin it with # if it does, or else give --no-header"
        if fields[0].kind == "coordinate" and others[0] == b"2":
            raise InputError(f"{table.place_of(0)}: this {doubt}")
        table.file.notice(f"the first row was read as data, but {doubt}")
    return table


def select(table: Table, fields: Sequence[Field]) -> tuple[Table, list[int | None]]:
    """The table without a last row of totals, and the column of each field.

    A date and a time of day that go together make one more column, after the others.
    """
    chosen, halves = choose_columns(table, fields)
    roles = {
        column: field for field, column in zip(fields, chosen, strict=True) if column is not None
    }
    if _ends_in_total(table, roles):
        table.file.notice("the last row is a total, and was left out")
        table = replace(table, columns=[column[:-1] for column in table.columns])
    for role, pair in halves.items():
        names = [*table.names, " with ".join(table.names[column] for column in pair)]
        chosen[role], columns = len(table.columns), [*table.columns, joined_times(table, *pair)]
        table = replace(table, header=names, columns=columns)
    return table, chosen


def is_called_total(table: Table) -> bool:
    """Whether the last row of a text table begins with a word such as Total."""
    if table.separator is None or not len(table) or not is_text(table.columns[0]):
        return False
    return plain_name(table.columns[0][-1].as_py()).rstrip(":") in _TOTALS


def _ends_in_total(table: Table, roles: dict[int, Field]) -> bool:
    """Whether the last row is called a total, and either cannot be data or holds a sum."""
    if len(table) < 2 or not is_called_total(table):
        return False
    last = [column[-1].as_py() for column in table.columns]
    if any(last[column] == "" for column in roles) or (0 in roles and roles[0].kind != "label"):
        return True
    # A row that has labels of its own, such as an edge's other end, is data.
    if any(column and field.kind == "label" for column, field in roles.items()):
        return False
    return any(_ends_in_sum(table, column) for column in roles)


def _ends_in_sum(table: Table, column: int) -> bool:
    try:
        *values, last = cells.numbers(table, column).astype(float).tolist()
    except InputError:
        return False
    return math.isclose(last, sum(values), rel_tol=1e-4)
