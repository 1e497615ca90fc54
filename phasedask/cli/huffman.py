"""`phasedask huffman`."""

from typing import TYPE_CHECKING, Any

import click

import phasedask as ph
from phasedask.cli.job import Job, job_options
from phasedask.cli.options import column_option

if TYPE_CHECKING:
    from phasedask.io.records import Records


@click.command(short_help="A Huffman code for a table of counts, or for a file's bytes.")
@column_option("--column", help="The column of counts: its name, or its number from 1.")
@click.option(
    "--bytes/--table",
    "as_bytes",
    default=None,
    help="Count the file's bytes, or read counts from it. By default it is a table if --column is "
    "given, if it is a .csv, .tsv, Parquet or .npy file, or if it holds only numbers.",
)
@click.option("--max-length", type=click.IntRange(min=1), help="The most bits in a code.")
@job_options
def huffman(job: Job, column: str | None, as_bytes: bool | None, max_length: int | None) -> None:
    """Find the cheapest prefix code for the counts in FILE, or for its bytes.

    \b
    Examples:
      phasedask huffman words.csv --column count -o codes.csv
      phasedask huffman book.txt --max-length 15
    """
    from phasedask.io.counts import count_field, read_counts
    from phasedask.io.files import stored_file

    if as_bytes and column is not None:
        raise click.UsageError("--bytes has no columns to choose from")
    if as_bytes and job.on_workers:
        raise click.UsageError("--on-workers reads tables, not --bytes")
    if job.on_workers:
        records = job.partitions([count_field(column)])
    else:
        file = stored_file(job.file, job.max_bytes)
        records, as_bytes = read_counts(file, column, as_bytes, job.dialect)
    counts = _named(records, as_bytes) if job.report and not job.on_workers else records.fields[0]
    with records.located():
        code = ph.huffman(counts, max_length=max_length, runner=job.runner)
    symbols = int((code.lengths > 0).sum())
    longest = int(code.lengths.max()) if len(code.lengths) else 0
    job.finish(
        f"{symbols:,} {'byte values' if as_bytes else 'symbols'} have codes of up to {longest} "
        f"bits, at a cost of {code.cost:,} bits.",
        {"cost": code.cost, "symbols": symbols, "longest": longest},
        code,
        records,
    )


def _named(records: "Records", as_bytes: bool | None) -> Any:
    """For the report's tree: the counts by character, or by the table's first column of text."""
    import pandas as pd

    from phasedask.engine.trace.picture_data import MOST_WATCHED
    from phasedask.io.output import TextColumn
    from phasedask.io.table import is_text

    (counts,) = records.fields
    if as_bytes:
        return pd.Series(counts, [repr(bytes([byte]))[1:] for byte in range(256)])
    for _, column in records.columns if len(counts) <= MOST_WATCHED else ():
        if is_text(typed := column.typed() if isinstance(column, TextColumn) else column):
            return pd.Series(counts, typed.to_pylist())
    return counts
