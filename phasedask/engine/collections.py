"""Telling, making and fetching Dask collections."""

import sys
import uuid
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, TypeVar

import dask.base
import numpy as np
from dask.delayed import Delayed, delayed
from dask.sizeof import sizeof

Part = TypeVar("Part")


def is_collection(values: Any) -> bool:
    """Whether this is a Dask array, Series or DataFrame."""
    return hasattr(values, "to_delayed") and dask.base.is_dask_collection(values)


def bytes_of(things: Iterable[Any]) -> int:
    """Roughly, as Dask would count them."""
    return sum(map(sizeof, things))


def chunks_of(values: Any) -> list[Delayed]:
    """They do not keep the collection's futures alive, so hold on to it while they are used."""
    chunks = values.to_delayed()
    return list(getattr(chunks, "flat", chunks))


def call(name: str, body: Callable[..., Any], *needs: Any) -> Delayed:
    """A task that Dask may place anywhere. Hashing `body` for a name could take long."""
    name = f"phasedask-{name}-{uuid.uuid4().hex}"
    task: Delayed = delayed(body, name=name)(*needs, dask_key_name=name)
    return task


def dask_array(chunks: Sequence[Delayed], shapes: Sequence[tuple[int, ...]], dtype: Any) -> Any:
    import dask.array as da

    parts = zip(chunks, shapes, strict=True)
    array = da.concatenate([da.from_delayed(chunk, shape, dtype) for chunk, shape in parts])
    if (client := holder_of(array)) is not None:  # which need not be the active one
        array.__dask_scheduler__ = client.get
    return array


def dask_frame(parts: Sequence[Delayed], sample: Any) -> Any:
    """From pandas frames that all look like `sample`."""
    import dask.dataframe as dd

    with dask.config.set({"dataframe.convert-string": False}):  # labels need not be text
        return dd.from_delayed(list(parts), sample, verify_meta=False)


def holder_of(*collections: Any) -> Any:
    """The client whose cluster holds a part of these collections, or None."""
    if "distributed" not in sys.modules:
        return None
    from distributed import futures_of

    futures = futures_of([own for own in collections if dask.base.is_dask_collection(own)])
    return next((future.client for future in futures), None)


def computed(values: Any) -> Any:
    """An array as it is, or a Dask array fetched from wherever it lies."""
    if not is_collection(values):
        return values
    if values.ndim != 1 or not hasattr(values, "chunks"):
        return values.compute(scheduler=holder_of(values))
    # `compute` would join the chunks on one worker, which may not have the room.
    return np.concatenate(dask.base.compute(*chunks_of(values), scheduler=holder_of(values)))


def per_chunk(values: Any, read: Callable[[Any], Part]) -> list[Part]:
    """`read` of an array, or of each chunk of a Dask array where it lies."""
    if not is_collection(values):
        return [read(values)]
    tasks = [call("read", read, chunk) for chunk in chunks_of(values)]
    return list(dask.base.compute(*tasks, scheduler=holder_of(values)))


def map_chunks(values: Any, makers: Sequence[Callable[[Any], Any]], dtype: Any) -> Any:
    """An array like this one, with each chunk made by its own function."""
    if not is_collection(values):
        return makers[0](values)
    name = f"phasedask-map-{uuid.uuid4().hex}"
    return values.map_blocks(partial(_make_chunk, makers), name=name, meta=np.empty(0, dtype))


def _make_chunk(makers: Sequence[Callable[[Any], Any]], chunk: Any, block_id: Any = None) -> Any:
    return makers[block_id[0]](chunk)
