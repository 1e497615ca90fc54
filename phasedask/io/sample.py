"""The first rows of a text table, from which its layout is guessed."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from phasedask.io.dates import is_time
from phasedask.io.text import LINE

SPACES = " "  # as a separator: any run of spaces and tabs
SEPARATORS = ("\t", ";", ",", "|")  # where several fit equally well, the first is taken
# Neither a header's "#" column nor a spreadsheet's error value begins a comment.
COMMENT = r"[ \t]*[#%](?![,;]|N/A|[A-Z/0]+[!?])"
SEPARATOR_LINE = re.compile(r'(?i)"?sep=(.)"?')  # with which a file tells a spreadsheet

_SAMPLE_ROWS = 200
_LONGEST_LINE = 1 << 20
_MISSING = {"na", "n/a", "nan", "nat", "null", "none", "#n/a"}
_NUMBER = re.compile(r"[-+−]?(inf(inity)?|[.,]?\d[\d.,:/+\-− eTZ]*)", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    last_line: int  # a quoted cell may span several
    cells: list[str]


def first_lines(text: bytes, *, comments: bool = True) -> list[str]:
    """With `comments`, the lines that are comments are blanked."""
    lines, rows, quotes = [], 0, 0
    for match in LINE.finditer(text):
        line = match[1][:_LONGEST_LINE].decode(errors="ignore")
        is_comment = comments and quotes % 2 == 0 and re.match(COMMENT, line)
        lines.append("" if is_comment else line)
        quotes += lines[-1].count('"')
        rows += bool(lines[-1].strip())
        if rows == _SAMPLE_ROWS or len(line) == _LONGEST_LINE:
            break
    return lines


def split_rows(lines: list[str], separator: str) -> list[Row]:
    """The rows that are not empty."""
    if separator == SPACES:
        lines = [re.sub("[ \t]+", " ", line).strip(" ") for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            trimmed = [cell.strip() for cell in cells]
            if any(trimmed) and not SEPARATOR_LINE.fullmatch(lines[line - 1]):
                rows.append(Row(line, reader.line_num, trimmed))
            line = reader.line_num + 1
    except csv.Error:  # a huge cell; the rows so far have to do
        pass
    return rows


def usual_width(rows: list[Row]) -> int:
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width))


def is_value(cell: str) -> bool:
    """A number or a time, or a word that marks a missing one."""
    return cell.casefold() in _MISSING or _NUMBER.fullmatch(cell) is not None or is_time(cell)
