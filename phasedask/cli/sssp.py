"""`phasedask sssp`."""

import re
from typing import Any

import click

import phasedask as ph
from phasedask.cli.job import Job, job_options


def _delta(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    if text is None or text == "min_weight":
        return text
    try:
        return float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither a number nor min_weight") from None


@click.command(short_help="Shortest paths in a graph.")
@click.option(
    "--source",
    "sources",
    metavar="LABEL",
    required=True,
    multiple=True,
    help="The vertex to start from. Repeat it to start from several.",
)
@click.option("--cutoff", type=float, help="Leave out vertices that are farther than this.")
@click.option("--predecessors", is_flag=True, help="Add predecessors and nearest sources to -o.")
@click.option(
    "--delta",
    metavar="NUMBER|min_weight",
    callback=_delta,
    help="Settle windows of this width. The default needs no tuning, and is faster.",
)
@click.option("--directed/--undirected", default=None, help="Overrule what the file says.")
@click.option("--from", "tail", metavar="COLUMN", help="The column where each edge starts.")
@click.option("--to", "head", metavar="COLUMN", help="The column where each edge ends.")
@click.option("--weight", metavar="COLUMN", help="The column of weights.")
@click.option("--format", type=click.Choice(["dimacs", "table", "npy"]), help="The kind of file.")
@job_options
def sssp(
    job: Job,
    sources: tuple[str, ...],
    directed: bool | None,
    tail: str | None,
    head: str | None,
    weight: str | None,
    format: Any,
    **options: Any,
) -> None:
    """Find the distance from a source to every vertex of the graph in FILE.

    FILE is DIMACS (.gr), an edge list, a CSV or TSV table, or a .npy array of edges. It may be
    compressed, or - for standard input.

    \b
    Example:
      phasedask sssp roads.csv --source Harbour --weight km --undirected -o distances.csv
    """
    graph = ph.read_graph(
        job.file,
        format=format,
        directed=directed,
        source=tail,
        target=head,
        weight=weight,
        header=job.header,
        decimal=job.decimal,
        encoding=job.encoding,
    )
    labels = [_label(text, graph) for text in sources]
    options.update({"source": labels[0]} if len(labels) == 1 else {"sources": labels})
    with job.runner() as runner:
        result = ph.shortest_paths(graph, **options, runner=runner)
    job.finish(
        f"Reached {result.reached:,} of {graph.n_nodes:,} vertices. "
        f"The farthest is at {result.max_distance:,.12g}.",
        {"reached": result.reached, "max_distance": result.max_distance},
        result.trace,
        lambda: list(result.to_pandas().reset_index().items()),
    )


def _label(text: str, graph: "ph.Graph") -> int | str:
    numbered = graph.n_nodes > 0 and not isinstance(graph.nodes[0], str)
    return int(text) if numbered and re.fullmatch(r"-?\d{1,20}", text) else text
