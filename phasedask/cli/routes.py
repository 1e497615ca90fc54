"""`phasedask routes`."""

from typing import Any

import click

import phasedask as ph
from phasedask.cli.graphs import graph_job_options, labels_of, vertices_of
from phasedask.cli.job import Job
from phasedask.cli.options import column_option


@click.command(short_help="The distance of each of many trips.")
@click.option("--trips", metavar="FILE", required=True, help="A table with a row for each trip.")
@column_option("--origin", help="The column of that table where each trip starts.")
@column_option("--destination", help="The column where each trip ends.")
@click.option("--cutoff", type=float, help="Give up on trips that are longer than this.")
@click.option("--paths", is_flag=True, help="Add each trip's path to -o.")
@graph_job_options
def routes(
    job: Job, graph: "ph.Graph", trips: str, origin: str, destination: str, **options: Any
) -> None:
    """Find the distance of each trip through the graph in FILE.

    -o writes the table of trips again, with a distance in each row: inf if there is no route.

    \b
    Example:
      phasedask routes roads.csv --weight km --trips rides.csv -o distances.csv
    """
    from phasedask.io.files import read_file
    from phasedask.io.trips import read_trips, trip_fields

    file, fields = read_file(trips, job.max_bytes), trip_fields(origin, destination)
    vertices = vertices_of(graph, of_all=False)
    records = read_trips(file, fields, vertices.names, job.encoding)
    texts = (vertices.respelled([*map(str, column.tolist())]) for column in records.fields)
    ends = [labels_of(column, graph) for column in texts]
    with records.located():
        result = ph.routes(graph, *ends, **options, runner=job.runner)
    count = len(result.distances)
    job.finish(
        f"Found a route for {result.reached:,} of {count:,} trips.",
        {"trips": count, "reached": result.reached},
        result,
        None if job.on_workers else records,
    )
