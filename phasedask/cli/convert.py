"""`phasedask convert`."""

import json
from pathlib import Path

import click

import phasedask as ph
from phasedask.cli.graphs import graph_job_options
from phasedask.cli.job import Job


@click.command(short_help="Save a graph so that it opens at once.")
@graph_job_options
@click.argument("out", metavar="OUT.arrow", type=click.Path(path_type=Path))
def convert(job: Job, graph: "ph.Graph", out: Path) -> None:
    """Save the graph in FILE as OUT.arrow, which every command then opens with no parsing.

    With --on-workers, OUT.arrow is a new folder of parts.

    \b
    Example:
      phasedask convert roads.csv roads.arrow --weight km --undirected
    """
    if job.output or job.report:
        raise click.UsageError("convert writes only OUT.arrow, and takes no -o or --report")
    graph.save(out)
    totals = json.dumps({"nodes": graph.n_nodes})
    click.echo(totals if job.as_json else f"Saved a graph of {graph.n_nodes:,} vertices as {out}.")
