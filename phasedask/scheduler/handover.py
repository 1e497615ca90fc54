"""Leaves a call to one of Dask's own schedulers, with a trace that says why."""

import multiprocessing.pool
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import dask
import dask.multiprocessing
from dask.system import CPU_COUNT

from phasedask.engine.cluster.clients import active_client
from phasedask.engine.place import on_threads
from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace, tracing
from phasedask.engine.trace.history import RoundRecord
from phasedask.scheduler.locks import shared_among_processes, writes_in
from phasedask.scheduler.reading import materialized
from phasedask.scheduler.running import plan_for


def reason_on_threads(options: Mapping[str, Any]) -> str:
    """What, if anything, the caller asks for that only Dask's local schedulers do."""
    reasons = {
        "a pool or an executor": pool_of(options) is not None,
        "a cache": _setting("cache", options) is not None,
        "rerun_exceptions_locally": _setting("rerun_exceptions_locally", options),
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


def reason_on_cluster(options: Mapping[str, Any], annotations: Mapping[str, Any]) -> str:
    """Likewise for a cluster. The annotations are the call's values, or the layers' by key."""
    reasons = {
        "actors": options.get("actors"),
        "a call that does not wait": options.get("asynchronous") or not options.get("sync", True),
        "annotations that depend on the key": any(map(callable, annotations.values())),
        "an annotation that names an executor": "executor" in annotations,
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


def pool_of(options: Mapping[str, Any]) -> Any:
    scheduler = dask.config.get("scheduler", None)
    if isinstance(scheduler, Executor) and not options.get("pool"):
        return scheduler
    return _setting("pool", options)


def has_processes(pool: Any) -> bool:
    kinds = ProcessPoolExecutor, multiprocessing.pool.Pool
    return isinstance(pool, kinds) and not isinstance(pool, multiprocessing.pool.ThreadPool)


def _setting(name: str, options: Mapping[str, Any]) -> Any:
    return dask.config.get(name, None) if options.get(name) is None else options[name]


def get_locally(
    tasks: Mapping[Any, Any], keys: Any, runner: Runner, options: Mapping[str, Any], reason: str
) -> Any:
    pool, options = pool_of(options), {name: options[name] for name in options.keys() - {"pool"}}
    with _traced(runner, f"Dask's own scheduler ran this graph, because of {reason}"):
        if has_processes(pool):
            return dask.multiprocessing.get(tasks, keys, pool=pool, **options)
        if isinstance(pool, Executor):
            options.pop("num_workers", None)
            return dask.base.get_scheduler(scheduler=pool)(tasks, keys, **options)
        options |= {"num_workers": runner.threads or CPU_COUNT, "pool": pool}
        return on_threads(tasks, keys, **options)


def get_on(
    client: Any, graph: Any, keys: Any, runner: Runner, options: Mapping[str, Any], reason: str
) -> Any:
    with _traced(runner, f"Dask's own scheduler ran this graph, because of {reason}"):
        return _in_tuples(keys, client.get(graph, keys, **options))


def persist_on(
    client: Any, collections: Sequence[Any], runner: Runner, options: Mapping[str, Any]
) -> Any:
    """Dask returns at once, and keeps each chunk under its own key. Blocks could do neither."""
    note = "Dask's own scheduler got this graph, so that its values stay on the workers"
    with _locks_for(client, collections), _traced(runner, note):
        return client.persist(collections, **options)


def _locks_for(client: Any, collections: Sequence[Any]) -> AbstractContextManager[None]:
    """Reading the graph would slow down every `persist`, and the active client needs no help."""
    tasks: Mapping[Any, Any] = {}
    if client is not active_client():
        tasks = materialized(dask.base.collections_to_expr(collections, False).optimize())[0]
    return shared_among_processes(writes_in(tasks), on_cluster=True)


@contextmanager
def _traced(runner: Runner, note: str) -> Iterator[None]:
    start = time.time()
    yield
    plan = plan_for(runner, 1, runner.threads or CPU_COUNT, "it was left to Dask")
    rounds = [RoundRecord("Dask", (), start, time.time() - start)]
    tracing.note(Trace("get", plan, rounds, notes=[note]))


def _in_tuples(keys: Any, values: Any) -> Any:
    return tuple(map(_in_tuples, keys, values)) if isinstance(keys, list) else values
