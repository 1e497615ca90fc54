"""`phasedask knapsack`."""

from typing import Any

import click

import phasedask as ph
from phasedask.cli.job import Job, job_options
from phasedask.cli.options import check_format, column_option, whole_number


@click.command(short_help="The most value within a capacity, with any number of each item.")
@click.option("--capacity", type=whole_number, metavar="N", help="A .ukp file has its own.")
@column_option("--weight", help="The column of weights: its name, or its number from 1.")
@column_option("--value", help="The column of values.")
@click.option(
    "--method",
    type=click.Choice(["auto", "window"]),
    default="auto",
    help="window is the paper's algorithm, which fills the whole table.",
)
@click.option(
    "--format",
    type=click.Choice(["table", "ukp"]),
    help="By default it follows from FILE's name and first lines.",
)
@job_options
def knapsack(
    job: Job,
    capacity: int | None,
    weight: str | None,
    value: str | None,
    method: Any,
    format: str | None,
) -> None:
    """Pack the items in FILE, any number of each, for the most value.

    FILE is a table with the columns weight and value, or a .ukp file. Weights are whole numbers.

    \b
    Example:
      phasedask knapsack items.csv --capacity 1e12 -o counts.csv
    """
    from phasedask.io.columns import Field
    from phasedask.io.records import read_records
    from phasedask.io.ukp import is_ukp, read_ukp

    fields = [
        Field("--weight", weight, ("weight", "weights", "w")),
        Field("--value", value, ("value", "values", "profit", "v")),
    ]
    check_format(format, job.on_workers)
    file = None if job.on_workers else job.read()
    if file is not None and (format == "ukp" or (format is None and is_ukp(file))):
        records, in_file = read_ukp(file, fields, job.encoding)
        capacity = in_file if capacity is None else capacity
    elif capacity is None:
        raise click.UsageError("give --capacity, which only a .ukp file has of its own")
    else:
        records = (
            job.partitions(fields) if file is None else read_records(file, fields, job.dialect)
        )
    weights, values = records.fields
    with records.located():
        result = ph.knapsack(weights, values, capacity, method=method, runner=job.runner)
    job.finish(
        f"The best packing is worth {result.value:,} and weighs {result.weight:,} of {capacity:,}.",
        {"value": result.value, "weight": result.weight},
        result,
        records,
    )
