"""A user's function on an explicit dependence graph.

Each node counts its unfinished predecessors, and the last of them wakes it. Work is O(n + m), and
memory a few words for each node and edge.

    request, function       the checked call, with its `data` and what it is `resuming`
    sharded                 its rounds, on the `nodes` that `loading` makes
    calling, compiling      the function, compiled or not, as an address that kernels call
    replay                  one shard calls it on the phase loop, by phases that are known
    waking                  several call it by wake-ups, which also find the ranks
    as_tasks                a Python function on a small graph, or a slow one, as Dask tasks
"""

from collections.abc import Callable, Mapping
from typing import Any

from phasedask.engine.collections import is_collection
from phasedask.engine.collections.fetching import computed
from phasedask.engine.runner import Runner
from phasedask.engine.trace.picture_data import MOST_WATCHED, PictureData, picture_of, value_text
from phasedask.framework.solve import on_workers, solve
from phasedask.graph.convert import from_needs
from phasedask.graph.graph import Graph, open_graph
from phasedask.inputs.checks import flag
from phasedask.programs.dag.as_tasks import FEW_NODES, evaluate_as_tasks, known_values
from phasedask.programs.dag.request import checked_request
from phasedask.programs.dag.sharded import OnShards
from phasedask.programs.evaluation import Evaluation

__all__ = ["run_dag"]


def run_dag(
    dag: Any,
    func: Callable[..., Any],
    *,
    weights: bool = False,
    data: Any = None,
    args: tuple[Any, ...] = (),
    keep_going: bool = False,
    resume: Evaluation | None = None,
    dtype: Any = None,
    runner: Runner | None = None,
) -> Evaluation:
    """Give every node of a directed graph a value, from the values of its predecessors.

    Parameters
    ----------
    dag
        A `Graph`, a SciPy sparse array or a NetworkX graph, in which u → v means that v needs u.
        `Graph.from_edges` makes one from two arrays. A `Graph` keeps what a call has learned of
        its ranks, which makes later calls quicker. Or a mapping from each node to those that it
        needs, as `graphlib` takes it. Its `nodes` are the keys, and then all others.
    func
        `func(node, inputs, [weights,] [datum,] *args)`, where the inputs are the predecessors'
        values in the order of `nodes`. A Python function gets the label and lists, and may return
        anything. A `numba.njit` function gets the position and arrays, returns a number, and runs
        without the interpreter. It may be called on several threads at once, and again for a node
        after a worker is lost.
    weights
        Whether `func` gets the weight of each input's edge: integers if the graph's were. Parallel
        edges are then inputs of their own, lightest first. Otherwise they count as one.
    data
        A row for each node, which `func` gets as its `datum`. A mapping, or a Series or frame that
        is indexed by node, goes by label. Anything else is in the order of `nodes`.
    args
        The same for all nodes. `func` must not change them.
    keep_going
        Whether a node that raises stops only what depends on it. See `Evaluation.errors`.
    resume
        An earlier result for the same nodes, edges and weights. The nodes that are done there are
        not called again.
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
    >>> ph.run_dag(dag, lambda node, inputs, own: own + sum(inputs), data=[1, 10, 100]).values
    array([1, 11, 112], dtype=object)
    """
    weights = flag(weights, "weights")
    if isinstance(dag, Mapping) and not hasattr(dag, "tocoo"):  # as one of SciPy's arrays is
        dag = Graph(from_needs(dag, weighted=weights))
    graph = open_graph(dag, runner, data, getattr(resume, "values", None), weighted=weights)
    request = checked_request(graph, func, dtype, weights, data, args, keep_going, resume)
    is_local = graph.store is None and not request.is_spread
    is_free = is_local and graph.runner.shards is None and graph.runner.fuse
    may_be_tasks = is_free and not request.function.is_compiled
    if may_be_tasks and len(graph.labels) <= FEW_NODES:
        return evaluate_as_tasks(
            request, _picture, known_values(request.given.values, request.given.done)
        )
    shards = OnShards(request, may_be_tasks)
    result = solve(
        graph,
        "dag",
        shards.size(),
        shards.drive,
        _picture,
        code="compiled" if request.function.is_compiled else "python",
    )
    if shards.known is not None:
        result = evaluate_as_tasks(request, _picture, shards.known)
        note = f"shards finished the first {len(shards.known):,} nodes, which proved slow"
        result.trace.notes.insert(0, note)
    return result


def _picture(result: Evaluation) -> PictureData:
    """Of values that are Python objects it keeps short texts, since those may be large."""
    values: Any = result.values
    is_small = len(values) <= MOST_WATCHED
    if is_collection(values) and not is_small:
        return on_workers(result)
    if values.dtype.kind not in "biuf":
        values = [value_text(value) for value in computed(values)] if is_small else None
    elif is_small:
        values = computed(values)
    done = computed(result.done) if result.errors else None
    return picture_of("Dag", found=computed(result.ranks), values=values, done=done)
