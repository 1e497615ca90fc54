"""`phasedask moles`."""

from typing import Any

import click

import phasedask as ph
from phasedask.cli.job import Job, job_options
from phasedask.cli.options import column_option, time_options, weight_field, weight_options

_DAYS = 36_526, 54_789  # a spreadsheet's numbers for the years from 2000 to 2049


@click.command(short_help="The most moles that one hammer can hit.")
@column_option("--time", help="The column of times: its name, or its number from 1.")
@column_option("--x", "--position", help="The column of positions.")
@column_option("--y", help="On a grid, the column of the second coordinate.")
@weight_options
@click.option(
    "--speed", type=float, default=1.0, help="The distance for a unit of time, or for a second."
)
@click.option(
    "--method",
    type=click.Choice(["auto", "pivot"]),
    default="auto",
    help="pivot is the paper's algorithm, and slower.",
)
@time_options
@job_options
def moles(
    job: Job,
    time: str | None,
    x: str | None,
    y: str | None,
    speed: float,
    method: Any,
    **weighing: Any,
) -> None:
    """Find the most moles in FILE, or the heaviest, that a hammer can reach in time.

    FILE is a table with the columns time and x, and y if the holes lie on a grid.

    \b
    Example:
      phasedask moles sightings.csv --speed 2.5 -o hits.csv
    """
    import pandas as pd

    from phasedask.io.columns import Field

    fields = [
        Field("--time", time, ("time", "times", "t"), "time"),
        Field("--x", x, ("x", "position", "positions", "hole")),
        Field("--y", y, ("y",), required=False),
        weight_field(**weighing),
    ]
    records = job.records(fields)
    times, across, down, weights = records.fields
    may_be_days = not job.on_workers and times.dtype.kind == "f" and len(times)
    if may_be_days and _DAYS[0] < times.min() <= times.max() < _DAYS[1]:
        advice = "if the times are a spreadsheet's numbers for dates, --speed is for a day"
        click.echo(f"Note: {job.file}: {advice}", err=True)
    places = across
    if down is not None and job.on_workers:
        places = records.columns[[across.name, down.name]]
    elif down is not None:
        places = pd.DataFrame({"x": across, "y": down})
    with records.located():
        result = ph.whac_a_mole(
            times, places, weights=weights, speed=speed, method=method, runner=job.runner
        )
    where = "on a line" if down is None else "on a grid"
    job.finish(
        f"Hit {result.hits:,} of {result.moles:,} moles {where}, "
        f"with a total weight of {result.weight:,}.",
        {"hits": result.hits, "weight": result.weight},
        result,
        records,
    )
