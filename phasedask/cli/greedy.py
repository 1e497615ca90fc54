"""`phasedask mis`, `color` and `match`."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import click

import phasedask as ph
from phasedask.cli.graphs import graph_job_options, label_of, rows_of
from phasedask.cli.job import Job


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
        command = graph_job_options(command)
        for option in reversed(options):
            option(command)
        return command

    return add


@contextlib.contextmanager
def _arguments(job: Job, graph: "ph.Graph", width: int, options: dict[str, Any]) -> Iterator[Any]:
    """Those of the function, with an order from a file of `width` labels a row if one is given."""
    from phasedask.io.orders import read_order

    path, located = options.pop("order_file"), contextlib.nullcontext
    if path is not None and options["order"] is not None:
        raise click.UsageError("give --order or --order-file, not both")
    if path is not None:
        records = read_order(path, width, job.encoding)
        labels = [[label_of(text, graph) for text in column] for column in records.fields]
        options["order"] = labels[0] if width == 1 else list(zip(*labels, strict=True))
        located = records.located  # type: ignore[assignment]
    with job.runner() as runner, located():
        yield {name: value for name, value in options.items() if value is not None} | {
            "runner": runner
        }


@click.command(short_help="The greedy maximal independent set of a graph.")
@_greedy_options("all vertices", "random", "natural", "largest_first")
def mis(job: Job, graph: "ph.Graph", **options: Any) -> None:
    """Select each vertex of the graph in FILE in turn, unless a neighbour has been selected.

    \b
    Example:
      phasedask mis duplicates.csv --seed 7 -o clusters.csv
    """
    with _arguments(job, graph, 1, options) as arguments:
        result = ph.maximal_independent_set(graph, **arguments)
    sentence = f"Selected {result.size:,} of {graph.n_nodes:,} vertices."
    job.finish(sentence, {"size": result.size}, result.trace, rows_of(result))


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
    with _arguments(job, graph, 1, options) as arguments:
        result = ph.greedy_coloring(graph, **arguments)
    sentence = f"Coloured {graph.n_nodes:,} vertices with {result.count:,} colours."
    job.finish(sentence, {"count": result.count}, result.trace, rows_of(result))


@click.command(short_help="The greedy maximal matching of a graph.")
@_greedy_options("the two ends of all edges", "random", "natural", "heaviest")
def match(job: Job, graph: "ph.Graph", **options: Any) -> None:
    """Take each edge of the graph in FILE in turn, unless one of its ends is matched already.

    \b
    Example:
      phasedask match scores.csv --order heaviest --weight score -o pairs.csv
    """
    with _arguments(job, graph, 2, options) as arguments:
        result = ph.maximal_matching(graph, **arguments)
    sentence = f"Matched {result.size:,} pairs among {graph.n_nodes:,} vertices."
    job.finish(sentence, {"size": result.size}, result.trace, rows_of(result))
