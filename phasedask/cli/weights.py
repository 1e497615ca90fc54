"""The options of commands whose rows may have weights."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from phasedask.io.records import Field


def weight_options(command: Callable[..., None]) -> Callable[..., None]:
    click.option("--unweighted", is_flag=True, help="Leave any weights out.")(command)
    return click.option("--weight", help="The column of weights, if not one named weight.")(command)


def weight_field(weight: str | None, unweighted: bool) -> "Field":
    from phasedask.io.records import Field

    if unweighted and weight is not None:
        raise click.UsageError("give --weight or --unweighted, not both")
    return Field("--weight", weight, () if unweighted else ("weight", "weights"), required=False)
