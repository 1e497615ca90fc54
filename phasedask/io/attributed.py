"""A graph whose file lists vertices, and edges with attributes, of which one may be the weight."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from phasedask.io import cells
from phasedask.io.columns import Field, choose_columns
from phasedask.io.edges import EdgeList, mirrored, with_undirected
from phasedask.io.files import File
from phasedask.io.labels import plain_integers
from phasedask.io.limits import MOST_COLUMNS
from phasedask.io.rows import FIXED
from phasedask.io.table import Table, first_true, listed, plain_name

_SAMPLE = 200  # edges, which show what kind of attribute each is


class Edge(NamedTuple):
    source: int  # a position among the vertices
    target: int
    attributes: Mapping[str, Any]
    is_directed: bool


def edge_list(
    file: File,
    names: Sequence[str] | range,
    edges: list[Edge],
    fields: Sequence[Field],
    directed: bool | None,
) -> EdgeList:
    """Labels are integers if all are plain ones. An edge without the weight weighs 1."""
    for field in fields[:2]:
        if field.given is not None:
            raise file.error(f"only a table has columns to choose from with {field.option}")

    def place_of(edge: int) -> str:
        return f"{file.name}, edge {edge + 1}"

    u, v = np.array([edge[:2] for edge in edges], np.int32).reshape(-1, 2).T
    found = EdgeList(
        _labels(file, names), u, v, _weights(file, edges, fields[2], place_of), True, place_of
    )
    is_undirected = np.array([not edge.is_directed for edge in edges], bool)
    if directed is None:
        return with_undirected(found, is_undirected)
    return mirrored(found, is_undirected) if directed else found._replace(directed=False)


def _labels(file: File, names: Sequence[str] | range) -> Any:
    if isinstance(names, range):
        return names
    if len(set(names)) < len(names):
        raise file.error("two vertices have the same label")
    whole = plain_integers(pa.array([name.encode(errors="replace") for name in names], pa.string()))
    return np.fromiter(names, object) if whole is None else whole


def _weights(file: File, edges: list[Edge], field: Field, place_of: Any) -> Any:
    """The attributes are a table, so that the weight is chosen and read as any other."""
    names = list(dict.fromkeys(name for edge in edges for name in edge.attributes))
    if len(names) > MOST_COLUMNS:
        raise file.error(f"the edges have more than {MOST_COLUMNS:,} attributes")
    wanted = {*field.usual, plain_name(str(field.given))}
    if not names and field.given is None:
        return None

    def table_of(names: list[str], edges: list[Edge], absent: str) -> Table:
        texts = ([str(edge.attributes.get(name, absent)) for edge in edges] for name in names)
        columns = [
            pa.chunked_array([[cell.encode(errors="replace") for cell in text]], pa.string())
            for text in texts
        ]
        return Table(file, names, columns, place_of, FIXED)

    if not any(plain_name(name) in wanted for name in names) and field.given is not None:
        raise file.error(
            f"no edge has the attribute {field.given!r}; they have {listed(names) or 'none'}"
        )
    (column,), _ = choose_columns(table_of(names, edges[:_SAMPLE], ""), [field])
    if column is None:
        return None
    if (bare := first_true([names[column] not in edge.attributes for edge in edges])) is not None:
        file.notice(f"edges without {names[column]!r} weigh 1, as edge {bare + 1} does")
    return cells.numbers(table_of([names[column]], edges, "1"), 0)
