"""Splits the rows of a text table into cells: with Arrow, and with `csv` where rows are uneven."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from phasedask.io.files import File
from phasedask.io.layout import Layout
from phasedask.io.plain_numbers import parse_plain_numbers
from phasedask.io.sample import COMMENT, SPACES
from phasedask.io.table import Dialect, Table
from phasedask.io.text import plain_line_ends

FIXED = Dialect(decimal=".")  # of formats that leave nothing to guess

_BLOCK = 1 << 20  # bytes that `csv`, which is slow, reads to find a line


def parse_rows(
    file: File,
    layout: Layout,
    body: bytes | memoryview,
    dialect: Dialect = FIXED,
    *,
    comments: bool = False,
    keep_text: bool = True,
) -> Table:
    """`body` holds the lines after `layout.skipped`, among them `comments` if that is set.

    Without `keep_text`, a table of plain numbers is converted as it is split, which is far quicker.
    """

    @functools.cache
    def tidy() -> bytes:
        lines = plain_line_ends(bytes(body))
        return _tidied(_without_comments(lines, layout) if comments else lines, layout)

    def place_of(row: int) -> str:
        return file.place(_line_of(file, layout, tidy(), row))

    @functools.cache
    def as_text() -> Table:
        columns = _parse(file, layout, tidy())
        return Table(file, layout.names, columns, place_of, dialect, layout.separator)

    if not keep_text:
        columns = parse_plain_numbers(layout, body) or parse_plain_numbers(layout, tidy())
        if columns is not None:
            return Table(file, layout.names, columns, place_of, dialect, layout.separator, as_text)
    return as_text()


def _parse(file: File, layout: Layout, body: bytes) -> list[Any]:
    if (columns := _parse_quickly(layout, body)) is not None:
        return columns
    parts = [_parse_block(file, *block) for block in _blocks(layout, body)]
    return [
        pa.chunked_array([chunk for part in parts for chunk in part[i].chunks], pa.string())
        for i in range(layout.width)
    ]


def _line_of(file: File, layout: Layout, body: bytes, row: int) -> int:
    """Where a row begins. This reads the file again, so it is for messages only."""
    for block in _blocks(layout, body):
        count = len(_parse_block(file, *block)[0])
        if row < count:
            break
        row -= count
    return next(itertools.islice(_records(file, *block), row, None))[0]


def _blocks(layout: Layout, body: bytes) -> Iterator[tuple[Layout, bytes]]:
    """Runs of whole rows. Among quotes, only reading from the start tells where a row ends."""
    size, first = len(body) if b'"' in body else _BLOCK, 0
    while first < len(body):
        stop = body.find(b"\n", first + size) + 1 or len(body)
        yield layout, body[first:stop]
        layout = layout._replace(skipped=layout.skipped + body.count(b"\n", first, stop))
        first = stop


def _parse_block(file: File, layout: Layout, block: bytes) -> list[Any]:
    return _parse_quickly(layout, block) or _parse_slowly(file, layout, block)


def _parse_quickly(layout: Layout, body: bytes) -> list[Any] | None:
    has_quotes = b'"' in body
    if has_quotes and body.count(b'"') % 2:  # Arrow would let it swallow the rest of the file
        return None
    names = [str(number) for number in range(layout.width)]
    try:
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=layout.separator, newlines_in_values=has_quotes),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    # Two stray quotes swallow the rows between them, which only `csv` is strict enough to notice.
    if has_quotes and any(
        pc.any(pc.match_substring(column, "\n")).as_py() for column in parsed.columns
    ):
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
        text = re.sub(rf'(?<![^\n{layout.separator}])("(?:[^"]|"")*+") *', r"\1", text)
    reader = csv.reader(io.StringIO(text), delimiter=layout.separator, strict=True)
    line = layout.skipped + 1
    try:
        for cells in reader:
            if any(trimmed := [cell.strip() for cell in cells]):
                yield line, trimmed
            line = layout.skipped + reader.line_num + 1
    except csv.Error as error:
        problem = "a quoted cell does not end properly" if '"' in text else "a cell is too long"
        raise file.error(f"{problem} ({error})", line) from None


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


def _tidied(body: bytes, layout: Layout) -> bytes:
    """Without the blanks that Arrow would take for cells, or for a part of one."""
    if layout.separator == SPACES:
        return _single_spaces(body)
    if b'"' not in body or layout.separator.encode() + b' "' not in body:
        return body
    # Arrow sees a quote only at the very start of a cell.
    separator = re.escape(layout.separator.encode())
    return re.sub(rb'("[^"]*")|(?<=%b) +(?=")' % separator, lambda match: match[1] or b"", body)


def _single_spaces(body: bytes) -> bytes:
    body = body.replace(b"\t", b" ")
    if b'"' in body:
        body = re.sub(rb'("[^"\n]*")| +', lambda match: match[1] or b" ", body)
    else:
        while b"  " in body:
            body = body.replace(b"  ", b" ")
    return body.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" ")
