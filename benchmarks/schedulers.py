"""The schedulers that run Dask's graphs. Each is a context, in which `compute()` uses it."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import cloudpickle
import dask
from harness import is_installed, local_cluster

import phasedask as ph

Scheduler = Callable[[], contextlib.AbstractContextManager[Any]]
_SETTINGS = "scheduler", "array.rechunk.method", "dataframe.shuffle.method"


def on_threads() -> dict[str, Scheduler]:
    return {
        "Dask": partial(dask.config.set, scheduler="threads"),
        "Ours": partial(dask.config.set, scheduler=ph.get),
    }


@contextlib.contextmanager
def on_clusters(*modules: str) -> Iterator[tuple[Any, dict[str, Scheduler]]]:
    """Dask's client, and the schedulers, each with two workers. The `modules` go there by value."""
    for module in modules:
        cloudpickle.register_pickle_by_value(sys.modules[module])
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(local_cluster(2, default=False))
        schedulers = {"Dask": client.as_current, "Ours": partial(_ours_on, client)}
        if is_installed("Frisky"):
            schedulers["Frisky"] = partial(dask.config.set, stack.enter_context(_frisky()))
        yield client, schedulers


@contextlib.contextmanager
def _ours_on(client: Any) -> Iterator[None]:
    with client.as_current(), dask.config.set(scheduler=ph.get):
        yield


@contextlib.contextmanager
def _frisky() -> Iterator[Mapping[str, Any]]:
    """The settings that its client makes, which would otherwise hold for the others too."""
    import frisky

    before = {name: dask.config.get(name, None) for name in _SETTINGS}
    options = {"processes": True, "silence_summary": True, "dashboard_address": "127.0.0.1:0"}
    with frisky.LocalCluster(2, 1, **options) as cluster, cluster.get_client():
        own = {name: dask.config.get(name, None) for name in _SETTINGS}
        with dask.config.set(before):
            yield own


def under(scheduler: Scheduler, call: Callable[..., Any], *arguments: Any) -> Any:
    with scheduler():
        return call(*arguments)
