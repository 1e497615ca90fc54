"""Looks at the futures that a graph reads, since a block draws all its inputs to one worker."""

import time
from collections.abc import Collection, Mapping
from typing import Any

from distributed import Client, Future

from phasedask.scheduler.costs import LARGE_BYTES
from phasedask.scheduler.locality import Locality
from phasedask.scheduler.lookout import Lookout
from phasedask.scheduler.pins import Pins

_QUIET_SECONDS = 0.5  # in which no future finishes, after which the others count as slow
_PLAIN_MODULES = "numpy", "pandas", "pyarrow"  # whose values are taken to travel


def await_quick_ones(futures: "Collection[Future[Any]]", threads: int) -> None:
    """`persist` returns at once. While many are being computed, no thread is idle anyway."""
    fewest, deadline = len(futures) + 1, 0.0
    while (pending := sum(not future.done() for future in futures)) > threads:
        if pending < fewest:
            fewest, deadline = pending, time.monotonic() + _QUIET_SECONDS
        elif time.monotonic() > deadline:
            return
        time.sleep(0.02 + len(futures) * 1e-6)


def survey(
    futures: "Mapping[int, Future[Any]]",
    client: Client,
    lookout: Lookout,
    pins: Pins,
    locality: Locality,
) -> set[int]:
    """Notes where they are, and pins those that cannot travel.

    Returns those that are large, or may turn out to be.
    """
    done = {future.key: task for task, future in futures.items() if future.status == "finished"}
    sizes = client.nbytes(list(done), summary=False) if done else {}
    small = {task for key, task in done.items() if sizes.get(key, LARGE_BYTES) < LARGE_BYTES}
    if doubtful := [futures[task].key for task in small if not _is_plain(futures[task].type)]:
        try:
            for worker, keys in lookout.immovable_among(doubtful).items():
                pins.keep([done[key] for key in keys], worker)
        except OSError:
            small -= {done[key] for key in doubtful}
    asked = [futures[task] for task in small]
    for key, holders in (client.who_has(asked) if asked else {}).items():
        if len(holders) == 1:  # one that several workers have is near enough
            locality.note_future(done[key], holders[0], sizes[key])
    return futures.keys() - small


def _is_plain(kind: Any) -> bool:
    module = str(getattr(kind, "__module__", "")).partition(".")[0]
    return kind in (int, float, str, bytes) or module in _PLAIN_MODULES
