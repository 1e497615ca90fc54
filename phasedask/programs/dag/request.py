"""One call of `run_dag`, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from phasedask.engine.trace import Trace
from phasedask.errors import InputError, type_name
from phasedask.framework.inputs import Inputs, is_spread, shared_arguments
from phasedask.graph.graph import OpenGraph
from phasedask.inputs import checks
from phasedask.inputs.containers import EXACT_INTEGERS
from phasedask.programs.dag.compiling import check_function
from phasedask.programs.dag.data import data_by_node, notice_labelled_args
from phasedask.programs.dag.function import Failure, Function, Given
from phasedask.programs.dag.resuming import Seal, check_resumable, seal_of
from phasedask.programs.evaluation import Evaluation
from phasedask.structures.jit import Array
from phasedask.structures.user_code import signatures


@dataclass(frozen=True)
class Request:
    graph: OpenGraph
    function: Function
    given: Given
    seal: Seal

    @property
    def is_spread(self) -> bool:
        return self.graph.is_spread or is_spread(*self.given)

    def result(
        self, values: Array, ranks: Array, trace: Trace, done: Any, failures: Mapping[int, Failure]
    ) -> Evaluation:
        """`failures` go by position."""
        if not self.function.keep_going:
            return Evaluation(values, ranks, trace, self.graph.labels, None, None, *self.seal)
        failed = sorted(node for node, failure in failures.items() if failure.error is not None)
        labels = self.graph.labels.at(np.array(failed, np.int64)).tolist()
        errors: Any = {
            label: failures[node].error for label, node in zip(labels, failed, strict=True)
        }
        return Evaluation(values, ranks, trace, self.graph.labels, done, errors, *self.seal)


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
        data = data_by_node(inputs, data, graph.labels, compiled=is_compiled)
    seal = seal_of(graph, weights)
    if resume is not None:
        check_resumable(resume, graph.labels, seal, function.dtype)
        columns = resume.done, resume.values
        earlier = [inputs.rows(column, "resume", count, "nodes") for column in columns]  # type: ignore[misc]
    if is_compiled:
        check_function(function, data)
        notice_labelled_args(args, graph.labels)
    return Request(graph, function, Given(graph.labels.column, data, *earlier), seal)


def _weight_type(graph: OpenGraph) -> np.dtype[Any]:
    if graph.whole and not graph.is_spread:
        weights = graph.origin.edges.arcs.weights
        if max(weights.max(initial=0), -weights.min(initial=0)) > EXACT_INTEGERS:
            raise InputError(
                "dag has whole weights beyond 2**53, which a graph does not keep exact"
            )
    return np.dtype(np.int64 if graph.whole else np.float64)
