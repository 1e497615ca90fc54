"""All that the scheduler uses of Dask beyond its documented interface."""

from collections.abc import Container, Mapping
from typing import Any

import dask
from dask._expr import HLGExpr
from dask._task_spec import convert_legacy_task
from dask.delayed import optimize as optimize_delayed
from dask.task_spec import DataNode, GraphNode


def as_node(key: Any, task: Any, keys: Container[Any]) -> Any:
    """A task in any of Dask's spellings as a `GraphNode`."""
    node = convert_legacy_task(key, task, keys)
    return node if isinstance(node, GraphNode) else DataNode(key, node)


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


def is_shuffle_barrier(node: Any) -> bool:
    """The scheduler runs a peer-to-peer shuffle through the keys of its tasks."""
    return bool(node.block_fusion)


def futures_held_by(client: Any) -> Mapping[Any, Any]:
    """By key."""
    return client.futures
