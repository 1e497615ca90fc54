"""All that we use of Dask beyond its documented interface."""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import dask
import dask.base
from dask._expr import HLGExpr, _AnnotationsTombstone
from dask._task_spec import _execute_subgraph, convert_legacy_task
from dask.delayed import optimize as optimize_delayed
from dask.task_spec import DataNode, GraphNode


def as_node(key: Any, task: Any, keys: Container[Any]) -> Any:
    """A task in any of Dask's spellings as a `GraphNode`."""
    node = convert_legacy_task(key, task, keys)
    return node if isinstance(node, GraphNode) else DataNode(key, node)


def keys_needed_by(graph: dict[Any, Any]) -> set[Any]:
    """Those of futures too, which an optimised graph names and does not hold."""
    return set().union(*(as_node(key, task, graph).dependencies for key, task in graph.items()))


def without_culling(expression: Any) -> Any:
    """Dask's one optimisation of `delayed` calls drops what is not needed, as reading does too.

    It would take several times as long as we need for running them.
    """
    if dask.config.get("optimization.fuse.delayed", False):
        return expression
    if type(expression) is HLGExpr and expression.low_level_optimizer is optimize_delayed:
        return expression.substitute_parameters({"low_level_optimizer": None})
    if type(expression).__name__ in ("_HLGExprSequence", "_ExprSequence"):
        return type(expression)(*map(without_culling, expression.operands))
    if type(expression).__name__ == "_HLGExprGroup":
        is_delayed = expression.low_level_optimizer is optimize_delayed
        return expression.substitute_parameters({"low_level_optimizer": None} if is_delayed else {})
    return expression


def sole_graph(expression: Any) -> Any:
    """That of its one collection, if there is nothing to optimise. Otherwise None."""
    if type(expression).__name__ == "_HLGExprSequence" and len(expression.operands) == 1:
        (expression,) = expression.operands
    is_bare = type(expression) is HLGExpr and expression.low_level_optimizer is None
    return expression.hlg if is_bare else None


def without_tombstones(annotation: dict[Any, Any]) -> dict[Any, Any]:
    """An annotation that is a function of the key has a value that stands for none."""
    return {key: own for key, own in annotation.items() if type(own) is not _AnnotationsTombstone}


def is_fused(task: Any) -> bool:
    """Whether its arguments are a graph, the key of its result, its inputs' keys, and those."""
    return task.func is _execute_subgraph and type(task.args[0]) is dict


def is_shuffle_barrier(node: Any) -> bool:
    """The scheduler runs a peer-to-peer shuffle through the keys of its tasks."""
    return bool(node.block_fusion)


def shuffle_id(barrier: Any) -> str:
    """The text that each task of the barrier's shuffle has among its arguments."""
    return str(barrier.spec.id)


def with_shuffle_id(barrier: Any, new: str) -> Any:
    """A barrier for `as_barrier`, of an equal shuffle that has another id."""
    key, spec = barrier.key.replace(shuffle_id(barrier), new), replace(barrier.spec, id=new)
    return type(barrier)(key, barrier.func, spec=spec)


def as_barrier(task: Any, barrier: Any) -> Any:
    """The task under the barrier's key, and with all that the scheduler reads from a barrier."""
    return type(barrier)(barrier.key, task.func, *task.args, spec=barrier.spec)


def is_write(task: Any) -> bool:
    """Whether it writes a chunk for `da.store` or `to_hdf`, under a lock that Dask chose."""
    return getattr(task.func, "__name__", None) in ("load_store_chunk", "_pd_to_hdf")


def optimized_together(frames: Sequence[Any]) -> tuple[dict[Any, Any], list[list[Any]]]:
    """One graph for these frames and Series, and the keys of each.

    Each merge, sort or grouping is optimised on its own first. Otherwise its partitions, and so the
    order of its rows, would depend on which columns are used later.
    """
    import dask.dataframe as dd

    cut, settled = dict[str, Any](), []
    for frame in frames:
        expression = frame.expr
        for shuffling in _last_shuffles(expression):
            if shuffling._name not in cut:
                whole = dd.dask_expr.new_collection(shuffling).optimize()
                with dask.config.set({"dataframe.convert-string": False}):
                    cut[shuffling._name] = dd.from_delayed(
                        whole.to_delayed(), whole._meta, whole.divisions, verify_meta=False
                    )
            expression = expression.substitute(shuffling, cut[shuffling._name].expr)
        settled.append(dd.dask_expr.new_collection(expression))
    together = dask.base.collections_to_expr(settled).optimize()
    return dict(together.__dask_graph__()), together.__dask_keys__()


def _last_shuffles(expression: Any) -> Iterator[Any]:
    """The steps that may put rows in a new order, apart from those that lead to another."""
    from dask.dataframe.dask_expr._concat import Concat
    from dask.dataframe.dask_expr._expr import Blockwise, Partitions
    from dask.dataframe.dask_expr._repartition import Repartition

    before = expression.dependencies()
    if isinstance(expression, Blockwise | Concat | Partitions | Repartition):
        for earlier in before:
            yield from _last_shuffles(earlier)
    elif expression.ndim and before:
        yield expression


def unordered_shuffles(keys: Iterable[Any]) -> frozenset[str]:
    """The shuffles through disk or the network in a graph. Their rows come as they arrive."""
    names = {str(key[0] if isinstance(key, tuple) else key) for key in keys}
    return frozenset(name for name in names if name.startswith(("zpartd-", "shuffle-barrier-")))
