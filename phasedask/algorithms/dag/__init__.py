"""A user's function on an explicit dependence graph.

Each node counts its unfinished predecessors, and the last of them wakes it. That is done twice. The
first pass calls nothing, and finds the ranks or a cycle. The second calls the function. Work is
O(n + m), and memory a few words for each node and edge.

`nodes` is a shard, `cutting` divides the graph among them, `turning` finds each node's inputs,
`waking` runs a pass, and `cycles` finds one to show.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from phasedask.algorithms.dag import cycles, waking
from phasedask.algorithms.dag.cutting import cut_by_inputs
from phasedask.algorithms.dag.nodes import DagShard, Function
from phasedask.algorithms.dag.turning import find_inputs
from phasedask.algorithms.evaluation import Evaluation
from phasedask.algorithms.stages.wakeups import wake_rounds
from phasedask.algorithms.subjects import graphs
from phasedask.engine.program import Size
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner
from phasedask.errors import InputError
from phasedask.graph.graph import open_graph
from phasedask.graph.labels import Labels
from phasedask.graph.sources import ArcSource
from phasedask.structures import callback

__all__ = ["run_dag"]

_SECONDS_PER_ARC = 3e-8


def run_dag(
    dag: Any,
    func: Callable[[Any, Any], Any],
    *,
    dtype: Any = None,
    runner: Runner | None = None,
) -> Evaluation:
    """Give every node of a directed graph a value, from the values of its predecessors.

    Parameters
    ----------
    dag
        A `Graph`, a SciPy sparse array or a NetworkX graph, in which u → v means that v needs u.
        `Graph.from_edges` makes one from two arrays. Weights and repeated edges are ignored.
    func
        `func(node, inputs)`, where the inputs are the predecessors' values in the order of `nodes`.
        A Python function gets the label and a list, and may return anything. A `numba.njit`
        function gets the position and an array, returns a number, and runs without the interpreter.
        It may be called on several threads at once, and again for a node after a worker is lost.
    dtype
        Of the values. By default float64 for a compiled function, and otherwise object.
    runner
        Where and how to run.

    Raises
    ------
    InputError
        If the graph has a cycle, which is shown before `func` is ever called. An exception from
        `func` arrives as it is, with a note that names the node.

    Examples
    --------
    >>> import phasedask as ph
    >>> dag = ph.Graph.from_edges(["a", "a", "b"], ["b", "c", "c"])
    >>> result = ph.run_dag(dag, lambda node, inputs: f"{node}({', '.join(inputs)})")
    >>> result.values[-1], result.ranks.tolist()
    ('c(a(), b(a()))', [1, 2, 3])
    """
    function = _checked_function(func, dtype)
    graph = open_graph(dag, runner, weighted=False)
    if not graph.directed:
        raise InputError("dag must be a directed graph")
    return graphs.solve_on_graph(
        DagProgram(graph.arcs(), graph.labels, function), graph, graphs.Dag
    )


def _checked_function(func: Any, dtype: Any) -> Function:
    if not callable(func):
        raise InputError(f"func must be a function, not {type(func).__name__}")
    is_compiled = callback.is_compiled(func)
    try:
        dtype = np.dtype((np.float64 if is_compiled else object) if dtype is None else dtype)
    except TypeError:
        raise InputError(f"dtype must be a NumPy type, not {dtype!r}") from None
    is_number = dtype.kind in "biufc" and dtype.char not in "egG" and dtype.isnative
    if not is_number and (is_compiled or dtype.kind != "O"):
        raise InputError(f"dtype must be a type of numbers that numba has, not {dtype}")
    return Function(func, dtype, is_compiled)


@dataclass(frozen=True)
class DagProgram:
    arcs: ArcSource
    labels: Labels
    function: Function
    name = "dag"

    @property
    def size(self) -> Size:
        # A Python function may take any time. If it is quick, thin rounds end in a gather.
        each = _SECONDS_PER_ARC if self.function.is_compiled else math.inf
        return self.arcs.size(each, bytes_per_arc=24, bytes_per_vertex=80)

    def drive(self, run: Run) -> Evaluation:
        bounds, pieces = self.arcs.cut(run)
        labels = run.split(self.labels.column, bounds=bounds.tolist())
        run.load(partial(DagShard, self.function), zip(pieces, labels, strict=True))
        if run.plan.shards > 1:
            cut_by_inputs(run, self.arcs.vertices, self.arcs.count)
        find_inputs(run, run.plan.spread(self.arcs.count * _SECONDS_PER_ARC))
        self._wake_all(run, calling=False)
        unfinished, highest = zip(*run.collect(DagShard.outcome), strict=True)
        if any(unfinished):
            raise InputError(f"dag has a cycle: {cycles.find_one(run, self.labels)}")
        run.trace.phases = max(highest)
        self._wake_all(run, calling=True)
        values, ranks = run.column(DagShard.own_values), run.column(DagShard.own_ranks)
        return Evaluation(values, ranks, run.trace, self.labels)

    def _wake_all(self, run: Run, calling: bool) -> None:
        plan, effort = run.plan, self.arcs.vertices + self.arcs.count
        seconds = math.inf if calling else effort * _SECONDS_PER_ARC
        states = run.collect(partial(waking.begin, calling))
        nbytes = 8 * self.arcs.count + 40 * self.arcs.vertices
        if wake_rounds(run, states, plan.spread(seconds), effort, gather_bytes=nbytes, timed=True):
            run.exchange(DagShard.gather, DagShard.keep_gathered)
            find_inputs(run, {0: plan.partitions(effort * _SECONDS_PER_ARC)})
            states = run.collect(partial(waking.begin, calling), only=[0])
            wake_rounds(run, states, {0: plan.partitions(seconds)}, effort)
            run.exchange(DagShard.hand_back, DagShard.take_back)
