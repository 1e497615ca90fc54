"""Matrix Market's coordinate format: a banner, `ROWS COLUMNS ENTRIES`, and `I J [VALUE]` lines.

SciPy's reader is not used, since it reads 1,5 as 1 and passes over what follows on a line.
"""

import re

import numpy as np

from phasedask.io import cells
from phasedask.io.edges import EdgeList, check_vertices, mirrored, positions
from phasedask.io.files import File, miscounted
from phasedask.io.layout import Layout
from phasedask.io.rows import parse_rows
from phasedask.io.sample import SPACES
from phasedask.io.text import after_lines, line_at

_BANNER = re.compile(rb"(?i)\s*+%%?MatrixMarket\b(.*)(?:\s|%.*)*+")  # and the comments after it
_SIZE = re.compile(rb"(\d{1,30})[ \t]+(\d{1,30})[ \t]+(\d{1,30})[ \t]*(?=\n|$)")
_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
_SYMMETRIES = ("general", "symmetric", "hermitian", "skew-symmetric")
_OVERRULE = "if that line is missing, --format table reads the rows as edges"
_EXPECTED = "'%%MatrixMarket matrix coordinate real|integer|pattern general|symmetric'"


def is_matrix_market(text: bytes) -> bool:
    return _BANNER.match(text) is not None


def read_matrix_market(file: File, text: bytes, directed: bool | None) -> EdgeList:
    """Each stored entry is an edge, even if it is 0. Vertices count from 1, as in the file."""
    banner = _BANNER.match(text)
    if banner is None:
        raise file.error(f"expected the line {_EXPECTED}", 1)
    field, symmetry = _kind(
        file, banner[1].decode().lower().split(), line_at(text, banner.start(1))
    )
    line, size = line_at(text, banner.end()), _SIZE.match(text, banner.end())
    if size is None:
        raise file.error(f"expected the line 'ROWS COLUMNS ENTRIES'; {_OVERRULE}", line)
    vertices, columns, promised = map(int, size.groups())
    if vertices != columns:
        problem = f"a graph's matrix is square, but this is {vertices} by {columns}"
        raise file.error(f"{problem}; {_OVERRULE}", line)
    check_vertices(file, vertices, line)

    names = ["row", "column"] if field == "pattern" else ["row", "column", "value"]
    layout = Layout(SPACES, len(names), names, line)
    table = parse_rows(file, layout, after_lines(text, line), comments=True, keep_text=False)
    if len(table) != promised:
        raise file.error(miscounted(promised, len(table), "entries"), line)
    edges = EdgeList(
        range(1, vertices + 1),
        positions(table, 0, vertices),
        positions(table, 1, vertices),
        None if field == "pattern" else cells.numbers(table, 2),
        symmetry in ("general", "skew-symmetric") if directed is None else directed,
        table.place_of,
    )
    if field in ("real", "double") and edges.weights is not None:
        edges = edges._replace(weights=edges.weights.astype(np.float64, copy=False))
    if symmetry == "skew-symmetric":
        return mirrored(edges, sign=-1)
    return mirrored(edges) if symmetry != "general" and edges.directed else edges


def _kind(file: File, words: list[str], line: int) -> tuple[str, str]:
    """The banner's field and symmetry."""
    if "complex" in words:
        raise file.error("a graph's weights are real, but this matrix is complex", line)
    if "array" in words:
        raise file.error(
            "a dense array does not say which edges exist; expected 'coordinate'", line
        )
    match words:
        case ["matrix", "coordinate", field, symmetry] if field in _FIELDS:
            if symmetry in _SYMMETRIES:
                return field, symmetry
    raise file.error(f"expected the line {_EXPECTED}", line)
