"""`phasedask activities`."""

from typing import Any

import click

import phasedask as ph
from phasedask.cli.job import Job, job_options
from phasedask.cli.options import (
    check_format,
    column_option,
    time_options,
    weight_field,
    weight_options,
)

_STARTS = (
    "start starts starttime begin from startdatetime startedat begintime startdate chromstart "
    "checkin"
)
_ENDS = (
    "end ends endtime finish stop to enddatetime endedat finishtime stoptime enddate chromend "
    "checkout"
)
_GROUPS = "group groups chromosome chrom chr seqname seqnames"


@click.command(short_help="The heaviest set of activities that do not overlap.")
@column_option("--start", help="The column of starts: its name, or its number from 1.")
@column_option("--end", help="The column of ends.")
@weight_options
@column_option("--group", help="A column of labels, each of which has a timeline of its own.")
@click.option(
    "--method",
    type=click.Choice(["auto", "range", "pivot", "contract"]),
    default="auto",
    help="The last three are the paper's. contract takes no weights.",
)
@click.option(
    "--format",
    type=click.Choice(["bed", "table"]),
    help="By default FILE is BED if it is named like one, or begins like 'chr1 100 200'.",
)
@time_options
@job_options
def activities(
    job: Job,
    start: str | None,
    end: str | None,
    group: str | None,
    method: Any,
    format: str | None,
    **weighing: Any,
) -> None:
    """Choose the activities in FILE that fit together and weigh the most.

    FILE is a table with a start and an end in each row, as numbers or times, or a BED file, whose
    groups are its chromosomes and whose weights are its scores.

    \b
    Example:
      phasedask activities bookings.csv --weight price --group room -o accepted.csv
    """
    from phasedask.io.bed import is_bed, read_bed
    from phasedask.io.columns import Field
    from phasedask.io.other_formats import refuse_other_suffix
    from phasedask.io.records import read_records

    fields = [
        Field("--start", start, tuple(_STARTS.split()), "time"),
        Field("--end", end, tuple(_ENDS.split()), "time"),
        weight_field(**weighing),
        Field("--group", group, tuple(_GROUPS.split()), "label", required=False),
    ]
    check_format(format, job.on_workers)
    file = None if job.on_workers else job.read()
    if file is not None and format is None:
        refuse_other_suffix(file)
    if file is None:
        records = job.partitions(fields)
    elif format == "bed" or (format is None and is_bed(file)):
        records = read_bed(file, fields, job.encoding)
    else:
        records = read_records(file, fields, job.dialect)
    *columns, groups = records.fields
    with records.located():
        result = ph.select_activities(*columns, groups=groups, method=method, runner=job.runner)
    chosen, count = len(result.indices), len(result.ranks)
    job.finish(
        f"Chose {chosen:,} of {count:,} activities, with a total weight of {result.weight:,}.",
        {"weight": result.weight, "size": chosen},
        result,
        records,
    )
