"""Run every benchmark, or one suite, or the rows of it whose names begin with a prefix.

Every answer that is timed is checked. The status is 1 if one is wrong or a row misses its target.
"""

import importlib
from pathlib import Path

import click
from harness import Options

SUITES = {
    "cliffs": "The defaults on hostile inputs",
}
LISTING = "\b\nSuites:\n" + "\n".join(f"  {name:12}{about}" for name, about in SUITES.items())


@click.command(help=__doc__, epilog=LISTING)
@click.option("--quick", is_flag=True, help="Small inputs, which check the answers but no target.")
@click.option(
    "-w", "--workers", type=click.IntRange(1), multiple=True, help="For scaling: only these sizes."
)
@click.option(
    "--images",
    type=click.Path(file_okay=False, path_type=Path),
    default="build/plots",
    show_default=True,
    help="For paper: the folder of the plots.",
)
@click.argument("suite", type=click.Choice(list(SUITES)), required=False, metavar="[SUITE]")
@click.argument("prefixes", nargs=-1, metavar="[ROW_PREFIX]...")
def main(
    quick: bool, workers: tuple[int, ...], images: Path, suite: str | None, prefixes: tuple[str]
) -> None:
    options, missed = Options(quick, prefixes, workers, images), []
    for name in [suite] if suite else SUITES:
        print(f"## {SUITES[name]}", flush=True)
        missed += importlib.import_module(f"suites.{name}").run(options)
        print()
    if missed and not quick:
        raise click.ClickException(f"short of the target: {', '.join(missed)}")


if __name__ == "__main__":
    main()
