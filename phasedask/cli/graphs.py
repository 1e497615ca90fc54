"""What the subcommands on graphs share: the options that read one, and labels as they are typed."""

import functools
import re
from collections.abc import Callable
from typing import Any

import click

import phasedask as ph
from phasedask.cli.job import Job, job_options
from phasedask.cli.options import check_weighing, column_option, weight_options

_FORMATS = ["dimacs", "edgelist", "metis", "mtx", "npy", "npz", "parquet", "table"]

_OPTIONS: list[Callable[[Callable[..., None]], Any]] = [
    click.option("--directed/--undirected", default=None, help="Overrule what the file says."),
    column_option("--from", "tail", help="The column where each edge starts."),
    column_option("--to", "head", help="The column where each edge ends."),
    weight_options,
    click.option(
        "--format",
        type=click.Choice(_FORMATS),
        help="By default it follows from FILE's name and first lines.",
    ),
]


def graph_job_options(command: Callable[..., None]) -> Callable[..., None]:
    """Like `job_options`, but the subcommand also gets the graph in FILE, after its `Job`."""

    @functools.wraps(command)
    def run(job: Job, tail: str | None, head: str | None, **options: Any) -> None:
        weight, unweighted = options.pop("weight"), options.pop("unweighted")
        check_weighing(weight, unweighted)
        graph = ph.read_graph(
            job.file,
            format=options.pop("format"),
            directed=options.pop("directed"),
            source=tail,
            target=head,
            weight=False if unweighted else weight,
            header=job.header,
            decimal=job.decimal,
            encoding=job.encoding,
            max_bytes=job.max_bytes,
        )
        command(job, graph, **options)

    for option in reversed(_OPTIONS):
        option(run)
    return job_options(run)


def label_of(text: str, graph: "ph.Graph") -> int | str:
    numbered = graph.n_nodes > 0 and not isinstance(graph.nodes[0], str)
    return int(text) if numbered and re.fullmatch(r"-?\d{1,20}", text) else text


def rows_of(result: Any) -> Callable[[], list[tuple[str, Any]]]:
    """The columns that `-o` writes."""
    return lambda: list(result.to_pandas().reset_index().items())
