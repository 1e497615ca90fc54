"""Time the reading of edge lists beside pyarrow's own reader.

python benchmarks/parsing.py [--quick]

"Parse" is all that `read_graph` does before it builds the graph: from the file's name to checked
NumPy arrays of ends and weights. pyarrow is told the separator and the header, and stops at its own
table.
"""

import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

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


def check(path: Path, columns: list[Any]) -> None:
    edges = parse(path)
    ends = [edges.sources, edges.targets]
    found = [
        *(ends if edges.labels is None else [edges.labels[own] for own in ends]),
        edges.weights,
    ]
    if not all(pa.array(own) == column for own, column in zip(found, columns, strict=False)):
        raise click.ClickException("the edges that were read are not those that were written")


def medians(calls: list[Callable[[], object]], repeats: int) -> list[float]:
    """The calls take turns, so that a busy moment slows them all. The first turn is not counted."""
    seconds: list[list[float]] = [[] for _ in calls]
    for _ in range(1 + repeats):
        for own, call in zip(seconds, calls, strict=True):
            began = time.perf_counter()
            call()
            own.append(time.perf_counter() - began)
    return [statistics.median(own[1:]) for own in seconds]


@click.command(help=__doc__)
@click.option("--quick", is_flag=True, help="Small files, which only check the answers.")
def main(quick: bool) -> None:
    lines, repeats = (10_000, 1) if quick else (10_000_000, 5)
    print(f"| {lines:,} lines | Size | pyarrow | Parse | Ratio | `read_graph` | Ratio |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.txt")
        for name, style in STYLES.items():
            check(path, write(path, style, lines))
            calls = [partial(call, path) for call in (parse, ph.read_graph)]
            arrow, *ours = medians([partial(by_pyarrow, path, style), *calls], repeats)
            cells = " | ".join(f"{own:.2f} s | {own / arrow:.1f}" for own in ours)
            size = path.stat().st_size / 1e6
            print(f"| {name} | {size:.0f} MB | {arrow:.2f} s | {cells} |", flush=True)


if __name__ == "__main__":
    main()
