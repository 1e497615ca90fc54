"""Graphs from files."""

import contextlib
import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Integral
from typing import Literal, get_args

from phasedask.errors import InputError
from phasedask.graph.edges import from_labels, from_positions
from phasedask.graph.graph import Graph
from phasedask.graph.labels import Labels
from phasedask.inputs import checks
from phasedask.io.by_networkx import declared_encoding, read_by_networkx
from phasedask.io.columns import Field
from phasedask.io.dimacs import is_dimacs, read_dimacs
from phasedask.io.edge_lists import edge_fields, edges_in, read_edge_list
from phasedask.io.edges import EdgeList
from phasedask.io.feather import feather_table, is_feather
from phasedask.io.files import File, read_file
from phasedask.io.matrix_market import is_matrix_market, read_matrix_market
from phasedask.io.metis import might_be_metis, read_metis
from phasedask.io.npy import is_npy, npy_table
from phasedask.io.npz import is_npz, read_npz
from phasedask.io.other_formats import refuse_other_suffix
from phasedask.io.pajek import read_pajek
from phasedask.io.parquet import is_parquet, parquet_table
from phasedask.io.reader import text_table
from phasedask.io.saved import Parts, is_saved, is_saved_folder, open_file
from phasedask.io.sif import read_sif
from phasedask.io.table import Dialect
from phasedask.io.text import opening, plain_line_ends, utf8_of
from phasedask.io.tntp import read_tntp

Format = Literal[
    "dimacs",
    "edgelist",
    "feather",
    "gexf",
    "gml",
    "graphml",
    "json",
    "metis",
    "mtx",
    "npy",
    "npz",
    "pajek",
    "parquet",
    "sif",
    "table",
    "tntp",
]

_BY_SUFFIX = {
    **{
        f".{name}": name
        for name in ("gexf", "gml", "graphml", "json", "metis", "mtx", "sif", "tntp")
    },
    **{".gr": "dimacs", ".col": "dimacs", ".graph": "metis", ".paj": "pajek"},
}
_BY_OPENING = {
    "graphml": rb"(?s)\s*(<[?!].{0,9999}?)?<graphml\b",
    "gexf": rb"(?s)\s*(<[?!].{0,9999}?)?<gexf\b",
    "gml": rb"(?:\s|(?:#|Creator\b|Version\b).*)*+graph\s*\[",
    "json": rb'\s*\{\s*"(directed|multigraph|graph|nodes|links|edges)"\s*:',
    "pajek": rb"(?i)(?:\s|%.*)*+\*(network|vertices)\s",
    "tntp": rb"(?i)(?:\s|~.*)*+<NUMBER OF (ZONES|NODES|LINKS)>",
}
_WITH_COUNTS = {"dimacs": read_dimacs, "metis": read_metis, "mtx": read_matrix_market}
_WITH_FIELDS: dict[str, Callable[..., EdgeList]] = {
    **{name: partial(read_by_networkx, name) for name in ("gexf", "gml", "graphml", "json")},
    **{"pajek": read_pajek, "sif": read_sif, "tntp": read_tntp},
}


def read_graph(
    path: str | os.PathLike[str],
    *,
    format: Format | None = None,
    directed: bool | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    weight: str | int | Literal[False] | None = None,
    header: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    max_bytes: int | None = None,
) -> Graph:
    """Read a graph from a table of edges, or from a file in one of a dozen formats for graphs.

    Parameters
    ----------
    path
        A file, which may be compressed with gzip, bzip2, xz or Zstandard, or a folder of Parquet
        parts, or what `Graph.save` wrote. "-" is standard input.
    format
        By default it follows from the file's name and first lines. "edgelist" and "table" both
        cover CSV, TSV and plain columns, but only the first heeds the comments of SNAP and KONECT.
    directed
        By default a graph is directed unless its file says otherwise.
    source, target, weight
        Columns of a table, by name or by number from 1. By default the ends have names such as
        "from" and "to", or else are the first two columns that are no id. The weight is the column
        named "weight", or the third of a table with no header. In any format, `weight=False` makes
        each weigh 1. Where edges have attributes, as in GraphML, `weight` names one.
    header, decimal, encoding
        Whether a table has a header, its decimal mark and its text encoding, for a file that does
        not show them.
    max_bytes
        The most that the file may hold or unpack to. By default an eighth of the memory.

    Returns
    -------
    Graph
        Its vertices have the labels that the file gives them.

    Raises
    ------
    InputError
        With the file, the line and what was expected.

    Warns
    -----
    InputNotice
        If a part of the file was left out, or had to be guessed.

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
        checks.choice(format, "format", get_args(Format))
    weighted = weight is not False
    columns = {"source": source, "target": target, "weight": weight if weighted else None}
    for name, column in columns.items():
        if isinstance(column, bool) or not isinstance(column, str | Integral | None):
            raise InputError(f"{name} must be a column's name or its number from 1, not {column!r}")
    fields = edge_fields(**columns, weighted=weighted)
    if is_saved_folder(path):
        _refuse_columns(File(str(path), "", 0), fields)
        return Graph(Parts(path, directed, weighted, max_bytes))
    if is_saved((file := read_file(path, max_bytes)).content):
        _refuse_columns(file, fields)
        return Graph(open_file(file, directed, weighted))
    edges = read_edges(file, format, fields, dialect, directed)
    del file
    rest = edges.sources, edges.targets, edges.weights if weighted else None, edges.directed
    if edges.labels is None:
        return Graph(from_labels(*rest, place=edges.place_of))
    return Graph(from_positions(Labels(edges.labels), *rest, edges.place_of))


def read_edges(
    file: File, format: str | None, fields: Sequence[Field], dialect: Dialect, directed: bool | None
) -> EdgeList:
    """The edges as the file lists them."""
    format = format or _binary_format(file)
    if format == "parquet":
        return edges_in(parquet_table(file, dialect), fields, directed)
    if format == "feather":
        return edges_in(feather_table(file, dialect), fields, directed)
    if format == "npy":
        return _from_array(file, fields, dialect, directed)
    if format == "npz":
        _refuse_columns(file, fields)
        return read_npz(file, directed)
    if format is None:
        refuse_other_suffix(file)
    text = utf8_of(file, dialect.encoding or declared_encoding(file))
    format = format or _text_format(file, opening(text))
    if format is None and might_be_metis(text) and all(field.given is None for field in fields):
        with contextlib.suppress(InputError):  # then it is more likely a damaged edge list
            return read_metis(file, plain_line_ends(text), directed)
    if format is None or format == "edgelist":
        return read_edge_list(file, text, fields, dialect, directed)
    if format == "table":
        table = text_table(file, text, fields, dialect, keep_text=False)
        return edges_in(table, fields, directed)
    if format in _WITH_FIELDS:
        return _WITH_FIELDS[format](file, plain_line_ends(text), fields, directed)
    _refuse_columns(file, fields)
    return _WITH_COUNTS[format](file, plain_line_ends(text), directed)


def _binary_format(file: File) -> str | None:
    tests = {"parquet": is_parquet, "feather": is_feather, "npy": is_npy, "npz": is_npz}
    return next((name for name, fits in tests.items() if fits(file)), None)


def _text_format(file: File, text: bytes) -> str | None:
    if is_matrix_market(text):
        return "mtx"
    shown = (name for name, pattern in _BY_OPENING.items() if re.match(pattern, text))
    return "dimacs" if is_dimacs(text) else next(shown, _BY_SUFFIX.get(file.suffix))


def _refuse_columns(file: File, fields: Sequence[Field]) -> None:
    for field in fields:
        if field.given is not None:
            raise file.error(f"only a table has columns to choose from with {field.option}")


def _from_array(
    file: File, fields: Sequence[Field], dialect: Dialect, directed: bool | None
) -> EdgeList:
    table = npy_table(file, dialect)
    # An adjacency matrix, or two long rows of ends, would pass for other edges.
    if len(table.columns) > len(fields) and all(field.given is None for field in fields):
        shape = len(table), len(table.columns)
        raise file.error(f"expected rows of (from, to) or (from, to, weight), not shape {shape}")
    return edges_in(table, fields, directed)
