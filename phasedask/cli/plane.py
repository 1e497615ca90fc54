"""`phasedask delaunay` and `phasedask hull`."""

import functools
from collections.abc import Callable
from typing import Any

import click

import phasedask as ph
from phasedask.cli.job import Job, job_options
from phasedask.cli.options import column_option, whole_number


def _points_options(command: Callable[[Job, Callable[..., Any]], None]) -> Callable[..., None]:
    """The subcommand gets its `Job`, and a function that runs an algorithm on the points."""

    @column_option("--x", help="The column of x: its name, or its number from 1.")
    @column_option("--y", help="The column of y.")
    @click.option(
        "--method",
        type=click.Choice(["auto", "incremental"]),
        default="auto",
        help="incremental is the randomised incremental algorithm, and slower.",
    )
    @click.option(
        "--seed", type=whole_number, default="0", metavar="N", help="For that method's order."
    )
    @job_options
    @functools.wraps(command)
    def run(job: Job, x: str | None, y: str | None, **options: Any) -> None:
        import pandas as pd

        from phasedask.inputs.axes import LONGITUDES, is_called
        from phasedask.io.places import coordinate_fields, point_table
        from phasedask.io.records import from_table

        fields = coordinate_fields(x, y)
        if job.on_workers:
            records = job.partitions(fields)
            points = records.columns[names := [field.name for field in records.fields]]
        else:
            records = from_table(point_table(job.read(), fields, job.dialect), fields)
            points, names = pd.DataFrame(dict(enumerate(records.fields))), [*records.names]
        # The options have settled which is which, whatever the file calls them.
        points.columns = ["lon", "lat"] if is_called(names[0], LONGITUDES) else ["x", "y"]
        with records.located():
            command(job, lambda algorithm: algorithm(points, **options, runner=job.runner))

    return run


@click.command(short_help="The Delaunay triangulation of points.")
@_points_options
def delaunay(job: Job, solve: Callable[..., Any]) -> None:
    """Triangulate the points in FILE, a table with the columns x and y, WKT, GeoJSON or TSPLIB.

    -o writes the corners of each triangle, as the numbers of their records from 0.

    \b
    Example:
      phasedask delaunay survey.csv --x easting --y northing -o triangles.csv
    """
    mesh = solve(ph.delaunay)
    totals = {"triangles": len(mesh.simplices), "points": len(mesh.points)}
    job.finish(
        "There are {triangles:,} triangles among {points:,} points.".format(**totals), totals, mesh
    )


@click.command(short_help="The convex hull of points.")
@_points_options
def hull(job: Job, solve: Callable[..., Any]) -> None:
    """Find the convex polygon around the points in FILE.

    FILE is a table with the columns x and y, or WKT, GeoJSON or TSPLIB.

    \b
    Example:
      phasedask hull survey.csv -o corners.csv
    """
    found = solve(ph.convex_hull)
    totals = {"corners": len(found.vertices), "area": found.area, "perimeter": found.perimeter}
    sentence = (
        "The hull has {corners:,} corners, area {area:,.12g} and perimeter {perimeter:,.12g}."
    )
    job.finish(sentence.format(**totals), totals, found)
