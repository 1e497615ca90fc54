"""Which `distributed` client a call finds. Importing that library is slow, and is put off."""

import os
import sys
import time
import weakref
from functools import cache, partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import dask.base

from phasedask.errors import ClusterError, InputError

if TYPE_CHECKING:
    from distributed import Client

_ASYNCHRONOUS = "the Dask client is asynchronous; phasedask needs a blocking one"
_CONNECTING, _CONNECTING_SECONDS = ("newly-created", "connecting"), 10
_DASKS_OWN = "dask.", "distributed."

# A forked child has its parent's clients without their threads, so they would never answer.
_inherited: "weakref.WeakSet[Client]" = weakref.WeakSet()


def is_client(value: Any) -> bool:
    return "distributed" in sys.modules and isinstance(value, sys.modules["distributed"].Client)


def checked_client(client: "Client | None") -> "Client | None":
    if client in _inherited:
        raise ClusterError("this process was forked after its Dask client was made; make a new one")
    if client is not None and client.asynchronous:
        raise InputError(_ASYNCHRONOUS)
    # Two tasks may ask for their worker's client at once. The second gets it half made.
    deadline = time.monotonic() + _CONNECTING_SECONDS
    while client is not None and client.status in _CONNECTING and time.monotonic() < deadline:
        time.sleep(0.01)
    return client


def active_client() -> "Client | None":
    """The one that Dask would compute on. Tasks that each call us should keep to their workers."""
    if not is_any_client() or is_in_task():
        return None
    from distributed import Client, get_client

    try:
        scheduler = _unwrapped(dask.base.get_scheduler())
        # A scheduler that is not Dask's may be `ph.get`, bare or wrapped. That hides no client.
        if scheduler and not str(getattr(scheduler, "__module__", "")).startswith(_DASKS_OWN):
            scheduler = dask.base.get_scheduler(scheduler=get_client())
    except ValueError:  # there is none
        return None
    except RuntimeError as error:
        if "asynchronous" not in str(error):
            raise
        raise InputError(_ASYNCHRONOUS) from None
    owner = getattr(scheduler, "__self__", None)
    return owner if isinstance(owner, Client) and owner not in _inherited else None


def _unwrapped(scheduler: Any) -> Any:
    return _unwrapped(scheduler.func) if isinstance(scheduler, partial) else scheduler


def is_in_task() -> bool:
    return "distributed" in sys.modules and _internals().running_task() is not None


def client_of_task() -> "Client | None":
    """That of the worker, if this thread runs one of its tasks."""
    return sys.modules["distributed"].get_client() if is_in_task() else None


def holder_of(*collections: Any) -> Any:
    """The client whose cluster holds a part of these collections, or None."""
    if not is_any_client():
        return None
    from distributed import futures_of

    futures = futures_of(
        [collection for collection in collections if dask.base.is_dask_collection(collection)]
    )
    return next((future.client for future in futures), None)


def future_of(key: Any, client: "Client | None") -> Any:
    """That of this client, or by default of any, or None. Optimising a graph keeps only the key."""
    for candidate in _all_clients() if client is None else [client]:
        if candidate.status == "running" and key in candidate.futures:
            return sys.modules["distributed"].Future(key, candidate)
    return None


def is_any_client() -> bool:
    """Quick, since even the smallest call asks."""
    return "distributed" in sys.modules and _internals().is_any_client()


def _all_clients() -> "list[Client]":
    return _internals().all_clients() if "distributed" in sys.modules else []


@cache
def _internals() -> Any:
    return import_module("phasedask.engine.cluster.internals")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _inherited.update(_all_clients()))
