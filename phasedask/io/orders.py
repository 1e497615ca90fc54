"""An order of vertices or edges: a label, or two, on each line, and no header."""

from phasedask.io.files import read_file
from phasedask.io.layout import Layout, find_layout
from phasedask.io.records import Records
from phasedask.io.table import parse_rows


def read_order(path: str, width: int, encoding: str | None) -> Records:
    """Each field is a list of labels as text. Any word may be one, so no line is passed over."""
    file = read_file(path)
    text = file.text(encoding)
    separator = "\t" if width == 1 else find_layout(file, text, width, (), header=False).separator
    table = parse_rows(file, Layout(separator, width, None, 0), text, None)
    return Records([column.to_pylist() for column in table.columns], [], table.place_of)
