"""Telling and making Dask collections."""

import sys
import uuid
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import dask.base
import numpy as np
from dask.delayed import Delayed, delayed
from dask.highlevelgraph import HighLevelGraph
from dask.sizeof import sizeof

from phasedask.engine.cluster.clients import holder_of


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


def graph_of(tasks: Sequence[Delayed]) -> dict[Any, Any]:
    graphs = [
        task.dask
        if isinstance(task.dask, HighLevelGraph)
        else HighLevelGraph.from_collections(str(task.key), task.dask)
        for task in tasks
    ]
    return HighLevelGraph.merge(*graphs).to_dict()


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


def map_chunks(values: Any, makers: Sequence[Callable[[Any], Any]], dtype: Any) -> Any:
    """An array like this one, with each chunk made by its own function."""
    if not is_collection(values):
        return makers[0](values)
    name = f"phasedask-map-{uuid.uuid4().hex}"
    return values.map_blocks(partial(_make_chunk, makers), name=name, meta=np.empty(0, dtype))


def _make_chunk(makers: Sequence[Callable[[Any], Any]], chunk: Any, block_id: Any = None) -> Any:
    return makers[block_id[0]](chunk)


def joined_chunks(parts: Sequence[Any]) -> Any:
    """Of arrays, or of pandas' frames or Series."""
    return (
        sys.modules["pandas"].concat(parts) if hasattr(parts[0], "iloc") else np.concatenate(parts)
    )
