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

from phasedask.algorithms.dag.interpreting import refuse_change
from phasedask.algorithms.dag.nodes import Function, without_repeats
from phasedask.engine import tracing
from phasedask.engine.trace import with_picture_data
from phasedask.errors import InputError
from phasedask.framework.evaluation import Evaluation
from phasedask.framework.loops import Status
from phasedask.framework.solve import with_graph
from phasedask.graph.graph import OpenGraph
from phasedask.picture_data import PictureData, check_detail
from phasedask.scheduler.running import run_graph, trace_of, with_our_errors
from phasedask.scheduler.tasks import Cycle, TaskGraph, collector_paused
from phasedask.structures.csr import from_pairs, sources_of

FEW_NODES = 20_000  # as tasks, they cost about as much as a cluster's rounds would
_SLOW_SECONDS = 2e-4  # for a call


class SlowWatch:
    """Sees rounds of calls, until two in a row have been slow. The first call alone often is."""

    def __init__(self) -> None:
        self._slow_rounds = 0

    def __call__(self, statuses: list[Status]) -> bool:
        calls, seconds = np.sum([own.summary for own in statuses], axis=0)
        self._slow_rounds = self._slow_rounds + 1 if seconds > calls * _SLOW_SECONDS else 0
        return self._slow_rounds > 1


def evaluate_as_tasks(
    graph: OpenGraph,
    function: Function,
    picture: Callable[[Evaluation], PictureData],
    known: Mapping[int, Any],
) -> Evaluation:
    """The nodes whose values are `known`, by position, are not called again."""
    check_detail(graph.runner.detail, count := len(graph.labels))
    with collector_paused():
        tasks, ranks, depth = _tasks_of(graph, function, known), np.zeros(count, np.int32), 0
        try:
            for depth, phase in enumerate(tasks.phases(), 1):
                ranks[phase if len(phase) > 1 else phase[0]] = depth
        except Cycle as cycle:
            raise InputError(f"dag has a cycle: {cycle.path}") from None
    with with_our_errors(graph.runner, function):
        values, driver = run_graph("dag", tasks, graph.runner)
    trace, rounds = trace_of("dag", driver, graph.runner, depth)
    if known:
        trace.notes.insert(0, f"shards made the first {len(known):,} calls, which proved slow")
    result = Evaluation(np.fromiter(values, function.dtype, count), ranks, trace, graph.labels)
    data = with_graph(graph, picture, result)
    tracing.note(with_picture_data(trace, PictureData(data.kind, data.fields, rounds)))
    return result


def _tasks_of(graph: OpenGraph, function: Function, known: Mapping[int, Any]) -> TaskGraph:
    arcs, labels = graph.origin.edges.arcs, graph.labels.array.tolist()
    inputs = without_repeats(from_pairs(arcs.targets, sources_of(arcs), len(labels)))
    sources = tuple(inputs.targets.tolist())
    needs = [sources[first:end] for first, end in pairwise(inputs.offsets.tolist())]
    is_typed = function.dtype != object
    call = partial(_call_typed, *function[:2]) if is_typed else partial(_call, function.call)
    return TaskGraph(
        names=labels,
        calls=[
            (_recall, (known[v],)) if v in known else (call, (own,)) for v, own in enumerate(labels)
        ],
        needs=needs,
        kinds=[int(node in known) for node in range(len(labels))],
        kind_names=[getattr(function.call, "__name__", "func"), "known value"],
        roots=np.flatnonzero(np.diff(inputs.offsets) == 0).tolist(),
        wanted=range(len(labels)),
        noun="node",
    )


def _recall(value: Any, *inputs: Any) -> Any:
    return value


def _call(function: Callable[[Any, Any], Any], label: Any, *inputs: Any) -> Any:
    return function(label, [*inputs])


def _call_typed(function: Callable[[Any, Any], Any], dtype: Any, label: Any, *inputs: Any) -> Any:
    cell = np.empty(1, dtype)
    cell[0] = value = function(label, [*inputs])
    if (stored := cell.item()) != value:
        refuse_change(value, dtype)
    return stored
