"""The one reader of text tables. Cells stay text until `cells` converts a column."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from phasedask import checks
from phasedask.errors import InputError
from phasedask.io.files import File
from phasedask.io.layout import COMMENT, SPACES, Layout, find_layout, plain_name


class Dialect(NamedTuple):
    """What the user can settle where a file is ambiguous."""

    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None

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
    file: File
    layout: Layout
    decimal: str | None
    columns: list[Any]  # of Arrow strings, trimmed
    body: bytes  # the lines after `layout.skipped`

    @property
    def names(self) -> list[str]:
        """The header, or the columns' numbers from 1."""
        return self.layout.names or [str(number + 1) for number in range(len(self.columns))]

    def find(self, name: str | int) -> int:
        """A column's index, by its name or else by its number from 1."""
        for spelling in (str, plain_name):
            found = [i for i, own in enumerate(self.names) if spelling(own) == spelling(str(name))]
            if len(found) > 1:
                numbers = " or ".join(str(i + 1) for i in found)
                raise self.file.error(f"several columns are named {name!r}; give {numbers}")
            if found:
                return found[0]
        if str(name).isdecimal() and 1 <= int(name) <= len(self.columns):
            return int(name) - 1
        names = ", ".join(map(repr, self.names))
        raise self.file.error(f"there is no column {name!r}; the columns are {names}")

    def line_of(self, row: int) -> int:
        """Where a row begins. This reads the file again, so it is for messages only."""
        return next(itertools.islice(_records(self.file, self.layout, self.body), row, None))[0]

    def place_of(self, row: int) -> str:
        return f"{self.file.name}, line {self.line_of(row)}"

    def error(self, column: int, row: int, problem: str) -> InputError:
        cell = self.columns[column][row].as_py()
        shown = repr(cell if len(cell) <= 40 else cell[:40] + "...") if cell else "nothing"
        message = f"column {self.names[column]!r} holds {shown}, {problem}"
        return self.file.error(message, self.line_of(row))


def read_table(
    file: File, text: bytes, dialect: Dialect, least_width: int, known: Collection[str]
) -> Table:
    """`known` are column names that the caller looks for."""
    layout = find_layout(file, text, least_width, set(map(plain_name, known)), dialect.header)
    parts = text.split(b"\n", layout.skipped)
    body = parts[-1] if len(parts) > layout.skipped else b""
    return parse_rows(file, layout, _without_comments(body, layout), dialect.decimal)


def parse_rows(file: File, layout: Layout, body: bytes, decimal: str | None) -> Table:
    if layout.separator == SPACES:
        body = _single_spaces(body)
    elif layout.separator.encode() + b' "' in body:
        # Arrow sees a quote only at the very start of a cell.
        separator = re.escape(layout.separator.encode())
        body = re.sub(rb'("[^"]*")|(?<=%b) +(?=")' % separator, lambda m: m[1] or b"", body)
    # Arrow would let an open quote swallow the rest of the file.
    columns = None if body.count(b'"') % 2 else _parse_quickly(layout, body)
    if columns is None:
        columns = _parse_slowly(file, layout, body)
    return Table(file, layout, decimal, columns, body)


def _parse_quickly(layout: Layout, body: bytes) -> list[Any] | None:
    names = [str(number) for number in range(layout.width)]
    try:
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=layout.separator, newlines_in_values=b'"' in body),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    columns = [pc.utf8_trim_whitespace(column) for column in parsed.columns]
    filled = pc.not_equal(columns[0], "")
    if not pc.all(filled).as_py():
        for column in columns[1:]:
            filled = pc.or_(filled, pc.not_equal(column, ""))
        columns = [column.filter(filled) for column in columns]
    return columns


def _parse_slowly(file: File, layout: Layout, body: bytes) -> list[Any]:
    """For files with uneven rows. This finds the line at fault, if there is one."""
    columns: list[list[str]] = [[] for _ in range(layout.width)]
    for line, cells in _records(file, layout, body):
        # A row may leave out, or add, empty cells at its end, where no column has a name.
        needed = (
            len(cells) if layout.names and not any(layout.names[len(cells) :]) else layout.width
        )
        if len(cells) < needed or any(cells[layout.width :]):
            raise file.error(f"expected {layout.width} columns, but found {len(cells)}", line)
        for column, cell in zip(columns, [*cells, *[""] * layout.width], strict=False):
            column.append(cell)
    return [pa.chunked_array([column], pa.string()) for column in columns]


def _records(file: File, layout: Layout, body: bytes) -> Iterator[tuple[int, list[str]]]:
    """(line, cells) of each row that is not empty."""
    text = body.decode()
    if layout.separator != SPACES:
        # Blanks after a closing quote are the one slip that strict parsing should let pass.
        text = re.sub(rf'(?m)(?<=") +(?={re.escape(layout.separator)}|$)', "", text)
    reader = csv.reader(io.StringIO(text), delimiter=layout.separator, strict=True)
    line = layout.skipped + 1
    try:
        for cells in reader:
            if any(trimmed := [cell.strip() for cell in cells]):
                yield line, trimmed
            line = layout.skipped + reader.line_num + 1
    except csv.Error as error:
        raise file.error(f"a quoted cell does not end properly ({error})", line) from None


def _without_comments(body: bytes, layout: Layout) -> bytes:
    """Blank the comments, which keeps the lines' numbers."""
    if b"#" not in body and b"%" not in body:
        return body

    def blank(match: re.Match[bytes]) -> bytes:
        # Under a header, a full row that begins with something like #tag is data.
        line = match[0].strip()
        if line.startswith(b'"'):
            return match[0]
        cells = line.split(None if layout.separator == SPACES else layout.separator.encode())
        is_row = layout.names and len(cells) >= layout.width and line[1:2].strip()
        return match[0] if is_row else b""

    # A quoted cell is matched too, so that no line inside it passes for a comment.
    quoted = f'|(?<![^\\n {layout.separator}])"(?:[^"]|"")*+"' if b'"' in body else ""
    return re.sub(f"(?m)^{COMMENT}.*{quoted}".encode(), blank, body)


def _single_spaces(body: bytes) -> bytes:
    body = body.replace(b"\t", b" ")
    if b'"' in body:
        body = re.sub(rb'("[^"\n]*")| +', lambda match: match[1] or b" ", body)
    else:
        while b"  " in body:
            body = body.replace(b"  ", b" ")
    return body.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" ")


def first_true(mask: Any) -> int | None:
    found = np.asarray(mask)
    return int(found.argmax()) if found.any() else None
