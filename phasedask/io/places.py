"""Points in a table, and a table that gives each of a graph's vertices its coordinates."""

from typing import TYPE_CHECKING

from phasedask.graph.places import XS, YS
from phasedask.io import cells
from phasedask.io.columns import Field
from phasedask.io.files import File
from phasedask.io.labels import as_text
from phasedask.io.reader import read_table, select
from phasedask.io.table import Dialect, listed, plain_name

if TYPE_CHECKING:
    import pandas as pd

_LABELS = "name", "label", "node", "vertex", "id", "nodeid", "osmid"


def coordinate_fields(x: str | None, y: str | None) -> list[Field]:
    return [Field("--x", x, XS), Field("--y", y, YS)]


def read_places(file: File, dialect: Dialect) -> "pd.DataFrame":
    """Its index has the labels, as text."""
    import pandas as pd

    fields = [Field("label", None, _LABELS, "label"), Field("x", None, XS), Field("y", None, YS)]
    table = read_table(file, fields, dialect)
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
