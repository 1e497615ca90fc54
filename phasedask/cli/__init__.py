"""The `phasedask` command. Each subcommand imports what is slow only once it runs."""

import atexit
import gc
from typing import Any

import click

from phasedask import __version__
from phasedask.cli.activities import activities
from phasedask.cli.compile import compile_kernels
from phasedask.cli.convert import convert
from phasedask.cli.greedy import color, match, mis
from phasedask.cli.huffman import huffman
from phasedask.cli.knapsack import knapsack
from phasedask.cli.lis import lis
from phasedask.cli.matrix import matrix
from phasedask.cli.moles import moles
from phasedask.cli.plane import delaunay, hull
from phasedask.cli.routes import routes
from phasedask.cli.sssp import sssp


class _Program(click.Group):
    def __call__(self, *args: Any, **options: Any) -> Any:
        """Run as the whole of a process."""
        # Searching the objects of freshly imported modules for garbage, again and again and once
        # more at the exit, would take a third of a short run.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        return super().__call__(*args, **options)


@click.group(
    cls=_Program,
    commands=[
        sssp,
        routes,
        matrix,
        convert,
        mis,
        color,
        match,
        lis,
        moles,
        activities,
        knapsack,
        huffman,
        delaunay,
        hull,
        compile_kernels,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="phasedask")
def main() -> None:
    """Run sequential-looking algorithms in parallel, with exactly the sequential answer.

    The exit status is 0 for success, 2 for bad input or usage, and 1 for anything else.
    """
