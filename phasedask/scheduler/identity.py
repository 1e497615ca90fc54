"""What `ph.get` answers when a library asks which scheduler it is.

They ask in order to choose a lock, or a way to persist. While `ph.get` would run on a cluster, it
has to pass for that cluster's `client.get`:

    dask.utils.get_scheduler_lock              scheduler == client.get
    xarray.backends.locks.get_dask_scheduler   isinstance(scheduler.__self__, Client)
    dask.persist                               scheduler.__self__.persist, or scheduler.persist

`dask.compute` refuses collections whose default schedulers differ. Ours and Dask's threads are
equal, so that `ph.delayed` mixes with arrays and frames.

Dask's other choices, such as how to shuffle, go by whether there is a default client.
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, Generic, ParamSpec

import dask
import dask.threaded

from phasedask.engine.cluster.clients import (
    active_client,
    checked_client,
    client_of_task,
    holder_of,
)
from phasedask.engine.runner import Runner, with_client
from phasedask.scheduler.handover import persist_on

Arguments = ParamSpec("Arguments")


class LikeClientGet(Generic[Arguments]):
    """Wraps a scheduler function."""

    __qualname__: str

    def __init__(self, function: Callable[Arguments, Any]) -> None:
        self._function = function
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Arguments.args, **options: Arguments.kwargs) -> Any:
        return self._function(*arguments, **options)

    @property
    def __self__(self) -> Any:
        if (client := active_client()) is None:
            raise AttributeError("no client is active")
        return _ClientView(client, self.persist)

    def __eq__(self, other: object) -> bool:
        if inspect.ismethod(other) and (client := active_client()) is not None:
            return other == client.get
        return other is self or (other is dask.threaded.get and active_client() is None)

    __hash__ = object.__hash__

    def __reduce__(self) -> str:
        """By name, as a function is. Dask sends its configuration to new workers."""
        return self.__qualname__

    def __repr__(self) -> str:
        return repr(self._function)

    def persist(
        self, collections: Sequence[Any], *, runner: Runner | None = None, **options: Any
    ) -> Sequence[Any]:
        """For `dask.persist` to call."""
        runner = with_client(runner)
        client = checked_client(runner.client or client_of_task() or holder_of(*collections))
        if client is not None:
            return persist_on(client, collections, runner, options)
        return dask.base.persist(*collections, scheduler=self._function, runner=runner, **options)


class _ClientView:
    """The client in all but `persist`, which has a `runner` to heed and a trace to leave."""

    def __init__(self, client: Any, persist: Callable[..., Any]) -> None:
        self._client, self.persist = client, persist

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._client)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._client, name)
