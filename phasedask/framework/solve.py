"""Takes a checked call to its result, and keeps what the result's picture needs."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from phasedask.engine.placement import Code
from phasedask.engine.plan import Size
from phasedask.engine.program import PlainProgram
from phasedask.engine.run import Run, keep_picture_data
from phasedask.engine.runner import execute
from phasedask.engine.trace.picture_data import (
    MOST_MAPPED,
    MOST_WATCHED,
    PictureData,
    check_detail,
    picture_of,
    too_large,
)
from phasedask.framework.inputs import Inputs
from phasedask.graph.graph import OpenGraph

Answer = TypeVar("Answer")

_ON_WORKERS = "the input is a Dask collection, and stays on the workers"
_MOST_COPIED = 50_000  # vertices and arcs


def solve(
    given: Inputs | OpenGraph,
    name: str,
    size: Size,
    drive: Callable[[Run], Answer],
    picture: Callable[[Answer], PictureData],
    *,
    objects: int = 0,
    draws_graph: bool = True,
    code: Code = "ours",
) -> Answer:
    """Plan a run from `size`, and `drive` it: again from the start if a worker is lost.

    `objects` counts those of a detailed trace, if they are more than the size says. A picture that
    `draws_graph` also gets the graph's labels and arcs.
    """
    check_detail(given.runner.detail, max(objects, size.objects), _ON_WORKERS * given.is_spread)
    if given.is_spread:
        picture = on_workers
    elif isinstance(given, OpenGraph) and draws_graph:
        picture = partial(with_graph, given, picture)

    def drive_and_keep(run: Run) -> Answer:
        result = drive(run)
        keep_picture_data(run, picture(result))
        return result

    return execute(PlainProgram(name, size, drive_and_keep, code), given.runner)


def method_name(problem: str, method: str) -> str:
    """For the trace: "lis" for the default, and "lis-pivot" for another method."""
    return problem if method == "auto" else f"{problem}-{method}"


def on_workers(_: Any) -> PictureData:
    return picture_of("Undrawn", reason=_ON_WORKERS)


def with_graph(graph: OpenGraph, picture: Callable[[Any], PictureData], result: Any) -> PictureData:
    """`picture(result)` with the labels and arcs of a graph in this process.

    A large graph's arrays are not copied, and a field that is a function is left to be called.
    """
    if (count := len(graph.labels)) > MOST_MAPPED:
        return too_large(count, "vertices", MOST_MAPPED)
    arcs, data = graph.origin.edges.arcs, picture(result)
    if data.kind == "Undrawn":
        return data
    fields = {"labels": graph.labels, "directed": graph.directed, "arcs": arcs[:2], **data.fields}
    if count <= MOST_WATCHED or count + len(arcs.targets) <= _MOST_COPIED:
        return PictureData(data.kind, {name: _copied(field) for name, field in fields.items()})
    data = PictureData(data.kind, fields, borrows_arcs=True)
    return data if len(arcs.targets) <= MOST_MAPPED else data.without_arcs()


def _copied(field: Any) -> Any:
    if isinstance(field, tuple):
        return tuple(map(_copied, field))
    return field.copy() if isinstance(field, np.ndarray) else field() if callable(field) else field
