"""`get` and `compute`."""

import contextlib
from collections.abc import Callable
from typing import Any

import dask

from phasedask.engine.runner import Runner, checked_runner
from phasedask.scheduler.building.nodes import CallGraph
from phasedask.scheduler.building.unpacking import SCALARS, Linked
from phasedask.scheduler.identity import LikeClientGet
from phasedask.scheduler.request import Request


@LikeClientGet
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
        Dask passes on all that `compute` was given. The options of Dask's own schedulers, such as
        `num_workers`, `pool` and `retries`, mean what they do in Dask, and the rest is ignored.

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
    return Request(graph, keys, runner, ignored).answer()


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
    with _as_current(checked_runner(runner).client):
        leaves: list[Any] = []
        _mapped(things, leaves.append)
        calls = [leaf for leaf in leaves if type(leaf) not in SCALARS]
        if not calls or not all(isinstance(call, Linked) for call in calls):
            return dask.base.compute(*things, scheduler=get, runner=runner)
        # Dask would put together a graph for each.
        graph = CallGraph([call._node for call in calls])
        values = iter(get(graph, [call.key for call in calls], runner=runner))
        return tuple(_mapped(things, lambda leaf: leaf if type(leaf) in SCALARS else next(values)))


def _as_current(client: Any) -> contextlib.AbstractContextManager[Any]:
    """Dask chooses how to shuffle by the current client, and may compute while it optimises."""
    if client is None:
        return contextlib.nullcontext()
    from phasedask.engine.cluster.internals import as_current

    is_named = dask.config.get("scheduler", None) not in (None, get)
    return client.as_current() if is_named else as_current(client)


def _mapped(thing: Any, function: Callable[[Any], Any]) -> Any:
    if type(thing) is dict:
        return dict(_mapped(list(thing.items()), function))
    if type(thing) in (list, tuple):
        return type(thing)([_mapped(item, function) for item in thing])
    return function(thing)
