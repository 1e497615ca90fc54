"""Bringing Dask collections to the caller, from wherever they lie."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from dask.delayed import Delayed, delayed

from phasedask.engine.collections import call, chunks_of, is_collection, joined_chunks
from phasedask.engine.collections.reading import Reading, opened
from phasedask.engine.runner import place_of, with_client
from phasedask.engine.shards import despite_losses

Part = TypeVar("Part")


def computed(values: Any) -> Any:
    """An array as it is, or a Dask collection whole."""
    if not is_collection(values):
        return values
    if values.ndim != 1 or not hasattr(values, "chunks"):
        return _fetch(values, [delayed(values)])[0]
    # Dask would join the chunks on one worker, which may not have the room.
    return np.concatenate(_fetch(values, chunks_of(values)))


def together(*given: Any) -> list[Any]:
    """`computed` of each, from one computation."""
    reading = Reading(place_of(with_client(None, *given)), *given)

    def fetch() -> list[Any]:
        return [_whole(reading, value) if value in reading else computed(value) for value in given]

    return despite_losses(fetch, reading.release)


def _whole(reading: Reading, values: Any) -> Any:
    kept = reading.kept(values)
    return joined_chunks([*map(opened, reading.place.compute(kept.chunks), kept.stamps)])


def per_chunk(values: Any, read: Callable[[Any], Part]) -> list[Part]:
    """`read` of an array, or of each chunk of a Dask array where it lies."""
    if not is_collection(values):
        return [read(values)]
    return _fetch(values, [call("read", read, chunk) for chunk in chunks_of(values)])


def _fetch(values: Any, tasks: Sequence[Delayed]) -> list[Any]:
    return despite_losses(lambda: place_of(with_client(None, values)).compute(tasks))
