"""What the subcommands on graphs share: the options that read one, and labels as they are typed."""

import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

import phasedask as ph
from phasedask.cli.job import Job, job_options
from phasedask.cli.options import check_format, check_weighing, column_option, weight_options
from phasedask.errors import InputError

if TYPE_CHECKING:
    from phasedask.io.columns import Field
    from phasedask.io.orders import Vertices
    from phasedask.io.records import Records

_FORMATS = (
    "dimacs edgelist feather gexf gml graphml json metis mtx npy npz pajek parquet sif table tntp"
)

_OPTIONS: list[Callable[[Callable[..., None]], Any]] = [
    click.option("--directed/--undirected", default=None, help="Overrule what the file says."),
    column_option("--from", "tail", help="The column where each edge starts."),
    column_option("--to", "head", help="The column where each edge ends."),
    weight_options,
    click.option(
        "--format",
        type=click.Choice(_FORMATS.split()),
        help="By default it follows from FILE's name and first lines.",
    ),
]


def graph_job_options(command: Callable[..., None]) -> Callable[..., None]:
    """Like `job_options`, but the subcommand also gets the graph in FILE, after its `Job`."""

    @functools.wraps(command)
    def run(job: Job, tail: str | None, head: str | None, **options: Any) -> None:
        weight, unweighted = options.pop("weight"), options.pop("unweighted")
        check_weighing(weight, unweighted)
        format, directed = options.pop("format"), options.pop("directed")
        check_format(format, job.on_workers)
        from phasedask.io.edge_lists import edge_fields
        from phasedask.io.saved import is_saved_folder

        if job.on_workers and not is_saved_folder(job.file):
            fields = edge_fields(tail, head, weight, weighted=not unweighted)
            command(job, _on_workers(job, fields, directed is not False), **options)
            return
        graph = ph.read_graph(
            job.file,
            format=format,
            directed=directed,
            source=tail,
            target=head,
            weight=False if unweighted else weight,
            header=job.header,
            decimal=job.decimal,
            encoding=job.encoding,
            max_bytes=job.max_bytes,
        )
        command(job, graph.persist(job.runner) if is_saved_folder(job.file) else graph, **options)

    for option in reversed(_OPTIONS):
        option(run)
    return job_options(run)


def map_job_options(command: Callable[..., None]) -> Callable[..., None]:
    """Like `graph_job_options`, for a subcommand whose report draws the graph."""

    @click.option(
        "--pos",
        metavar="FILE",
        help="A table of each vertex's label, x and y. The report then draws the graph as a map.",
    )
    @graph_job_options
    @functools.wraps(command)
    def run(job: Job, graph: "ph.Graph", pos: str | None, **options: Any) -> None:
        if pos is not None and (job.report is None or job.on_workers):
            raise click.UsageError("--pos needs --report, and a graph that is not --on-workers")
        if pos is not None:
            job.places = _read_places(job, pos, graph)
        command(job, graph, **options)

    return run


def _read_places(job: Job, path: str, graph: "ph.Graph") -> Any:
    """They are checked now, so that no run is wasted."""
    from phasedask.graph.graph import open_graph
    from phasedask.graph.places import places_of
    from phasedask.io.files import read_file
    from phasedask.io.places import read_places

    file = read_file(path, job.max_bytes)
    places = read_places(file, job.dialect._replace(header=None))
    places.index = labels_of(places.index, graph)
    try:
        places_of(places, open_graph(graph, None).labels)
    except InputError as error:
        raise file.error(str(error).removeprefix("pos ")) from None
    return places


def _on_workers(job: Job, fields: "Sequence[Field]", directed: bool) -> "ph.Graph":
    records = job.partitions(fields)
    names = [None if column is None else column.name for column in records.fields]
    with records.located():
        graph = ph.Graph.from_frame(records.columns, *names, directed=directed)
        return graph.persist(job.runner)


def labels_of(texts: Sequence[str], graph: "ph.Graph") -> list[int | str]:
    from phasedask.engine.collections.fetching import computed

    numbered = graph.n_nodes > 0 and not isinstance(computed(graph.nodes[:1])[0], str)
    return [int(text) if numbered and re.fullmatch(r"-?\d{1,20}", text) else text for text in texts]


def vertices_of(graph: "ph.Graph", *, of_all: bool) -> "Vertices":
    from phasedask.engine.collections.fetching import computed
    from phasedask.io.orders import Vertices

    nodes = computed(graph.nodes)
    names = {name: name for name in map(str, nodes.tolist())}
    for name in [name for name in names if not name.isascii()]:
        for form in ("NFC", "NFD"):
            names.setdefault(unicodedata.normalize(form, name), name)
    return Vertices(names, nodes.dtype != object, of_all)


def read_labels(job: Job, path: str, graph: "ph.Graph", width: int, *, of_all: bool) -> "Records":
    """From a file with so many labels in each row, `of_all` vertices or edges, or of some.

    Each field is a list of them.
    """
    from phasedask.io.files import read_file
    from phasedask.io.orders import read_order

    vertices = vertices_of(graph, of_all=of_all)
    records = read_order(read_file(path, job.max_bytes), width, vertices, job.encoding)
    return replace(records, fields=[labels_of(column, graph) for column in records.fields])


def listed_vertices(job: Job, path: str, graph: "ph.Graph") -> list[int | str]:
    """From a file with a label in each row. An unknown one is refused with its line."""
    from phasedask.graph.coding import positions_of
    from phasedask.graph.graph import open_graph

    records = read_labels(job, path, graph, 1, of_all=False)
    labels: list[int | str] = records.fields[0]
    with records.located():
        positions_of(open_graph(graph, None).labels, labels, "labels")
    return labels
