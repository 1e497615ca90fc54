"""A clock that runs only while this process compiles kernels, or loads them from disk.

numba does both under one lock, and tells listeners when a thread asks for it and lets it go. The
clock is the process's, since a task also waits for what its sibling threads compile.
"""

import sys
import threading
import time
from functools import cache
from typing import Any

_depths: dict[int, int] = {}  # by thread, of those that want the lock, which is re-entrant
_lock = threading.Lock()
_state: tuple[float, float | None] = (0.0, None)  # the seconds so far, and since when it runs


def seconds() -> float:
    """The time so far. It imports no numba, which a graph of Python tasks has no need of."""
    if hasattr(sys.modules.get("numba"), "njit"):
        listen()
    total, since = _state
    return total if since is None else total + time.perf_counter() - since


@cache
def listen() -> None:
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: Any) -> None:
            _count(1)

        def on_end(self, _: Any) -> None:
            _count(-1)

    event.register("numba:compiler_lock", Listener())


def _count(change: int) -> None:
    global _state
    thread = threading.get_ident()
    with _lock:
        if (depth := _depths.pop(thread, 0) + change) > 0:
            _depths[thread] = depth
        (total, since), now = _state, time.perf_counter()
        _state = total if since is None else total + now - since, now if _depths else None
