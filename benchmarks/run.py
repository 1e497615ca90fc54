"""Run every benchmark, or one suite, or the rows of it whose names begin with a prefix.

Every answer that is timed is checked. The status is 1 if one is wrong or a row misses its target.
"""

import importlib
from pathlib import Path

import click
from harness import Options

# By name: a title, and the function in `suites`.
SUITES = {
    "scripts": ("Whole scripts, from the first import to the answer", "scripts.run"),
    "algorithms": ("Each algorithm beside a serial loop and its fastest peer", "algorithms.run"),
    "methods": ("The methods and variants, with their targets", "methods.run"),
    "busy": ("The defaults while other processes keep every core busy", "busy.run"),
    "cliffs": ("The defaults on hostile inputs", "cliffs.run"),
    "neighbours": ("Inputs that differ from ordinary ones in a type or a number", "neighbours.run"),
    "routes": ("Shortest paths between many places, and building graphs", "routes.run"),
    "plane": ("The Delaunay triangulation and the convex hull", "plane.run"),
    "paper": ("The paper's experiments", "paper.run"),
    "growth": ("Growth of the chain problems, by both methods", "growth.run"),
    "dags": ("run_dag beside Dask's scheduler", "dags.run"),
    "own": ("Users' own functions beside compiled loops", "own.run"),
    "loops": ("wavefront, rowwise and recurrence beside plain loops", "recurrences.run"),
    "libraries": ("The same beside libraries for one job each", "recurrences.against_libraries"),
    "jobs": ("Whole jobs with ph.get and ph.delayed, beside Dask and Frisky", "jobs.run"),
    "tasks": ("ph.get beside Dask, on the patterns of Task Bench", "tasks.run"),
    "graphs": ("ph.get beside Dask and Frisky, on collections and on large graphs", "graphs.run"),
    "networkx": ("The NetworkX backend", "backend.run"),
    "thresholds": ("Where the NetworkX backend begins to gain", "backend.thresholds"),
    "parsing": ("Reading edge lists", "parsing.run"),
    "cluster": ("Speed and capacity with the data on the workers", "cluster.run"),
    "faults": ("Runs in which a worker is killed, frozen or retired", "faults.run"),
    "scaling": ("Rounds, bytes and memory on 1 to 8 workers", "scaling.run"),
    "latency": ("Fixed costs", "latency.run"),
}
LISTING = "\b\nSuites:\n" + "\n".join(f"  {name:12}{suite[0]}" for name, suite in SUITES.items())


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
    help="For paper and tasks: the folder of the plots.",
)
@click.argument("suite", type=click.Choice(list(SUITES)), required=False, metavar="[SUITE]")
@click.argument("prefixes", nargs=-1, metavar="[ROW_PREFIX]...")
def main(
    quick: bool, workers: tuple[int, ...], images: Path, suite: str | None, prefixes: tuple[str]
) -> None:
    options, missed = Options(quick, prefixes, workers, images), []
    for name in [suite] if suite else SUITES:
        title, entry = SUITES[name]
        module, function = entry.split(".")
        print(f"## {title}", flush=True)
        missed += getattr(importlib.import_module(f"suites.{module}"), function)(options)
        print()
    if missed and not quick:
        raise click.ClickException(f"short of the target: {', '.join(missed)}")


if __name__ == "__main__":
    main()
