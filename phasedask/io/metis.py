"""METIS graphs: `N M [FMT [NCON]]`, and then a line of neighbours for each vertex from 1 to N.

FMT's three digits say whether a line begins with the vertex's size, whether NCON weights of the
vertex follow, and whether each neighbour is followed by the edge's weight. Only the last are kept.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasedask.errors import InputError
from phasedask.inputs.arrays import offsets
from phasedask.io import cells
from phasedask.io.edges import EdgeList, check_vertices, positions
from phasedask.io.files import File, miscounted
from phasedask.io.rows import FIXED
from phasedask.io.sample import first_lines
from phasedask.io.table import Table, first_true
from phasedask.io.text import after_lines, line_at
from phasedask.structures.jit import Array

_PREAMBLE = re.compile(rb"(?:\s|%.*)*+(.*)")
_HEADER = re.compile(rb"(\d{1,30})\s+(\d{1,30})(?:\s+0*([01]{1,3})(?:\s+(\d{1,9}))?)?\s*")
_OTHER_FORMAT = "for a list of edges, give --format edgelist"


class _Header(NamedTuple):
    line: int
    vertices: int
    edges: int
    leading: int  # numbers on each line before its neighbours
    step: int  # numbers for each neighbour


def might_be_metis(text: bytes) -> bool:
    """Whether a header stands over rows of uneven lengths, which no edge list has."""
    lines = [line.strip() for line in first_lines(text) if line.strip()]
    is_uneven = len({len(line.split()) for line in lines}) > 1
    return is_uneven and _HEADER.fullmatch(lines[0].encode()) is not None


def read_metis(file: File, text: bytes, directed: bool | None) -> EdgeList:
    """With `directed`, the arcs are as they are listed, and need not come in pairs."""
    header = _read_header(file, text)
    lines, numbers = _vertex_lines(file, text, header)
    words = pc.ascii_split_whitespace(pc.if_else(pc.equal(lines, ""), None, lines))
    counts = np.asarray(pc.list_value_length(words).fill_null(0), np.int64)
    degrees, spare = np.divmod(counts - header.leading, header.step)
    if (vertex := first_true((degrees < 0) | (spare != 0))) is not None:
        raise file.error(_bad_count(header, counts[vertex]), numbers[vertex])

    sources = np.repeat(np.arange(header.vertices, dtype=np.int32), degrees)
    # Arc k of the file has before it k steps, and the leading numbers of the lines up to its own.
    firsts = header.step * np.arange(len(sources)) + header.leading * (sources + np.int64(1))
    words = words.flatten()

    def column(name: str, where: Array, place_of: Callable[[int], str]) -> Table:
        return Table(file, [name], [pa.chunked_array([words.take(where)])], place_of, FIXED)

    def place_of(arc: int) -> str:
        return file.place(numbers[sources[arc]])

    if header.leading:  # they are not used, but a word among them shows that FMT is wrong
        where = (offsets(counts)[:-1, None] + np.arange(header.leading * bool(len(counts)))).ravel()
        unused = column("vertex weight", where, lambda i: file.place(numbers[i // header.leading]))
        cells.numbers(unused, 0)
    targets = positions(column("neighbour", firsts, place_of), 0, header.vertices)
    weights = cells.numbers(column("weight", firsts + 1, place_of), 0) if header.step > 1 else None
    arcs = EdgeList(range(1, header.vertices + 1), sources, targets, weights, True, place_of)
    if not directed:
        _check_pairs(arcs)
    edges = arcs if directed else _once(arcs)
    # A loop is listed once, and writers differ on whether it counts as one edge or as half.
    if header.edges not in (len(edges.sources), len(sources) / 2, np.sum(sources <= targets)):
        raise file.error(miscounted(header.edges, len(edges.sources), "edges"), header.line)
    return edges


def _read_header(file: File, text: bytes) -> _Header:
    first = _PREAMBLE.match(text)
    line = line_at(text, first.start(1) if first else 0)
    found = _HEADER.fullmatch(first[1] if first else b"")
    if found is None:
        expected = "the METIS line 'VERTICES EDGES [FMT [NCON]]', with an FMT such as 011"
        raise file.error(f"expected {expected}; {_OTHER_FORMAT}", line)
    check_vertices(file, int(found[1]), line)
    sizes, vertex_weights, edge_weights = map(int, (found[3] or b"").decode().zfill(3))
    constraints = int(found[4] or 0)
    if constraints and not vertex_weights:
        raise file.error(f"NCON is {constraints}, but FMT says that vertices have no weights", line)
    leading = sizes + (constraints or vertex_weights)
    return _Header(line, int(found[1]), int(found[2]), leading, 1 + edge_weights)


def _vertex_lines(file: File, text: bytes, header: _Header) -> tuple[Any, Array]:
    """Each vertex's line, trimmed, and its number in the file. A blank one has no neighbours."""
    body = pa.array([bytes(after_lines(text, header.line))], pa.large_string())
    lines = pc.ascii_trim_whitespace(pc.split_pattern(body, "\n").flatten())
    kept = np.flatnonzero(~np.asarray(pc.starts_with(lines, "%")))
    lines, numbers = lines.take(kept), kept + header.line + 1
    if len(lines) < header.vertices:
        found = len(lines) - text.endswith(b"\n")
        problem = miscounted(header.vertices, found, "lines of vertices")
        raise file.error(f"the file is cut off: {problem}", header.line)
    if (extra := first_true(pc.not_equal(lines[header.vertices :], ""))) is not None:
        problem = f"expected only {header.vertices:,} lines of vertices, counting blank ones"
        raise file.error(f"{problem}; {_OTHER_FORMAT}", numbers[header.vertices + extra])
    return lines[: header.vertices], numbers


def _bad_count(header: _Header, found: int) -> str:
    leading = f"{header.leading} numbers for the vertex and then " if header.leading else ""
    each = "pairs of a neighbour and a weight" if header.step > 1 else "its neighbours"
    return f"expected {leading}{each}, but found {found} numbers"


def _check_pairs(arcs: EdgeList) -> None:
    """Each edge must be listed at both of its ends, with the same weight."""
    low, high = np.minimum(arcs.sources, arcs.targets), np.maximum(arcs.sources, arcs.targets)
    keys = [low.astype(np.int64) << 32 | high]
    if arcs.weights is not None:
        keys.insert(0, arcs.weights.astype(np.float64))
    order = np.lexsort(keys)
    changes = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    firsts = np.flatnonzero(np.r_[len(order) > 0, changes])
    directions = np.sign(arcs.targets - arcs.sources)[order]
    if (lone := first_true(np.add.reduceat(directions, firsts) != 0)) is not None:
        arc = int(order[firsts[lone]])
        one, other = arcs.sources[arc] + 1, arcs.targets[arc] + 1
        alike = "as often" if arcs.weights is None else "as often and with the same weight"
        raise InputError(
            f"{arcs.place_of(arc)}: vertex {one} lists {other}, which does not list it {alike}; "
            "--directed reads arcs as they are listed"
        )


def _once(arcs: EdgeList) -> EdgeList:
    kept = np.flatnonzero(arcs.sources <= arcs.targets)
    return EdgeList(
        arcs.labels,
        arcs.sources[kept],
        arcs.targets[kept],
        None if arcs.weights is None else arcs.weights[kept],
        False,
        lambda edge: arcs.place_of(int(kept[edge])),
    )
