"""What the subcommands on graphs share: the options that read one, and labels as they are typed."""

import functools
import re
from collections.abc import Callable
from typing import Any

import click

import phasedask as ph
from phasedask.cli.job import Job, job_options

_OPTIONS = [
    click.option("--directed/--undirected", default=None, help="Overrule what the file says."),
    click.option("--from", "tail", metavar="COLUMN", help="The column where each edge starts."),
    click.option("--to", "head", metavar="COLUMN", help="The column where each edge ends."),
    click.option("--weight", metavar="COLUMN", help="The column of weights."),
    click.option(
        "--format", type=click.Choice(["dimacs", "table", "npy"]), help="The kind of file."
    ),
]


def graph_job_options(command: Callable[..., None]) -> Callable[..., None]:
    """Like `job_options`, but the subcommand also gets the graph in FILE, after its `Job`."""

    @functools.wraps(command)
    def run(job: Job, tail: str | None, head: str | None, **options: Any) -> None:
        reading = {name: options.pop(name) for name in ("format", "directed", "weight")}
        graph = ph.read_graph(
            job.file, source=tail, target=head, **reading, **job.dialect._asdict()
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
