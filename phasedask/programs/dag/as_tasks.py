"""A Python function on a graph in this process: each node is a task of the block scheduler.

Dask then balances slow nodes, and a lost worker costs only its own share of the calls. But a task
takes several times the time and memory that a shard needs for a node. So a large graph begins on
shards, and comes here only if its function proves slow.
"""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from phasedask.engine.trace import tracing, with_problem
from phasedask.engine.trace.picture_data import PictureData, check_detail
from phasedask.errors import InputError
from phasedask.framework.loops import Status
from phasedask.framework.solve import with_graph
from phasedask.graph.grouping import reversed_arcs
from phasedask.programs.dag.function import Failure, Function, blank, noted, refuse_change, unfit
from phasedask.programs.dag.request import Request
from phasedask.programs.evaluation import Evaluation
from phasedask.scheduler.running import run_graph, trace_of, with_our_errors
from phasedask.scheduler.tasks import Call, Cycle, TaskGraph, collector_paused
from phasedask.structures.jit import Array

FEW_NODES = 20_000  # as tasks, they cost about as much as a cluster's rounds would
_SLOW_SECONDS = 2e-4  # for a call


class SlowWatch:
    """Sees rounds of calls, until two in a row have been slow. The first call alone often is."""

    def __init__(self) -> None:
        self._slow_rounds = 0

    def __call__(self, statuses: list[Status]) -> bool:
        calls, seconds = np.sum([status.summary for status in statuses], axis=0)
        self._slow_rounds = self._slow_rounds + 1 if seconds > calls * _SLOW_SECONDS else 0
        return self._slow_rounds > 1


def evaluate_as_tasks(
    request: Request, picture: Callable[[Evaluation], PictureData], known: Mapping[int, Any]
) -> Evaluation:
    """The nodes whose values or failures are `known`, by position, are not called again."""
    graph, function, count = request.graph, request.function, len(request.graph.labels)
    check_detail(graph.runner.detail, count)
    with collector_paused():
        tasks = _tasks_of(request, known)
        try:
            phases = list(tasks.phases())
        except Cycle as cycle:
            raise InputError(f"dag has a cycle: {cycle.path}") from None
    with with_our_errors(graph.runner, function.call, (function.args, request.given.data)):
        found, driver = run_graph("dag", tasks, graph.runner)
    trace = trace_of("dag", driver, graph.runner, phases)
    failures = {node: value for node, value in enumerate(found) if type(value) is Failure}
    done = np.ones(count, bool)
    for node in failures:
        found[node], done[node] = blank(function.dtype), False
    values = np.fromiter(found, function.dtype, count)
    result = request.result(values, tasks.ranks(phases), trace, done, failures)
    tracing.note(with_problem(trace, with_graph(graph, picture, result)))
    return result


def known_values(values: Array | None, done: Array | None) -> dict[int, Any]:
    if values is None or done is None:
        return {}
    return dict(zip(np.flatnonzero(done).tolist(), values[done].tolist(), strict=True))


def _tasks_of(request: Request, known: Mapping[int, Any]) -> TaskGraph:
    """The shared `args` are one more task, which all need. So they travel once to each worker."""
    function, labels = request.function, request.graph.labels.array.tolist()
    inputs, count = function.inputs_of(reversed_arcs(request.graph.origin.edges.arcs)), len(labels)
    sources, shared = tuple(inputs.targets.tolist()), (count,) * bool(function.args)
    needs = [shared + sources[first:end] for first, end in pairwise(inputs.offsets.tolist())]
    call = partial(_call, function._replace(args=()), bool(shared))
    calls: list[Call] = [
        (_recall, (known[node],))
        if node in known
        else (call, (label, function.own_arguments(inputs, request.given.data, node)))
        for node, label in enumerate(labels)
    ]
    return TaskGraph(
        names=labels + ["args"] * len(shared),
        calls=calls + [(_recall, (function.args,))] * len(shared),
        needs=needs + [()] * len(shared),
        kinds=[int(node in known) for node in range(count)] + [2] * len(shared),
        kind_names=[getattr(function.call, "__name__", "func"), "known value", "args"],
        roots=shared or np.flatnonzero(np.diff(inputs.offsets) == 0).tolist(),
        wanted=range(count),
        noun="node",
        unnamed=len(shared),
    )


def _recall(value: Any, *inputs: Any) -> Any:
    return value


def _call(
    function: Function, has_args: bool, label: Any, extras: tuple[Any, ...], *found: Any
) -> Any:
    args, inputs = (found[0], [*found[1:]]) if has_args else ((), [*found])
    if function.keep_going and Failure in map(type, inputs):
        return Failure(None)
    try:
        value = function.call(label, inputs, *extras, *args)
        return value if function.dtype.kind == "O" else _as_stored(value, function.dtype)
    except Exception as error:
        if not function.keep_going:
            raise
        return Failure(noted(error, label))


def _as_stored(value: Any, dtype: np.dtype[Any]) -> Any:
    cell = np.empty(1, dtype)
    try:
        cell[0] = value
    except OverflowError:
        raise unfit(value, dtype) from None
    if (stored := cell.item()) != value:
        refuse_change(value, dtype)
    return stored
