"""Points in a table, and a table that gives each of a graph's vertices its coordinates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from phasedask.inputs.axes import XS, YS
from phasedask.io import cells
from phasedask.io.columns import Field
from phasedask.io.files import File
from phasedask.io.geometry import LABELS, geometry_table, with_shapes_read
from phasedask.io.labels import as_text
from phasedask.io.reader import counted_table, select, stored_table
from phasedask.io.table import Dialect, Table, listed, plain_name
from phasedask.io.text import utf8_of

if TYPE_CHECKING:
    import pandas as pd


def coordinate_fields(x: str | None, y: str | None) -> list[Field]:
    return [Field("--x", x, XS, "coordinate"), Field("--y", y, YS, "coordinate")]


def point_table(file: File, fields: Sequence[Field], dialect: Dialect) -> Table:
    """Columns of x and y come before one of shapes."""
    if (table := stored_table(file, dialect)) is None:
        text = utf8_of(file, dialect.encoding)
        if (table := geometry_table(file, text)) is None:
            table = counted_table(file, text, fields, dialect)
    is_named = not set(XS).isdisjoint(map(plain_name, table.names))
    is_given = any(field.given is not None for field in fields)
    return table if is_named or is_given else with_shapes_read(table)


def read_places(file: File, dialect: Dialect) -> "pd.DataFrame":
    """Its index has the labels, as text."""
    import pandas as pd

    fields = [Field("label", None, LABELS, "label"), Field("x", None, XS), Field("y", None, YS)]
    table = point_table(file, fields, dialect)
    for usual in (XS, YS) if table.header else ():  # no option could name another column
        if not set(usual) & set(map(plain_name, table.names)):
            raise file.error(f"needs a column named {usual[0]}, but has {listed(table.names)}")
    table, chosen = select(table, fields)
    label, x, y = (column for column in chosen if column is not None)
    columns = {}
    for column, usual in ((x, XS), (y, YS)):
        name = plain_name(table.names[column]) if table.names else ""
        columns[name if name in usual else usual[0]] = cells.numbers(table, column)
    return pd.DataFrame(columns, as_text(table, label, "vertex").to_pylist())
