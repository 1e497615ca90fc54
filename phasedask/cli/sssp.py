"""`phasedask sssp`."""

import unicodedata
from typing import Any

import click

import phasedask as ph
from phasedask.cli.graphs import labels_of, map_job_options
from phasedask.cli.job import Job


def _delta(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    if text is None or text == "min_weight":
        return text
    try:
        return float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither a number nor min_weight") from None


def _as_in_file(text: str, graph: "ph.Graph") -> str:
    """A keyboard and a file may differ in whether an accent is a character of its own."""
    from phasedask.graph.coding import label_vector
    from phasedask.graph.graph import open_graph

    if text.isascii():
        return text
    spellings = [text, unicodedata.normalize("NFC", text), unicodedata.normalize("NFD", text)]
    # `in graph.nodes` would fetch a Dask array's labels one at a time.
    is_known = open_graph(graph, None).labels.find(label_vector(spellings, "--source")) >= 0
    return spellings[is_known.argmax()]


@click.command(short_help="Shortest paths in a graph.")
@click.option(
    "--source",
    "sources",
    metavar="LABEL",
    required=True,
    multiple=True,
    help="The vertex to start from. Repeat it to start from several.",
)
@click.option(
    "--target",
    "targets",
    metavar="LABEL",
    multiple=True,
    help="Print the route to this vertex, and search no farther. It may be repeated.",
)
@click.option("--cutoff", type=float, help="Leave out vertices that are farther than this.")
@click.option("--predecessors", is_flag=True, help="Add predecessors and nearest sources to -o.")
@click.option(
    "--delta",
    metavar="NUMBER|min_weight",
    callback=_delta,
    help="Settle windows of this width. The default needs no tuning, and is faster.",
)
@map_job_options
def sssp(
    job: Job, graph: "ph.Graph", sources: tuple[str, ...], targets: tuple[str, ...], **options: Any
) -> None:
    """Find the distance from a source to every vertex of the graph in FILE.

    FILE is a table of edges (CSV, TSV, plain columns, Parquet, Feather or .npy), or has one of the
    formats under --format. It may be compressed, or - for standard input.

    \b
    Examples:
      phasedask sssp roads.csv --source Harbour --weight km --undirected -o distances.csv
      phasedask sssp roads.csv --source Harbour --target Airport --weight km
    """
    labels, ends = (
        labels_of([_as_in_file(text, graph) for text in names], graph)
        for names in (sources, targets)
    )
    if ends:
        options |= {"targets": ends, "predecessors": True}
    options.update({"source": labels[0]} if len(labels) == 1 else {"sources": labels})
    result = ph.shortest_paths(graph, **options, runner=job.runner)
    totals: dict[str, Any] = {"reached": result.reached, "max_distance": result.max_distance}
    sentence = (
        f"Reached {result.reached:,} of {graph.n_nodes:,} vertices. "
        f"The farthest is at {result.max_distance:,.12g}."
    )
    if ends:
        totals["routes"] = [_route(result, end) for end in ends]
        sentence = "\n".join(map(_in_words, totals["routes"]))
    job.finish(sentence, totals, result)


def _route(result: "ph.ShortestPaths", target: Any) -> dict[str, Any]:
    path = result.path(target)
    return {"target": target, "distance": result.distance(target) if path else None, "path": path}


def _in_words(route: dict[str, Any]) -> str:
    if not route["path"]:
        return f"There is no route to {route['target']}."
    steps = " -> ".join(map(str, route["path"]))
    return f"The distance to {route['target']} is {route['distance']:,.12g}: {steps}"
