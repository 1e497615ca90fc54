"""Mends the lock of a write that Dask prepared for threads, and that runs in several processes.

Dask and xarray choose a lock by asking what the scheduler is. `ph.get` answers for the active
client, but it cannot answer from inside a `functools.partial`, nor know of a `runner` or a `pool`
that comes only with the graph.
"""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from dask.task_spec import Task
from dask.utils import SerializableLock, get_scheduler_lock

from phasedask.engine import dask_internals
from phasedask.engine.collections.remote import as_it_is

# The key of one task of each `store` or `to_hdf`, with its locks that hold in one process only.
Writes: TypeAlias = dict[Any, list[SerializableLock]]


def writes_in(tasks: Mapping[Any, Any]) -> Writes:
    samples = {key[0]: key for key in tasks if type(key) is tuple and key and type(key[0]) is str}
    found: Writes = {}
    for key in samples.values():
        for write in _writes_within(dask_internals.as_node(key, tasks[key], tasks)):
            arguments = *write.args, *write.kwargs.values()
            locks = [argument for argument in arguments if isinstance(argument, SerializableLock)]
            found[key] = found.get(key, []) + locks
    return found


def _writes_within(node: Any) -> Iterator[Task]:
    if isinstance(node, Task):
        if dask_internals.is_write(node):
            yield node
        for argument in node.args:  # a fused task has a graph as an argument
            for inner in argument.values() if type(argument) is dict else [argument]:
                yield from _writes_within(inner)


def are_for_threads(writes: Writes, tasks: Mapping[Any, Any]) -> bool:
    """xarray puts its lock inside the target, which then cannot be pickled."""
    if not writes:
        return False
    from phasedask.scheduler.bundles import can_travel

    return not can_travel([tasks[key] for key in writes], is_loaded=False)


@contextlib.contextmanager
def shared_among_processes(writes: Writes, on_cluster: bool) -> Iterator[None]:
    """Meanwhile each lock is pickled as one that holds among processes, however deep it lies."""
    locks = {lock for found in writes.values() for lock in found}
    replaced = [lock for lock in locks if "__reduce_ex__" not in vars(lock)]
    try:
        for lock in replaced:
            reduced = as_it_is, (_lock_like(lock, on_cluster),)
            vars(lock)["__reduce_ex__"] = lambda protocol, reduced=reduced: reduced
        yield
    finally:
        for lock in replaced:
            vars(lock).pop("__reduce_ex__", None)


def _lock_like(lock: SerializableLock, on_cluster: bool) -> Any:
    if not on_cluster:
        return get_scheduler_lock(scheduler="processes")
    from distributed import Lock

    return Lock(f"phasedask-{lock.token}")
