"""A user's function on an explicit dependence graph.

Each node counts its unfinished predecessors, and the last of them wakes it. That is done twice. The
first pass calls nothing, and finds the ranks or a cycle. The second calls the function. Work is
O(n + m), and memory a few words for each node and edge.

`nodes` is a shard, `waking` runs a pass, `interpreting` one with a Python function, and `cycles`
finds a cycle to show. `as_tasks` is the way for a Python function that needs no shards.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from phasedask.algorithms.dag import cycles
from phasedask.algorithms.dag.as_tasks import FEW_NODES, SlowWatch, evaluate_as_tasks
from phasedask.algorithms.dag.interpreting import Interpreting
from phasedask.algorithms.dag.nodes import Function, Nodes, load_nodes
from phasedask.algorithms.dag.waking import Pass
from phasedask.engine.run import Run, become
from phasedask.engine.runner import Runner
from phasedask.errors import InputError
from phasedask.framework.evaluation import Evaluation
from phasedask.framework.solve import solve
from phasedask.framework.wakeups import wake_graph
from phasedask.graph.graph import open_graph
from phasedask.graph.sources import ArcSource
from phasedask.picture_data import PictureData, picture_of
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
    is_free = graph.store is None and graph.runner.shards is None and graph.runner.fuse
    may_be_tasks = is_free and not function.is_compiled
    if may_be_tasks and len(graph.labels) <= FEW_NODES:
        return evaluate_as_tasks(graph, function, _picture, {})
    arcs, known = graph.arcs(), dict[int, Any]()

    def drive(run: Run) -> Evaluation:
        load_nodes(run, arcs, graph.labels, function, arcs.count * _SECONDS_PER_ARC)
        _wake_all(run, arcs, None)
        unfinished, highest = zip(*run.collect(Nodes.survey), strict=True)
        if any(unfinished):
            raise InputError(f"dag has a cycle: {cycles.find_one(run, graph.labels)}")
        run.trace.phases = max(highest)
        _wake_all(run, arcs, function, SlowWatch() if may_be_tasks else None)
        values, ranks = run.column(Nodes.own_values), run.column(Nodes.own_ranks)
        if may_be_tasks and not (is_finished := run.column(Nodes.own_finished)).all():
            finished = np.flatnonzero(is_finished)
            known.update(zip(finished.tolist(), values[finished].tolist(), strict=True))
        return Evaluation(values, ranks, run.trace, graph.labels)

    # A Python function may take any time. If it is quick, thin rounds end in a gather.
    each = _SECONDS_PER_ARC if function.is_compiled else math.inf
    size = arcs.size(each, bytes_per_arc=24, bytes_per_vertex=80)
    result = solve(graph, "dag", size, drive, _picture)
    return evaluate_as_tasks(graph, function, _picture, known) if known else result


def _picture(result: Evaluation) -> PictureData:
    return picture_of("Dag", found=result.ranks.tolist())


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


def _wake_all(
    run: Run, arcs: ArcSource, function: Function | None, watch: SlowWatch | None = None
) -> None:
    kind = Pass if function is None or function.is_compiled else Interpreting
    effort = arcs.vertices + arcs.count
    wake_graph(
        run,
        lambda shards: become(run, kind, function is not None, only=shards),
        Nodes.pack,
        effort=effort,
        seconds=math.inf if function else effort * _SECONDS_PER_ARC,
        nbytes=8 * arcs.count + 40 * arcs.vertices,
        timed=True,
        until=watch,
    )
