"""The result of a user's own dependence graph, explicit or not."""

from dataclasses import dataclass

from phasedask.engine.trace import Trace
from phasedask.framework.result import GraphResult
from phasedask.graph.labels import Labels
from phasedask.structures.jit import Array


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(GraphResult, columns={"value": "values", "rank": "ranks"}):
    """The result of `run_dag`, a `FrontierProgram` or a `PivotProgram`.

    Its arrays follow `nodes`, and its table has the columns `value` and `rank`.

    Attributes
    ----------
    values
        What each node or object came to.
    ranks
        Its phase, from 1.
    trace
        The record of the run.
    """

    values: Array
    ranks: Array
    trace: Trace
    _labels: Labels

    def __repr__(self) -> str:
        return f"Evaluation({len(self.ranks)} values in {self.trace.phases} phases)"
