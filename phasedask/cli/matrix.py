"""`phasedask matrix`."""

from typing import Any

import click

import phasedask as ph
from phasedask.cli.graphs import graph_job_options, listed_vertices
from phasedask.cli.job import Job


@click.command(short_help="Distances between many places.")
@click.option("--origins", metavar="FILE", required=True, help="A label in each row.")
@click.option("--destinations", metavar="FILE", help="Likewise. The default is all vertices.")
@click.option("--cutoff", type=float, help="Leave out pairs that are farther apart than this.")
@graph_job_options
def matrix(
    job: Job, graph: "ph.Graph", origins: str, destinations: str | None, cutoff: float | None
) -> None:
    """Find the distance from each origin to each destination in the graph in FILE.

    -o writes a row for each pair that has a route.

    \b
    Example:
      phasedask matrix roads.csv --weight km --origins depots.txt --cutoff 15 -o near.csv
    """
    from phasedask.io.records import Records

    starts, ends = (
        option and listed_vertices(job, option, graph) for option in (origins, destinations)
    )
    options: dict[str, Any] = {"cutoff": cutoff, "sparse": cutoff is not None}
    result = ph.distance_matrix(graph, starts, ends, **options, runner=job.runner)
    rows, columns = result.distances.shape
    job.finish(
        f"Of {rows:,} origins by {columns:,} destinations, {result.reached:,} pairs have a route.",
        {"origins": rows, "destinations": columns, "reached": result.reached},
        result,
        None if job.on_workers else Records([], [], str),
    )
