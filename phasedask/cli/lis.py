"""`phasedask lis`."""

from typing import Any

import click

import phasedask as ph
from phasedask.cli.job import Job, job_options


@click.command(short_help="The longest increasing subsequence of a column.")
@click.option("--column", help="The column's name, or its number from 1.")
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
@job_options
def lis(job: Job, column: str | None, **options: Any) -> None:
    """Find a longest increasing subsequence of the numbers or dates in FILE.

    FILE is a CSV or TSV table, plain columns of numbers, or a .npy array. It may be compressed, or
    - for standard input.

    \b
    Example:
      phasedask lis readings.csv --column level -o ranks.csv
    """
    from phasedask.io.sequences import read_values
    from phasedask.io.table import Dialect

    values, columns = read_values(job.file, column, Dialect(job.header, job.decimal, job.encoding))
    with job.runner() as runner:
        result = ph.lis(values, **options, runner=runner)
    job.finish(
        f"The longest subsequence has {result.length:,} of {len(values):,} values.",
        {"length": result.length, "weight": result.weight},
        result.trace,
        lambda: [*columns, *result.to_pandas().items()],
    )
