"""An order of vertices or edges: a label, or two, in each row."""

from collections.abc import Container

from phasedask.io.files import File
from phasedask.io.labels import as_text
from phasedask.io.layout import Layout
from phasedask.io.reader import stored_table
from phasedask.io.records import Records
from phasedask.io.rows import parse_rows
from phasedask.io.sample import SEPARATORS, SPACES, first_lines, split_rows
from phasedask.io.table import Dialect
from phasedask.io.text import after_lines, text_of


def read_order(file: File, width: int, vertices: Container[str], encoding: str | None) -> Records:
    """Each field is a list of labels as text."""
    table = stored_table(file, Dialect())
    if table is None:
        text = text_of(file, encoding)
        layout = _find_layout(file, text, width, vertices)
        table = parse_rows(file, layout, after_lines(text, layout.skipped))
    if len(table.columns) != width:
        raise file.error(f"expected {width} columns, but found {len(table.columns)}")
    labels = [as_text(table, column, "vertex").to_pylist() for column in range(width)]
    return Records(labels, [], table.place_of)


def _find_layout(file: File, text: bytes, width: int, vertices: Container[str]) -> Layout:
    """Any word may be a label, so the order begins at the first row that holds only vertices.

    If that passes over a mistyped row, the order lacks one, and is refused.
    """
    lines = first_lines(text, comments=False)
    starts = [
        Layout(separator, width, None, row.line - 1)
        for separator in (*SEPARATORS, SPACES)
        for row in split_rows(lines, separator)
        if sum(map(bool, row.cells)) == width == sum(cell in vertices for cell in row.cells[:width])
    ]
    nothing_fits = Layout(SEPARATORS[0] if width == 1 else SPACES, width, None, 0)
    layout = min(starts, key=lambda start: start.skipped, default=nothing_fits)
    if split_rows(lines[: layout.skipped], layout.separator):
        file.notice(
            f"what comes before line {layout.skipped + 1} names no vertex, and was left out"
        )
    return layout
