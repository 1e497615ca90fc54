"""Guesses what separates a text table's cells. The first of these rules that applies decides.

1. A first line such as `sep=;` names it.
2. Lines that are each one time, or one number with a decimal comma, are a single column.
3. Spaces, where they are the better reading (`_spaces_win`).
4. Of the other separators, one that yields known names, or else that splits the most rows alike.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from phasedask.io.dates import is_time
from phasedask.io.sample import (
    SEPARATOR_LINE,
    SEPARATORS,
    SPACES,
    is_value,
    split_rows,
    usual_width,
)
from phasedask.io.table import plain_name

_ONE_COLUMN = "\t"  # a separator that such a table lacks
_DECIMAL_COMMA = re.compile(r"[-+]?\d+(,\d+)?")


class _Split(NamedTuple):
    separator: str
    has_names: bool
    rows: list[list[str]]  # those of the usual width


def find_separator(
    lines: list[str], known: Collection[str], *, may_be_one_column: bool, is_csv: bool
) -> str:
    stated = SEPARATOR_LINE.fullmatch(lines[0])
    if stated and stated[1] in SEPARATORS:
        return stated[1]
    filled = [line.strip() for line in lines if line.strip()]
    if may_be_one_column and _is_one_column(filled):
        return _ONE_COLUMN
    splits = [split for mark in SEPARATORS if (split := _split(lines, mark, known))]
    best = max(splits, key=lambda split: (split.has_names, len(split.rows)), default=None)
    # In a CSV file of one column, spaces belong to the cells.
    spaces = None if is_csv and may_be_one_column else _split(lines, SPACES, known)
    if spaces and (best is None or _spaces_win(spaces, best, filled[-1])):
        return SPACES
    return best.separator if best else _ONE_COLUMN


def _is_one_column(lines: list[str]) -> bool:
    if len(lines) < 2:
        return all(map(is_time, lines))
    top, *below = lines  # the top may be a name
    if "," not in top and all(map(_DECIMAL_COMMA.fullmatch, below)):
        return True
    return all(map(is_time, below)) and (is_time(top) or not set(top) & set(SEPARATORS))


def _split(lines: list[str], separator: str, known: Collection[str]) -> _Split | None:
    """None unless the separator makes columns."""
    rows = split_rows(lines, separator)
    if not rows or (width := usual_width(rows)) == 1:
        return None
    full = [row.cells for row in rows if len(row.cells) == width]
    return _Split(separator, sum(plain_name(cell) in known for cell in full[0]) > 1, full)


def _spaces_win(spaces: _Split, other: _Split, last_line: str) -> bool:
    """Labels hold spaces too, so it takes known names, or numbers between both spaces and tabs."""
    if other.has_names or spaces.has_names:
        return not other.has_names
    only_values = all(is_value(cell) and cell[-1] not in ",;" for cell in spaces.rows[-1])
    has_empty_cell = "\t\t" in last_line
    return other.separator == "\t" and only_values and not has_empty_cell
