"""The result of a user's own dependence graph, explicit or not."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from phasedask.engine.trace import Trace
from phasedask.framework.result import GraphResult
from phasedask.graph.labels import Labels
from phasedask.structures.jit import Array


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(GraphResult, columns={"value": "values", "rank": "ranks", "done": "_done"}):
    """The result of `run_dag`, a `FrontierProgram` or a `PivotProgram`.

    Its arrays follow `nodes`. Its table has the columns `value` and `rank`, and after a run with
    `keep_going` also `done`.

    Attributes
    ----------
    values
        What each node or object came to. One that is not `done` has None, NaN or 0, by the type.
    ranks
        Its phase, from 1.
    trace
        The record of the run.
    """

    values: Array
    ranks: Array
    trace: Trace
    _labels: Labels
    _done: Array | None = None
    _errors: Mapping[Any, Exception] | None = None
    _seal: int | None = None  # a hash of the graph's arcs
    _weights_seal: int | None = None  # and one of their weights, if the function got those

    @property
    def done(self) -> Array:
        """Whether each node has its value: not if it raised, or depends on one that did."""
        return np.ones_like(self.ranks, bool) if self._done is None else self._done

    @property
    def errors(self) -> Mapping[Any, Exception]:
        """The exception of each node that raised in a run with `keep_going`, by its label."""
        return self._errors or {}

    def __repr__(self) -> str:
        failed = f", {len(self.errors)} failed" if self.errors else ""
        return f"Evaluation({len(self.ranks)} values in {self.trace.phases} phases{failed})"
