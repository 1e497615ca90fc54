"""DIMACS graphs: `p sp N M` and arcs `a U V W` (.gr), or `p edge N M` and `e U V` (.col)."""

import re

import pyarrow.compute as pc

from phasedask.io import cells
from phasedask.io.edges import EdgeList, check_vertices, positions
from phasedask.io.files import File, miscounted
from phasedask.io.layout import Layout
from phasedask.io.rows import parse_rows
from phasedask.io.sample import SPACES
from phasedask.io.table import first_true
from phasedask.io.text import line_at

_COMMENT = re.compile(rb"(?m)^[ \t]*[cn]\b.*")
_VERTEX = re.compile(rb"(?m)^[ \t]*n\b")
_PREAMBLE = re.compile(rb"(?:\s|c\b.*)*+")
_PROBLEM = re.compile(rb"p[ \t]+(sp|edges?|col)[ \t]+(\d{1,30})[ \t]+(\d{1,30})[ \t]*(?=\n|$)")


def is_dimacs(text: bytes) -> bool:
    return _PROBLEM.match(text, _after_comments(text)) is not None


def read_dimacs(file: File, text: bytes, directed: bool | None) -> EdgeList:
    start = _after_comments(text)
    line, problem = line_at(text, start), _PROBLEM.match(text, start)
    if problem is None:
        raise file.error("expected the line 'p sp VERTICES ARCS' or 'p edge VERTICES EDGES'", line)
    has_arcs, vertices, promised = problem[1] == b"sp", int(problem[2]), int(problem[3])
    check_vertices(file, vertices, line)

    letter, names = ("a", ["from", "to", "weight"]) if has_arcs else ("e", ["from", "to"])
    layout = Layout(SPACES, 1 + len(names), ["kind", *names], line - 1)
    # Comments mostly stand near the top, and searching all lines for them is slow.
    stop = text.find(b"\n", max(text.rfind(b"c"), text.rfind(b"n"), problem.end())) + 1 or len(text)
    if _VERTEX.search(text, problem.end(), stop):
        file.notice("left out the lines that begin with 'n', which describe vertices")
    table = parse_rows(file, layout, _COMMENT.sub(b"", text[problem.end() : stop]) + text[stop:])
    if (row := first_true(pc.not_equal(table.columns[0], letter))) is not None:
        raise table.error(0, row, f"but each line begins with {letter!r}")
    # Colouring files count an edge once or twice, whichever way they list it.
    if len(table) != promised and (has_arcs or len(table) != 2 * promised):
        raise file.error(miscounted(promised, len(table), "edges"), line)
    return EdgeList(
        range(1, vertices + 1),
        positions(table, 1, vertices),
        positions(table, 2, vertices),
        cells.numbers(table, 3) if has_arcs else None,
        has_arcs if directed is None else directed,
        table.place_of,
    )


def _after_comments(text: bytes) -> int:
    preamble = _PREAMBLE.match(text)
    return preamble.end() if preamble else 0
