"""`phasedask activities`."""

from typing import Any

import click

import phasedask as ph
from phasedask.cli.job import Job, job_options
from phasedask.cli.weights import weight_field, weight_options


@click.command(short_help="The heaviest set of activities that do not overlap.")
@click.option("--start", help="The column of starts: its name, or its number from 1.")
@click.option("--end", help="The column of ends.")
@weight_options
@click.option("--group", help="A column of labels, each of which has a timeline of its own.")
@click.option(
    "--method",
    type=click.Choice(["auto", "range", "pivot", "contract"]),
    default="auto",
    help="The last three are the paper's. contract takes no weights.",
)
@job_options
def activities(
    job: Job, start: str | None, end: str | None, group: str | None, method: Any, **weighing: Any
) -> None:
    """Choose the activities in FILE that fit together and weigh the most.

    FILE is a table with a start and an end in each row, as numbers or dates, or a BED file, whose
    groups are its chromosomes and whose weights are its scores.

    \b
    Example:
      phasedask activities bookings.csv --weight price --group room -o accepted.csv
    """
    from phasedask.io.bed import read_bed
    from phasedask.io.records import Field, read_records

    fields = [
        Field("--start", start, ("start", "starts", "starttime", "begin", "from"), "time"),
        Field("--end", end, ("end", "ends", "endtime", "finish", "stop", "to"), "time"),
        weight_field(**weighing),
        Field("--group", group, ("group", "groups"), "label", required=False),
    ]
    file = job.read()
    if file.suffix == ".bed":
        records = read_bed(file, fields, job.encoding)
    else:
        records = read_records(file, fields, job.dialect)
    *columns, groups = records.fields
    with job.runner() as runner, records.located():
        result = ph.select_activities(*columns, groups=groups, method=method, runner=runner)
    chosen, count = len(result.indices), len(result.ranks)
    job.finish(
        f"Chose {chosen:,} of {count:,} activities, with a total weight of {result.weight:,}.",
        {"weight": result.weight, "size": chosen},
        result.trace,
        lambda: [*records.columns, *result.to_pandas().items()],
    )
