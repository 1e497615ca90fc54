"""The reading of edge lists beside pyarrow's own reader.

"Parse" is all that `read_graph` does before it builds the graph: from the file's name to checked
NumPy arrays of ends and weights. pyarrow is told the separator and the header, and stops at its own
table.
"""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from harness import Check, Options, medians, once, print_header, print_row, require

import phasedask as ph
from phasedask.io.edge_lists import edge_fields
from phasedask.io.edges import EdgeList
from phasedask.io.files import read_file
from phasedask.io.graphs import read_edges
from phasedask.io.table import Dialect


class Style(NamedTuple):
    top: str  # the lines above the edges
    separator: str
    weights: str | None
    prefix: str = ""  # of each label
    ending: bytes = b"\n"


STYLES = {
    "SNAP: pairs, tabs, comments": Style("# Directed graph\n# FromNodeId\tToNodeId\n", "\t", None),
    "Whole weights, spaces": Style("", " ", "whole"),
    "CSV, real weights": Style("source,target,weight\n", ",", "real"),
    "Whole weights, Windows line ends": Style("", " ", "whole", ending=b"\r\n"),
    "CSV, text labels": Style("source,target,weight\n", ",", "whole", prefix="v"),
}


def write(path: Path, style: Style, lines: int) -> list[Any]:
    """Save random edges among a tenth as many vertices, and return their columns."""
    rng = np.random.default_rng(0)
    columns = [pa.array(ends) for ends in rng.integers(0, lines // 10, (2, lines))]
    if style.prefix:
        columns = [
            pc.binary_join_element_wise(style.prefix, ends.cast(pa.string()), "")
            for ends in columns
        ]
    if style.weights:
        whole = style.weights == "whole"
        columns.append(pa.array(rng.integers(1, 1000, lines) if whole else rng.random(lines)))
    options = pyarrow.csv.WriteOptions(
        include_header=False, delimiter=style.separator, quoting_style="none"
    )
    table = pa.table(columns, names=list("uvw")[: len(columns)])
    pyarrow.csv.write_csv(table, body := pa.BufferOutputStream(), options)
    path.write_bytes((style.top.encode() + body.getvalue()).replace(b"\n", style.ending))
    return columns


def by_pyarrow(path: Path, style: Style) -> Any:
    rows = pyarrow.csv.ReadOptions(skip_rows=style.top.count("\n"), autogenerate_column_names=True)
    return pyarrow.csv.read_csv(path, rows, pyarrow.csv.ParseOptions(delimiter=style.separator))


def parse(path: Path) -> EdgeList:
    return read_edges(read_file(path), None, edge_fields(None, None, None, True), Dialect(), None)


def check_edges(columns: list[Any], edges: EdgeList) -> None:
    ends = [edges.sources, edges.targets]
    found = [
        *(ends if edges.labels is None else [edges.labels[end] for end in ends]),
        edges.weights,
    ]
    require([pa.array(values) == column for values, column in zip(found, columns, strict=False)])


def check_table(columns: list[Any], table: Any) -> None:
    require(
        [
            read.combine_chunks() == column
            for read, column in zip(table.columns, columns, strict=True)
        ]
    )


def graph_check(columns: list[Any]) -> Check:
    """Its distinct vertices and edges are counted."""
    nodes = pc.count_distinct(pa.chunked_array(columns[:2])).as_py()
    edges = len(pa.table(columns[:2], names=["u", "v"]).group_by(["u", "v"]).aggregate([]))
    return lambda graph: require((graph.n_nodes, graph.n_edges) == (nodes, edges))


def run(options: Options) -> list[str]:
    lines = 10_000 if options.quick else 10_000_000
    print_header(f"{lines:,} lines", "Size", "pyarrow", "Parse", "Ratio", "`read_graph`", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.txt")
        for name, style in options.chosen(STYLES).items():
            columns = write(path, style, lines)
            calls = [
                partial(by_pyarrow, path, style),
                partial(parse, path),
                partial(ph.read_graph, path),
            ]
            checks = [partial(check, columns) for check in (check_table, check_edges)]
            checks.append(graph_check(columns))
            once(calls[-1], checks[-1])
            arrow, *ours = medians(calls, checks, options.repeats, budget=5)
            cells = (f"{our:.2f} s | {our / arrow:.1f}" for our in ours)
            print_row(name, f"{path.stat().st_size / 1e6:.0f} MB", f"{arrow:.2f} s", *cells)
    return []
