"""Tables of edges, and what the comments of SNAP and KONECT say about theirs."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasedask.io import cells
from phasedask.io.columns import Field
from phasedask.io.edges import EdgeList, with_undirected
from phasedask.io.files import File, miscounted
from phasedask.io.labels import as_text, text_labels, whole_labels
from phasedask.io.reader import select, text_table
from phasedask.io.table import Dialect, Table, is_text, plain_name
from phasedask.io.text import line_at, opening
from phasedask.structures.jit import Array

_SOURCES = "source src from origin fromnodeid fromnode fromid sourceid sourcenode u"
_TARGETS = "target dst dest destination to tonodeid tonode toid targetid targetnode v"

_COMMENTS = re.compile(rb"(?:\s|[#%].*)*+")
_KONECT = re.compile(rb"\s*% *(?P<kind>sym|asym|bip)\b[ \t]*(?P<weights>\w*).*")
_KONECT_EDGES = re.compile(rb"\s*% *(\d{1,30})[ \t]+\d+[ \t]+\d+[ \t]*(?=\n|$)")
_SNAP_UNDIRECTED = re.compile(rb"(?im)^# *undirected graph")
_SNAP_EDGES = re.compile(rb"(?im)^# *nodes: *\d+,?[ \t]+edges: *(\d{1,30})[ \t]*$")
_WHOLE_AS_FLOAT = r"^\d+\.(0+|\d+e\+\d+)$"  # as pandas and numpy.savetxt may write one
_SAMPLE = 100
_OVERRULE = "--format table reads the rows as they are"


class _Preamble(NamedTuple):
    directed: bool
    bipartite: bool
    edges: re.Match[bytes] | None  # their number is its first group


def edge_fields(
    source: str | int | None, target: str | int | None, weight: str | int | None, weighted: bool
) -> list[Field]:
    return [
        Field("--from", source, tuple(_SOURCES.split()), "label"),
        Field("--to", target, tuple(_TARGETS.split()), "label"),
        Field("--weight", weight, ("weight", "weights") if weighted else (), required=False),
    ]


def read_edge_list(
    file: File, text: bytes, fields: Sequence[Field], dialect: Dialect, directed: bool | None
) -> EdgeList:
    """A text table, under comments that may say how to read it."""
    preamble = _read_preamble(file, opening(text))
    table = text_table(file, text, fields, dialect, keep_text=False)
    # More rows than promised are in order: some files list each edge in both directions.
    if preamble.edges and len(table) < int(preamble.edges[1]):
        problem = miscounted(int(preamble.edges[1]), len(table), "edges")
        line = line_at(opening(text), preamble.edges.start(1))
        raise file.error(f"the file is cut off: {problem}; {_OVERRULE}", line)
    directed = False if directed is None and not preamble.directed else directed
    return edges_in(_with_sides(table) if preamble.bipartite else table, fields, directed)


def edges_in(table: Table, fields: Sequence[Field], directed: bool | None) -> EdgeList:
    """By default they are directed, unless a column says otherwise, as Gephi's Type does."""
    both_ways = _undirected_rows(table) if directed is None else None
    table, (*chosen, weight) = select(table, fields)
    columns = [column for column in chosen if column is not None]
    labels, ends = None, whole_labels(table, columns)
    if ends is None:
        distinct, ends = text_labels(table, columns, "vertex")
        labels = np.asarray(distinct, object)
        if pc.all(pc.match_substring_regex(distinct[:_SAMPLE], _WHOLE_AS_FLOAT)).as_py():
            table.file.notice(f"the labels are text as it was typed, such as {labels[0]!r}")
    weights = None if weight is None else cells.numbers(table, weight)
    edges = EdgeList(labels, ends[0], ends[1], weights, directed is not False, table.place_of)
    return edges if both_ways is None else with_undirected(edges, both_ways[: len(table)])


def _undirected_rows(table: Table) -> Array | None:
    for column, name in enumerate(table.header or ()):
        if plain_name(name) in ("type", "edgetype") and is_text(table.cells(column, slice(0))):
            kinds = pc.utf8_lower(table.cells(column))
            if pc.all(
                pc.is_in(kinds, pa.array(["directed", "undirected", "mutual", ""], kinds.type))
            ).as_py():
                return np.asarray(pc.is_in(kinds, pa.array(["undirected", "mutual"], kinds.type)))
    return None


def _read_preamble(file: File, text: bytes) -> _Preamble:
    if konect := _KONECT.match(text):
        if konect["weights"] == b"dynamic":
            problem = "a dynamic network adds and removes edges, so it is not one graph"
            raise file.error(f"{problem}; {_OVERRULE}", line_at(text, konect.end()))
        edges = _KONECT_EDGES.match(text, konect.end())
        return _Preamble(konect["kind"] == b"asym", konect["kind"] == b"bip", edges)
    comments = match[0] if (match := _COMMENTS.match(text)) else b""
    return _Preamble(not _SNAP_UNDIRECTED.search(comments), False, _SNAP_EDGES.search(comments))


def _with_sides(table: Table) -> Table:
    """KONECT numbers each side of a bipartite graph from 1, so the same number is two vertices."""
    table.file.notice("the two sides of this bipartite graph are labelled L1, L2, ... and R1, ...")
    columns = list(table.columns)
    for column, side in zip(range(len(columns)), "LR", strict=False):
        prefix, nothing = (pa.scalar(text, pa.large_string()) for text in (side, ""))
        numbers = as_text(table, column, "vertex")
        columns[column] = pc.binary_join_element_wise(prefix, numbers, nothing)
    return replace(table, columns=columns, as_text=None)
