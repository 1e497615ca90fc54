"""Options that several subcommands have, but not all."""

import contextlib
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Literal

import click

if TYPE_CHECKING:
    from phasedask.io.columns import Field


def whole_number(text: str) -> int:
    """Exactly, and in spellings such as 1e12."""
    try:
        number = Decimal(text)
        if 0 <= number < 2**63 and number == int(number):
            return int(number)
    except InvalidOperation:
        pass
    raise click.BadParameter(f"{text!r} is not a whole number from 0 to 2**63 - 1")


def shard_count(text: str) -> int | Literal["all"]:
    if text == "all":
        return "all"
    with contextlib.suppress(ValueError):
        if int(text) >= 1:
            return int(text)
    raise click.BadParameter(f"{text!r} is neither 'all' nor a whole number from 1 up")


def column_option(*names: str, help: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(*names, metavar="COLUMN", help=help)


def time_options(command: Callable[..., None]) -> Callable[..., None]:
    """For a subcommand that reads times. `job_options` puts their values in the `Job`."""
    click.option(
        "--timezone", metavar="NAME", help="The zone of times without one, such as Europe/Paris."
    )(command)
    return click.option(
        "--day-first/--month-first",
        default=None,
        help="How to read 03/04/2025, if no other date in the file shows it.",
    )(command)


def weight_options(command: Callable[..., None]) -> Callable[..., None]:
    click.option("--unweighted", is_flag=True, help="Leave any weights out.")(command)
    return column_option("--weight", help="The weights, if not in a column named weight.")(command)


def check_weighing(weight: str | None, unweighted: bool) -> None:
    if unweighted and weight is not None:
        raise click.UsageError("give --weight or --unweighted, not both")


def check_format(format: str | None, on_workers: bool) -> None:
    if on_workers and format not in (None, "table", "parquet"):
        raise click.UsageError(f"--on-workers reads tables, not --format {format}")


def weight_field(weight: str | None, unweighted: bool) -> "Field":
    from phasedask.io.columns import Field

    check_weighing(weight, unweighted)
    return Field("--weight", weight, () if unweighted else ("weight", "weights"), required=False)
