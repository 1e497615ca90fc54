"""`get` and `compute`."""

import contextlib
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import dask
from dask.callbacks import Callback
from dask.core import flatten
from dask.local import nested_get
from dask.system import CPU_COUNT

from phasedask.engine import tracing
from phasedask.engine.clients import checked_client
from phasedask.engine.place import on_threads
from phasedask.engine.runner import Runner, checked_runner, with_client
from phasedask.engine.trace import Trace, with_problem
from phasedask.history import RoundRecord
from phasedask.picture_data import PictureData, check_detail
from phasedask.scheduler.reading import NeedsDask, Reader, materialized
from phasedask.scheduler.running import plan_for, run_graph, trace_of
from phasedask.scheduler.tasks import TaskGraph, collector_paused

_ANNOTATIONS = ("workers", "allow_other_workers", "resources", "retries", "priority")


def get(graph: Any, keys: Any, *, runner: Runner | None = None, **ignored: Any) -> Any:
    """Compute some keys of a Dask graph. Give it to Dask as `scheduler=ph.get`.

    Quick tasks are run in blocks, which spares most of Dask's cost for each task.

    Parameters
    ----------
    graph
        What Dask hands a scheduler: a dictionary of tasks, a `HighLevelGraph` or an expression.
    keys
        One key, or nested lists of them.
    runner
        Where to run: on its client, or else on the active one, or else on its `threads`.
    **ignored
        Dask passes on all that `compute` was given. `num_workers`, `callbacks` and the names of
        annotations, such as `retries`, mean what they do in Dask, and the rest is ignored.

    Returns
    -------
    The value of each key, nested as the keys are, in tuples.

    Raises
    ------
    KeyError, ValueError, RuntimeError
        As Dask does for a missing key, a missing dependency or a cycle, before any task runs. A
        task's exception arrives as it is, with a note that names the task.

    Examples
    --------
    >>> import dask, phasedask as ph
    >>> squares = [dask.delayed(pow)(i, 2) for i in range(100)]
    >>> dask.delayed(sum)(squares).compute(scheduler=ph.get)
    328350
    """
    runner, options = with_client(runner), ignored
    if runner.threads is None:
        threads = options.get("num_workers") or dask.config.get("num_workers", None)
        runner = replace(runner, threads=threads)
    wanted = list(flatten(keys)) if isinstance(keys, list) else [keys]
    try:
        with collector_paused():
            tasks, runner = _read(graph, wanted, runner, options)
            phases = list(tasks.phases())
    except NeedsDask as reason:
        return _by_dask(graph, keys, runner, options, str(reason))
    check_detail(runner.detail, len(tasks))
    values, driver = run_graph("get", tasks, runner)
    if tracing.is_wanted():
        trace = trace_of("get", driver, runner, phases)
        tracing.note(with_problem(trace, _picture(tasks)) if runner.detail else trace)
    return nested_get(keys, dict(zip(wanted, values, strict=True)))


def compute(*things: Any, runner: Runner | None = None) -> tuple[Any, ...]:
    """Compute Dask collections as `dask.compute` does, with `get` as the scheduler.

    Parameters
    ----------
    *things
        Dask collections, or lists, tuples and dictionaries that hold some. Others pass unchanged.
    runner
        Where to run: on its client, or else on the active one, or else on its `threads`.

    Examples
    --------
    >>> import dask.array as da, phasedask as ph
    >>> values = da.arange(1000, chunks=10)
    >>> [int(own) for own in ph.compute(values.sum(), values.max())]
    [499500, 999]
    """
    client = checked_runner(runner).client
    # Dask chooses how to shuffle by the current client.
    with contextlib.nullcontext() if client is None else client.as_current():
        return dask.base.compute(*things, scheduler=get, runner=runner)


def _read(
    graph: Any, wanted: list[Any], runner: Runner, options: Mapping[str, Any]
) -> tuple[TaskGraph, Runner]:
    """The runner gets the client of any futures in the graph, unless it has one."""
    by_key, annotations = materialized(graph)
    tasks = Reader(by_key, checked_client(runner.client)).read(wanted)
    if runner.client is None and tasks.futures:
        runner = replace(runner, client=next(iter(tasks.futures.values())).client)
    if runner.client is None:
        if (
            Callback.active
            or options.get("callbacks")
            or dask.config.get("cache", None) is not None
        ):
            raise NeedsDask("callbacks")
        return tasks, runner
    if options.get("actors"):
        raise NeedsDask("actors")
    common = dask.get_annotations() | {
        key: options[key] for key in _ANNOTATIONS if options.get(key)
    }
    if any(map(callable, common.values())):
        raise NeedsDask("annotations that depend on the key")
    for task, key in enumerate(tasks.names if annotations or common else ()):
        own = {name: values[key] for name, values in annotations.items() if key in values}
        if own or common:
            tasks.annotations[task] = common | own
    return tasks, runner


def _by_dask(graph: Any, keys: Any, runner: Runner, options: dict[str, Any], reason: str) -> Any:
    start = time.time()
    if runner.client is None:
        values = on_threads(graph, keys, **options | {"num_workers": runner.threads or CPU_COUNT})
    else:
        values = _in_tuples(keys, runner.client.get(graph, keys, **options))
    note = f"Dask's own scheduler ran this graph, because of {reason}"
    plan = plan_for(runner, 1, runner.threads or CPU_COUNT, "it was left to Dask")
    tracing.note(
        Trace("get", plan, [RoundRecord("Dask", (), start, time.time() - start)], notes=[note])
    )
    return values


def _in_tuples(keys: Any, values: Any) -> Any:
    return tuple(map(_in_tuples, keys, values)) if isinstance(keys, list) else values


def _picture(graph: TaskGraph) -> PictureData:
    pairs = [(need, task) for task, needs in enumerate(graph.needs) for need in needs]
    return PictureData("Tasks", {"keys": list(graph.names), "pairs": pairs})
