"""Finds how a text table is laid out, from its first lines: separator, title and header."""

from collections.abc import Collection, Container
from typing import NamedTuple

from phasedask.io.files import File
from phasedask.io.headers import is_header, title_length
from phasedask.io.sample import Row, first_lines, is_value, split_rows, usual_width
from phasedask.io.separators import find_separator
from phasedask.io.table import check_width, listed, plain_name


class Layout(NamedTuple):
    separator: str
    width: int
    names: list[str] | None
    skipped: int  # lines before the first row of data


def find_layout(
    file: File,
    text: bytes,
    least_width: int,
    known: Collection[str],
    header: bool | None,
    labels: Container[str] | None = None,
) -> Layout:
    """`known` are the plain names that mark a row as the header. `header` overrules the guess.

    If the `labels` that data rows hold are known, those decide.
    """
    lines, is_csv = first_lines(text), file.suffix in (".csv", ".tsv")
    separator = find_separator(lines, known, may_be_one_column=least_width == 1, is_csv=is_csv)
    rows = split_rows(lines, separator)
    if not rows:
        return Layout(separator, least_width, None, 0)
    width = usual_width(rows)
    check_width(file, max(width, len(rows[0].cells)))
    if header is None and labels is not None and _names_a_label(rows[0], known, labels):
        header = False
    title = 0 if header is False else title_length(rows, width, known)
    top = rows[title]
    if title:
        file.notice(f"what comes before line {top.line} was taken as a title")
    if header is None and labels is not None:
        is_data = _names_a_label(top, known, labels) or any(map(is_value, top.cells))
        header = not is_data
    if header is None:
        header = is_header(rows[title:], known)
    if header is None and is_csv:
        file.notice(f"{listed(top.cells)} were taken as column names (--no-header if they are not)")
        header = True
    if header:
        return Layout(separator, len(top.cells), top.cells, top.last_line)
    return Layout(separator, width, None, top.line - 1)


def _names_a_label(row: Row, known: Collection[str], labels: Container[str]) -> bool:
    """Unless it has two names of columns, which may be labels too."""
    others = [cell for cell in row.cells if plain_name(cell) not in known]
    return len(row.cells) - len(others) < 2 and any(cell in labels for cell in others)
