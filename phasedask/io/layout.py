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
_TITLE_ROWS = 20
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
    separator = _separator(file, lines, least_width, known)
    rows = _rows(lines, separator)
    if not rows:
        file.notice("the file holds no rows")
        return Layout(separator, least_width, None, 0)
    width = _usual_width(rows)
    first = 0 if header is False else _after_title(rows, width, known)
    top = rows[first]
    if first:
        file.notice(f"what comes before line {top.line} was taken as a title")
    if header is None:
        header = _is_header(file, top.cells, [row.cells for row in rows[first + 1 :]], known)
    if header:
        return Layout(separator, len(top.cells), top.cells, top.last_line)
    return Layout(separator, width, None, top.line - 1)


def _sample(text: bytes) -> list[str]:
    """The first lines, with comments blanked."""
    lines, rows, quotes = [], 0, 0
    for match in re.finditer(rb"([^\n]*)\n?", text):
        line = match[1].decode()
        lines.append("" if quotes % 2 == 0 and re.match(COMMENT, line) else line)
        quotes += lines[-1].count('"')
        rows += bool(lines[-1].strip())
        if rows == _SAMPLE_ROWS:
            break
    return lines


def _rows(lines: list[str], separator: str) -> list[_Row]:
    if separator == SPACES:
        lines = [re.sub("[ \t]+", " ", line).strip(" ") for line in lines]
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


def _separator(file: File, lines: list[str], least_width: int, known: Collection[str]) -> str:
    """The one that yields known names, or else that splits the most rows alike.

    A table of one column gets a separator that it lacks.
    """
    filled = [line.strip() for line in lines if line.strip()]
    one_name = least_width == 1 and len(filled) > 1 and "," not in filled[0]
    if one_name and all(map(_DECIMAL_COMMA.fullmatch, filled[1:])):
        return "\t"
    best, best_score = "\t", (False, 0)
    spaces = [SPACES] if least_width > 1 or file.suffix not in _TABLE_SUFFIXES else []
    for separator in ["\t", ";", ",", "|", *spaces]:
        rows = _rows(lines, separator)
        if not rows or (width := _usual_width(rows)) == 1:
            continue
        full = [row.cells for row in rows if len(row.cells) == width]
        named = sum(plain_name(cell) in known for cell in full[0]) > 1
        score = named, len(full)
        if separator == SPACES and best_score[1] and named <= best_score[0]:
            # Labels hold spaces too, so these only win where they mix with tabs between numbers.
            numbers = all(_is_value(cell) and cell[-1:] not in ",;" for cell in full[-1])
            if numbers and best == "\t" and "\t\t" not in filled[-1] and not best_score[0]:
                return SPACES
        elif score > best_score:
            best, best_score = separator, score
    return best


def _after_title(rows: list[_Row], width: int, known: Collection[str]) -> int:
    """The first row that belongs to the table. Only words are passed over, and only on evidence."""
    cells = [row.cells for row in rows]
    words = next((i for i, row in enumerate(cells) if row[0] and _is_value(row[0])), len(rows))
    if width == 1:
        last = max(words - 1, 0) if words < len(rows) else 0
        return next((i for i in range(last) if plain_name(cells[i][0]) in known), last)
    candidates = [i for i in range(min(words + 1, len(rows), _TITLE_ROWS)) if any(cells[i][1:])]
    for i in candidates:
        if _has_known_names(cells[i], cells[:i] + cells[i + 1 :], known):
            return i
    for i in candidates:
        lone = not any(any(row[1:]) for row in cells[:i])
        apart = rows[i].line > rows[i - 1].last_line + 1
        narrow = all(len(row) != width for row in cells[:i])
        heads = _heads_numbers(cells[i], cells[i + 1 :])
        gaps = all(cells[i]) and all("" in row[1:-1] for row in cells[:i])  # merged cells
        begins = (apart or narrow or lone or gaps) if heads else lone and (apart or i == words)
        if i and len(cells[i]) == width and begins:
            return i
    return 0


def _is_header(file: File, top: list[str], below: list[list[str]], known: Collection[str]) -> bool:
    if _has_known_names(top, below, known):
        return True
    again = _repeated(top, below)
    if _heads_numbers(top, below) and not again:
        return True
    if _has_values(top):
        # Names such as years: it takes a known name beside them, and no short one like "u".
        return any(plain_name(cell) in known and len(cell) > 2 for cell in set(top) - again)
    if file.suffix not in _TABLE_SUFFIXES or again:
        return False
    file.notice(f"{', '.join(top)} were taken as column names (--no-header if they are not)")
    return True


def _has_known_names(cells: list[str], others: list[list[str]], known: Collection[str]) -> bool:
    """A word that comes again in other rows is a label, even if it is "source"."""
    names = {cell for cell in cells if plain_name(cell) in known}
    if not names or _has_values(cells):
        return False
    again = _repeated(cells, [row for row in others if row != cells])
    return not again or len(names - again) > 1


def _heads_numbers(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row of words stands over a column of numbers or dates."""
    if _has_values(cells):
        return False
    full = [row for row in below if len(row) >= len(cells)]
    values = [sum(bool(row[i]) and _is_value(row[i]) for row in full) for i in range(len(cells))]
    return any(cell and 2 * count > len(full) for cell, count in zip(cells, values, strict=True))


def _has_values(cells: list[str]) -> bool:
    return any(cell and _is_value(cell) for cell in cells)


def _repeated(cells: list[str], rows: list[list[str]]) -> set[str]:
    """The cells that are not empty, and come again in these rows."""
    return set(cells) & {cell for row in rows for cell in row if cell}


def _is_value(cell: str) -> bool:
    """A number or a date, or the mark of a missing one."""
    return cell.casefold() in MISSING or _VALUE.fullmatch(cell) is not None
