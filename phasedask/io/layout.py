"""Finds how a text table is laid out, from its first lines: separator, title and header."""

import csv
import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from phasedask.io.files import File

SPACES = " "  # as a separator: any run of spaces and tabs
# Neither a header's "#" column nor a spreadsheet's error value begins a comment.
COMMENT = r"[ \t]*[#%](?![,;]|N/A|[A-Z/0]+[!?])"
MISSING = {"", "na", "n/a", "nan", "nat", "null", "none", "#n/a"}

_SAMPLE_ROWS = 200
_VALUE = re.compile(r"[-+−]?(inf(inity)?|[.,]?\d[\d.,:/+\-− eTZ]*)", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+(,\d+)?")
_TABLE_SUFFIXES = (".csv", ".tsv")


class Layout(NamedTuple):
    separator: str
    width: int
    names: list[str] | None
    skipped: int  # lines before the first row of data


class _Row(NamedTuple):
    line: int
    last_line: int
    cells: list[str]


def plain_name(name: str) -> str:
    """A column's name without what people vary: case, spaces and punctuation between words."""
    return re.sub(r"[\s_\-.]+", "", name).casefold()


def find_layout(
    file: File, text: bytes, least_width: int, known: Collection[str], header: bool | None
) -> Layout:
    """`known` are the plain names that mark a row as the header. `header` overrules the guess."""
    lines = _sample(text)
    separator = _separator(file, lines, least_width)
    rows = _rows(lines, separator)
    if not rows:
        return Layout(separator, least_width, None, 0)
    width = _usual_width(rows)
    first = 0 if header is False else _after_title(file, rows, width, separator, known)
    top = rows[first]
    if header is None:
        header = _is_header(file, top.cells, [row.cells for row in rows[first + 1 :]], known)
    if header:
        return Layout(separator, len(top.cells), top.cells, top.last_line)
    return Layout(separator, width, None, top.line - 1)


def _sample(text: bytes) -> list[str]:
    """The first lines, with comments blanked."""
    lines, rows = [], 0
    for match in re.finditer(rb"([^\n]*)\n?", text):
        line = match[1].decode()
        lines.append("" if re.match(COMMENT, line) else line)
        rows += bool(lines[-1].strip())
        if rows == _SAMPLE_ROWS:
            break
    return lines


def _rows(lines: list[str], separator: str) -> list[_Row]:
    if separator == SPACES:
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells) and not re.fullmatch("sep=.", lines[line - 1]):
                rows.append(_Row(line, reader.line_num, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error:  # a huge cell; the rows so far have to do
        pass
    return rows


def _usual_width(rows: list[_Row]) -> int:
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width))


def _separator(file: File, lines: list[str], least_width: int) -> str:
    """The one that splits the most rows alike. A table of one column gets one that it lacks."""
    filled = [line.strip() for line in lines if line.strip()]
    one_name = least_width == 1 and len(filled) > 1 and "," not in filled[0]
    if one_name and all(map(_DECIMAL_COMMA.fullmatch, filled[1:])):
        return "\t"
    best, most = "\t", 0
    spaces = [SPACES] if least_width > 1 or file.suffix not in _TABLE_SUFFIXES else []
    for separator in ["\t", ";", ",", "|", *spaces]:
        rows = _rows(lines, separator)
        if not rows or (width := _usual_width(rows)) == 1:
            continue
        alike = sum(len(row.cells) == width for row in rows)
        if separator == SPACES and most:
            # Names hold spaces too, so these have to split bare numbers to win.
            numbers = all(_is_value(c) and c[-1:] not in ",;" for c in rows[-1].cells)
            if numbers and best == "\t" and "\t\t" not in filled[-1]:
                return SPACES
        elif alike > most:
            best, most = separator, alike
    return best


def _after_title(
    file: File, rows: list[_Row], width: int, separator: str, known: Collection[str]
) -> int:
    """The first row that belongs to the table. A row that could be data is never passed over."""
    if width == 1:
        words = next((i for i, row in enumerate(rows) if _is_value(row.cells[0])), 1)
        return max(words - 1, 0)
    for number, (_, _, cells) in enumerate(rows):
        if _is_value(cells[0]) and cells[0] and number == 0:
            return 0
        if len(cells) != width or (cells[0] and not any(cells[1:])):
            continue
        below = [row.cells for row in rows[number + 1 :]]
        if (
            below
            and _is_header(None, below[0], below[1:], known)
            and not any(map(_is_value, cells))
        ):
            continue  # a title that happens to have as many parts
        if number == 0 or _is_header(None, cells, below, known):
            return number
        lone = separator == SPACES or not any(rows[number - 1].cells[1:])
        if lone and _is_value(cells[0]) and not any(_is_value(r.cells[0]) for r in rows[:number]):
            file.notice(f"line {rows[0].line} was taken as a title")
            return number
        return number if lone and _is_titled_csv(file, rows, number) else 0
    return 0


def _is_titled_csv(file: File, rows: list[_Row], number: int) -> bool:
    """A blank line sets a title apart even when nothing marks the next row as a header."""
    return file.suffix in _TABLE_SUFFIXES and rows[number].line > rows[number - 1].last_line + 1


def _is_header(
    file: File | None, cells: list[str], below: list[list[str]], known: Collection[str]
) -> bool:
    """Without a file, only on clear evidence."""
    values = [cell for cell in cells if cell and _is_value(cell)]
    named = [cell for cell in cells if plain_name(cell) in known]
    # One short name such as "u" or "to" could be a label.
    if named and not values and (len(named) > 1 or len(cells) == 1):
        return True
    if values:
        return len(values) < len(cells) and any(cell in values or len(cell) > 2 for cell in named)
    below = [row for row in below if len(row) >= len(cells)]
    for column, cell in enumerate(cells):
        if cell and 2 * sum(bool(r[column]) and _is_value(r[column]) for r in below) > len(below):
            return True
    if file is None or any(set(cells) & set(row) for row in below):
        return False
    if not named and file.suffix in _TABLE_SUFFIXES:
        file.notice(f"{', '.join(cells)} were taken as column names (--no-header if they are not)")
    return bool(named) or file.suffix in _TABLE_SUFFIXES


def _is_value(cell: str) -> bool:
    """A number or a date, or the mark of a missing one."""
    return cell.casefold() in MISSING or _VALUE.fullmatch(cell) is not None
