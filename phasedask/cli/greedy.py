"""`phasedask mis`, `color` and `match`."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import click

import phasedask as ph
from phasedask.cli.graphs import map_job_options, read_labels
from phasedask.cli.job import Job

Result = TypeVar("Result")


def _greedy_options(listed: str, *orders: str) -> Callable[[Callable[..., None]], Any]:
    """The first of the `orders` is the default."""

    def add(command: Callable[..., None]) -> Callable[..., None]:
        options = [
            click.option("--order", type=click.Choice(orders), help=f"The default is {orders[0]}."),
            click.option("--order-file", metavar="FILE", help=f"A table of {listed}, in order."),
            click.option(
                "--seed", type=click.IntRange(min=0), default=0, help="For --order random."
            ),
            click.option(
                "--method",
                type=click.Choice(["auto", "tas"]),
                default="auto",
                help="tas is the paper's algorithm, and slower.",
            ),
        ]
        command = map_job_options(command)
        for option in reversed(options):
            option(command)
        return command

    return add


def _solve(
    function: Callable[..., Result],
    job: Job,
    graph: "ph.Graph",
    labels_in_row: int,
    order: str | None,
    order_file: str | None,
    **options: Any,
) -> Result:
    if order is not None and order_file is not None:
        raise click.UsageError("give --order or --order-file, not both")
    if order_file == job.file == "-":
        raise click.UsageError("FILE and --order-file cannot both be standard input")
    with contextlib.ExitStack() as stack:
        if order is not None:
            options["order"] = order
        elif order_file is not None:
            records = read_labels(job, order_file, graph, labels_in_row, of_all=True)
            labels = records.fields
            options["order"] = labels[0] if labels_in_row == 1 else zip(*labels, strict=True)
            stack.enter_context(records.located())
        return function(graph, **options, runner=job.runner)


@click.command(short_help="The greedy maximal independent set of a graph.")
@_greedy_options("all vertices", "random", "natural", "largest_first")
def mis(job: Job, graph: "ph.Graph", **options: Any) -> None:
    """Select each vertex of the graph in FILE in turn, unless a neighbour has been selected.

    \b
    Example:
      phasedask mis duplicates.csv --seed 7 -o clusters.csv
    """
    result = _solve(ph.maximal_independent_set, job, graph, 1, **options)
    sentence = f"Selected {result.size:,} of {graph.n_nodes:,} vertices."
    job.finish(sentence, {"size": result.size}, result)


@click.command(short_help="The greedy colouring of a graph.")
@click.option(
    "--distance",
    type=click.IntRange(1, 2),
    default=1,
    help="With 2, vertices that share a neighbour differ too.",
)
@_greedy_options("all vertices", "largest_first", "random", "natural")
def color(job: Job, graph: "ph.Graph", **options: Any) -> None:
    """Give each vertex of the graph in FILE in turn the least colour that no neighbour has.

    \b
    Example:
      phasedask color conflicts.col -o slots.csv
    """
    result = _solve(ph.greedy_coloring, job, graph, 1, **options)
    sentence = f"Coloured {graph.n_nodes:,} vertices with {result.count:,} colours."
    job.finish(sentence, {"count": result.count}, result)


@click.command(short_help="The greedy maximal matching of a graph.")
@_greedy_options("the two ends of all edges", "random", "natural", "heaviest")
def match(job: Job, graph: "ph.Graph", **options: Any) -> None:
    """Take each edge of the graph in FILE in turn, unless one of its ends is matched already.

    \b
    Example:
      phasedask match scores.csv --order heaviest --weight score -o pairs.csv
    """
    result = _solve(ph.maximal_matching, job, graph, 2, **options)
    sentence = f"Matched {result.size:,} pairs among {graph.n_nodes:,} vertices."
    job.finish(sentence, {"size": result.size}, result)
