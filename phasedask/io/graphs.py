"""Graphs from files."""

import os
import re
from typing import Literal

import numpy as np

from phasedask import checks
from phasedask.arrays import EXACT_INTEGERS
from phasedask.graph.edges import Edges, from_labels
from phasedask.graph.graph import Graph
from phasedask.io import cells
from phasedask.io.dimacs import is_dimacs, read_dimacs
from phasedask.io.files import File, read_file
from phasedask.io.layout import plain_name
from phasedask.io.npy import is_npy, read_npy
from phasedask.io.table import Dialect, Table, read_table

_SOURCES = ("source", "src", "from", "origin", "fromnodeid", "fromnode", "fromid", "sourceid", "u")
_TARGETS = (
    "target",
    "dst",
    "dest",
    "destination",
    "to",
    "tonodeid",
    "tonode",
    "toid",
    "targetid",
    "v",
)
# These would pass for edge lists, and give another graph.
_OTHER_FORMATS = {".mtx": "Matrix Market", ".graph": "METIS", ".metis": "METIS"}
# How SNAP and KONECT say it.
_UNDIRECTED = re.compile(rb"(?i)\s*(# undirected graph|% sym\b)")

Column = str | int | None


def read_graph(
    path: str | os.PathLike[str],
    *,
    format: Literal["dimacs", "table", "npy"] | None = None,
    directed: bool | None = None,
    source: Column = None,
    target: Column = None,
    weight: Column = None,
    header: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> Graph:
    """Read a graph from a DIMACS file, an edge list, a CSV or TSV table, or a .npy array.

    Parameters
    ----------
    path
        The file, which may be compressed with gzip, bzip2 or xz. "-" is standard input.
    format
        By default it follows from the file's name and first lines. "table" covers edge lists.
    directed
        By default a graph is directed unless its file says otherwise.
    source, target, weight
        Columns of a table, by name or by number from 1. By default the ends have names such as
        "from" and "to", or else are the first two columns. The weight is the column named "weight",
        or the third of a table with no header.
    header, decimal, encoding
        Whether a table has a header, its decimal mark and its text encoding, for a file that does
        not show them.

    Raises
    ------
    InputError
        With the file, the line and what was expected.

    Examples
    --------
    >>> import pathlib, tempfile, phasedask as ph
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "roads.csv")
    ...     _ = path.write_text("from,to,km\\nBern,Thun,28\\nThun,Spiez,11\\n")
    ...     ph.read_graph(path, weight="km", directed=False)
    Graph(3 nodes, 2 edges, undirected)
    """
    dialect = Dialect(header, decimal, encoding).checked()
    if directed is not None:
        directed = checks.flag(directed, "directed")
    if format is not None:
        checks.choice(format, "format", ["dimacs", "table", "npy"])
    file, columns = read_file(path), (source, target, weight)
    if format == "npy" or (format is None and is_npy(file)):
        _refuse_columns(file, columns)
        return Graph(_from_array(file, directed is not False))
    text = file.text(encoding)
    if format == "dimacs" or (
        format is None and (file.suffix in (".gr", ".col") or is_dimacs(text))
    ):
        _refuse_columns(file, columns)
        return Graph(read_dimacs(file, text, directed))
    other = (
        "Matrix Market" if text.startswith(b"%%MatrixMarket") else _OTHER_FORMATS.get(file.suffix)
    )
    if other and format is None:
        raise file.error(f"{other} files cannot be read; for an edge list, give --format table")
    known = [*_SOURCES, *_TARGETS, "weight", *(name for name in columns if isinstance(name, str))]
    table = read_table(file, text, dialect, 2, known)
    if directed is None:
        directed = _UNDIRECTED.match(text) is None
    return Graph(_from_table(table, *columns, directed))


def _refuse_columns(file: File, columns: tuple[Column, ...]) -> None:
    if any(column is not None for column in columns):
        raise file.error("only a table has columns to choose from")


def _from_table(
    table: Table, source: Column, target: Column, weight: Column, directed: bool
) -> Edges:
    chosen = [None if name is None else table.find(name) for name in (source, target, weight)]
    given = [column for column in chosen if column is not None]
    if len(set(given)) < len(given):
        raise table.file.error("the source, the target and the weight must be different columns")
    # A column without a name, such as the index that pandas writes, is never a default.
    free = [column for column, name in enumerate(table.names) if name and column not in given]
    for role, usual in enumerate([_SOURCES, _TARGETS, ("weight", "weights")]):
        found = [
            column for name in usual for column in free if plain_name(table.names[column]) == name
        ]
        if chosen[role] is None and found:
            chosen[role] = found[0]
            free.remove(found[0])
    for role in range(2):
        if chosen[role] is None and free:
            chosen[role] = free.pop(0)
    tail, head, weighed = chosen
    if weighed is None and free and not table.layout.names:
        if cells.is_words(table, free[0]):
            table.file.notice(f"column {free[0] + 1} holds no numbers, so every edge weighs 1")
        else:
            weighed = free.pop(0)
    if tail is None or head is None:
        raise table.file.error(
            "expected two columns, for the ends of each edge", table.layout.skipped + 1
        )
    unused = [repr(table.names[column]) for column in free if cells.is_numeric(table, column)]
    if unused and weight is None:
        table.file.notice(f"left out the numbers in {', '.join(unused)}; --weight chooses a column")
    u, v = cells.labels(table, (tail, head))
    weights = None if weighed is None else cells.numbers(table, weighed)
    return from_labels(u, v, weights, directed, place=table.place_of)


def _from_array(file: File, directed: bool) -> Edges:
    rows = read_npy(file)
    if rows.ndim != 2 or rows.shape[1] not in (2, 3) or rows.dtype.kind not in "iuf":
        found = f"{rows.dtype} of shape {rows.shape}"
        raise file.error(f"expected rows of numbers (from, to) or (from, to, weight), not {found}")
    ends = rows[:, :2]
    if rows.dtype.kind == "f":
        whole = (np.abs(ends, dtype=np.float64) <= EXACT_INTEGERS) & (np.floor(ends) == ends)
        if not whole.all():
            row = whole.all(axis=1).argmin()
            raise file.error(f"row {row} has the ends {ends[row].tolist()}, not whole numbers")
        ends = ends.astype(np.int64)
    weights = rows[:, 2] if rows.shape[1] == 3 else None
    return from_labels(
        ends[:, 0], ends[:, 1], weights, directed, place=lambda row: f"{file.name}, row {row}"
    )
