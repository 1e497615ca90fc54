"""All that the scheduler uses of Dask beyond its documented interface."""

import asyncio
import sys
from collections.abc import Container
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


def keys_known_to(client: Any) -> Container[Any]:
    """Those for which it has a future."""
    if client.futures:  # its loop may have yet to forget some that were just released
        client.sync(asyncio.sleep, 0)
    return client.futures or ()


def future_of(key: Any, client: Any) -> Any:
    """That of this client, or by default of any, or None. Optimising a graph keeps only the key."""
    if "distributed" not in sys.modules:
        return None
    from distributed import Client, Future

    clients = list(Client._instances) if client is None else [client]
    holders = (own for own in clients if own.status == "running" and key in own.futures)
    return next((Future(key, own) for own in holders), None)
