"""One call of `run_dag`, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from phasedask.engine.trace import Trace
from phasedask.errors import InputError, type_name
from phasedask.framework.inputs import Inputs, is_spread, shared_arguments
from phasedask.graph.graph import OpenGraph
from phasedask.inputs import arrays, checks
from phasedask.inputs.containers import EXACT_INTEGERS
from phasedask.programs.dag.compiling import check_function
from phasedask.programs.dag.function import Failure, Function, Given
from phasedask.programs.evaluation import Evaluation, is_result_for
from phasedask.structures.csr import sources_of
from phasedask.structures.jit import Array
from phasedask.structures.user_code import signatures


@dataclass(frozen=True)
class Request:
    graph: OpenGraph
    function: Function
    given: Given

    @property
    def is_spread(self) -> bool:
        return self.graph.is_spread or is_spread(*self.given)

    def result(
        self, values: Array, ranks: Array, trace: Trace, done: Any, failures: Mapping[int, Failure]
    ) -> Evaluation:
        """`failures` go by position."""
        if not self.function.keep_going:
            return Evaluation(values, ranks, trace, self.graph.labels)
        failed = sorted(node for node, failure in failures.items() if failure.error is not None)
        labels = self.graph.labels.at(np.array(failed, np.int64)).tolist()
        errors: Any = {
            label: failures[node].error for label, node in zip(labels, failed, strict=True)
        }
        return Evaluation(values, ranks, trace, self.graph.labels, done, errors, _seal(self.graph))


def checked_request(
    graph: OpenGraph,
    func: Any,
    dtype: Any,
    weights: bool,
    data: Any,
    args: Any,
    keep_going: bool,
    resume: Any,
) -> Request:
    if not graph.directed:
        raise InputError("dag must be a directed graph")
    if not callable(func):
        raise InputError(f"func must be a function, not {type_name(func)}")
    is_compiled = signatures.is_compiled(func)
    dtype = (np.float64 if is_compiled else object) if dtype is None else dtype
    function = Function(
        func,
        signatures.value_type(dtype, objects=not is_compiled),
        is_compiled,
        _weight_type(graph) if weights else None,
        shared_arguments(args, compiled=is_compiled),
        checks.flag(keep_going, "keep_going"),
    )
    inputs, count, earlier = Inputs(graph.runner, data), len(graph.labels), [None, None]
    if data is not None:
        _check_index(data, graph)
        if isinstance(data, list | tuple) and not is_compiled:  # which then gets these very objects
            data = np.fromiter(data, object)
        data = inputs.rows(data, "data", count, "nodes")
    if resume is not None:
        _check_resumable(resume, graph, function.dtype)
        columns = resume.done, resume.values
        earlier = [inputs.rows(column, "resume", count, "nodes") for column in columns]  # type: ignore[misc]
    if is_compiled:
        check_function(function, data)
    return Request(graph, function, Given(graph.labels.column, data, *earlier))


def _weight_type(graph: OpenGraph) -> np.dtype[Any]:
    if graph.whole and not graph.is_spread:
        weights = graph.origin.edges.arcs.weights
        if max(weights.max(initial=0), -weights.min(initial=0)) > EXACT_INTEGERS:
            raise InputError(
                "dag has whole weights beyond 2**53, which a graph does not keep exact"
            )
    return np.dtype(np.int64 if graph.whole else np.float64)


def _check_index(data: Any, graph: OpenGraph) -> None:
    """Rows go by position. A table that has the nodes as its index was hardly meant so."""
    index, labels = getattr(data, "index", None), graph.labels
    is_labelled = hasattr(index, "get_indexer") and not hasattr(index, "step")  # not a RangeIndex
    if is_labelled and not graph.is_spread and len(data) == len(labels):
        positions = labels.find(arrays.as_objects(np.asarray(index)))
        if (positions >= 0).all() and (positions != np.arange(len(labels))).any():
            raise InputError("data has the nodes in another order; pass data.loc[graph.nodes]")


def _check_resumable(resume: Any, graph: OpenGraph, dtype: np.dtype[Any]) -> None:
    if not isinstance(resume, Evaluation):
        raise InputError(f"resume must be a result of run_dag, not {type_name(resume)}")
    if not is_result_for(resume, graph.labels, _seal(graph)):
        raise InputError("resume is the result for a graph with other nodes or edges")
    if not np.can_cast(resume.values.dtype, dtype):
        raise InputError(f"resume has values of {resume.values.dtype}, but dtype is {dtype}")


def _seal(graph: OpenGraph) -> int | None:
    """A hash of the arcs of a graph in this process, whatever their order."""
    if graph.is_spread:
        return None
    arcs = graph.origin.edges.arcs
    words = (sources_of(arcs).astype(np.int64) << 32 | arcs.targets) * 0x2545F4914F6CDD1D
    return int(((words ^ words >> 29) * 0x2545F4914F6CDD1D).sum())
