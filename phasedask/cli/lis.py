"""`phasedask lis`."""

from typing import Any

import click

import phasedask as ph
from phasedask.cli.job import Job, job_options
from phasedask.cli.options import column_option, time_options


@click.command(short_help="The longest increasing subsequence of a column.")
@column_option("--column", help="The column's name, or its number from 1.")
@column_option("--weight", help="A column of weights, to find the heaviest subsequence.")
@click.option("--strict/--no-strict", default=True, help="--no-strict lets equal values follow.")
@click.option("--decreasing", is_flag=True, help="Find a decreasing subsequence.")
@click.option(
    "--method",
    type=click.Choice(["auto", "pivot"]),
    default="auto",
    help="pivot is the paper's algorithm, and much slower.",
)
@click.option(
    "--pivots",
    type=click.Choice(["rightmost", "random"]),
    default="rightmost",
    help="How --method pivot chooses them.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Fixes the random pivots.")
@time_options
@job_options
def lis(job: Job, column: str | None, weight: str | None, **options: Any) -> None:
    """Find a longest increasing subsequence of the numbers or dates in FILE.

    FILE is a CSV, TSV or Parquet table, plain columns of numbers, or a .npy array. It may be
    compressed, or - for standard input.

    \b
    Example:
      phasedask lis readings.csv --column level -o ranks.csv
    """
    from phasedask.io.columns import Field

    fields = [Field("--column", column, kind="time"), Field("--weight", weight, required=False)]
    records = job.records(fields)
    values, weights = records.fields
    with records.located():
        result = ph.lis(values, weights=weights, **options, runner=job.runner)
    size = f"has {result.length:,} of {len(values):,} values"
    job.finish(
        f"The longest subsequence {size}."
        if weights is None
        else f"The heaviest subsequence {size}, and weighs {result.weight:,}.",
        {"length": result.length, "weight": result.weight},
        result,
        records,
    )
