"""An order of vertices or edges: a label, or two, in each row."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from phasedask.inputs.axes import WORD
from phasedask.io.files import File
from phasedask.io.labels import as_text
from phasedask.io.layout import Layout
from phasedask.io.reader import stored_table
from phasedask.io.records import Records
from phasedask.io.rows import parse_rows
from phasedask.io.sample import (
    COMMENT,
    SEPARATOR_LINE,
    SEPARATORS,
    SPACES,
    Row,
    first_lines,
    split_rows,
)
from phasedask.io.table import Dialect
from phasedask.io.text import after_lines, text_of

_HEADING = re.compile(
    r"(origin|source|src|start|from|destination|dest|dst|target|end|to|node|vertex|vertices|id|"
    r"label|name|code|place|location|site|depot|station|stop|city|cities|town|airport|osmid|zone)s?"
)


class Vertices(NamedTuple):
    names: Mapping[str, str]  # from each way to spell a label's accents, to that of the graph
    are_numbers: bool
    are_all_listed: bool  # in the file, so that one that is passed over will be missed

    def respelled(self, texts: list[str]) -> list[str]:
        return [self.names.get(text, text) for text in texts]


def read_order(file: File, width: int, vertices: Vertices, encoding: str | None) -> Records:
    """Each field is a list of labels as text."""
    table = stored_table(file, Dialect())
    if table is None:
        text = text_of(file, encoding)
        layout = _find_layout(file, text, width, vertices)
        table = parse_rows(file, layout, after_lines(text, layout.skipped))
    if len(table.columns) != width:
        raise file.error(f"expected {width} columns, but found {len(table.columns)}")
    labels = [as_text(table, column, "vertex").to_pylist() for column in range(width)]
    return Records([*map(vertices.respelled, labels)], [], table.place_of)


def _find_layout(file: File, text: bytes, width: int, vertices: Vertices) -> Layout:
    """Any word may be a label, so the list begins at the first row that holds only vertices."""
    lines = first_lines(text, comments=False)
    labelled = [
        (separator, row)
        for separator in (*SEPARATORS, SPACES)
        for row in split_rows(lines, separator)
        if sum(cell in vertices.names for cell in row.cells[:width]) == width
    ]
    starts = [
        Layout(separator, width, None, row.line - 1)
        for separator, row in labelled
        if not any(row.cells[width:])
    ]
    wide = next((row for separator, row in labelled if separator != SPACES), None)
    if wide and not starts:  # only a true separator tells, since a label may hold spaces
        wanted = "only a label" if width == 1 else "only two labels"
        problem = f"expected {wanted} in each row, but found {len(wide.cells)} columns"
        raise file.error(problem, wide.line)
    nothing_fits = Layout(SEPARATORS[0] if width == 1 else SPACES, width, None, 0)
    layout = min(starts, key=lambda start: start.skipped, default=nothing_fits)
    above = split_rows(lines[: layout.skipped], layout.separator)
    if not vertices.are_all_listed and (row := _unknown_label(above, vertices.are_numbers)):
        advice = "if this line is a heading, begin it with #"
        raise file.error(f"{row.cells[0]!r:.60} is not a vertex of the graph; {advice}", row.line)
    if above:
        file.notice(
            f"what comes before line {layout.skipped + 1} names no vertex, and was left out"
        )
    return layout


def _unknown_label(above: list[Row], are_numbers: bool) -> Row | None:
    """The first of the rows above the list that may be a mistyped label, and no title or header."""
    suspect = None
    for row in above:
        text = " ".join(row.cells).strip()
        words = [word.lower() for word in WORD.findall(text)]
        if words and all(map(_HEADING.fullmatch, words)):
            suspect = None  # all above a header is a title
        elif not re.match(COMMENT, text) and not SEPARATOR_LINE.fullmatch(text):
            is_label = not are_numbers or re.fullmatch(r"\S*\d\S*", text)
            suspect = suspect or (row if is_label else None)
    return suspect
