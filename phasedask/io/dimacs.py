"""DIMACS graphs: `p sp N M` and arcs `a U V W` (.gr), or `p edge N M` and `e U V` (.col)."""

import re

import numpy as np
import psutil
import pyarrow.compute as pc

from phasedask.arrays import MOST_OBJECTS
from phasedask.graph.edges import Edges, from_positions
from phasedask.graph.labels import Labels
from phasedask.io import cells
from phasedask.io.files import File
from phasedask.io.layout import SPACES, Layout
from phasedask.io.table import Table, first_true, parse_rows
from phasedask.structures.jit import Array

_COMMENT = re.compile(rb"(?m)^[ \t]*c\b.*")
_PROBLEM = re.compile(rb"\s*p[ \t]+(sp|edges?|col)[ \t]+(\d{1,30})[ \t]+(\d{1,30})[ \t]*(?=\n|$)")
_BYTES_PER_VERTEX = 32  # that any run needs


def is_dimacs(text: bytes) -> bool:
    return _PROBLEM.match(_COMMENT.sub(b"", text[: 1 << 16])) is not None


def read_dimacs(file: File, text: bytes, directed: bool | None) -> Edges:
    text = _COMMENT.sub(b"", text)
    line = text.count(b"\n", 0, len(text) - len(text.lstrip())) + 1
    problem = _PROBLEM.match(text)
    if problem is None:
        raise file.error("expected the line 'p sp VERTICES ARCS' or 'p edge VERTICES EDGES'", line)
    has_arcs, vertices, promised = problem[1] == b"sp", int(problem[2]), int(problem[3])
    most = min(MOST_OBJECTS, psutil.virtual_memory().total // _BYTES_PER_VERTEX)
    if vertices > most:
        raise file.error(f"{vertices:,} vertices are more than the {most:,} that fit here", line)

    letter, names = ("a", ["from", "to", "weight"]) if has_arcs else ("e", ["from", "to"])
    layout = Layout(SPACES, 1 + len(names), ["kind", *names], line - 1)
    table = parse_rows(file, layout, text[problem.end() :], ".")
    if (row := first_true(pc.not_equal(table.columns[0], letter))) is not None:
        raise file.error(f"expected a line that begins with {letter!r}", table.line_of(row))
    found = len(table.columns[0])
    # Colouring files count an edge once or twice, whichever way they list it.
    if found != promised and (has_arcs or found != 2 * promised):
        raise file.error(f"{promised:,} edges are promised, but the file holds {found:,}", line)
    return from_positions(
        Labels(range(1, vertices + 1)),
        _positions(table, 1, vertices),
        _positions(table, 2, vertices),
        cells.numbers(table, 3) if has_arcs else None,
        has_arcs if directed is None else directed,
        table.place_of,
    )


def _positions(table: Table, column: int, vertices: int) -> Array:
    ends = cells.numbers(table, column)
    with np.errstate(invalid="ignore"):
        row = first_true((ends < 1) | (ends > vertices) | (ends % 1 != 0))
    if row is not None:
        raise table.error(column, row, f"which is not a vertex from 1 to {vertices}")
    return ends.astype(np.int32) - 1
