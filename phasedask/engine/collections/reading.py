"""One computation of a call's Dask collections, which all its reads share.

Two computations of one collection need not agree: a shuffle's rows come in any order, and a
function may be random. So a call's collections are computed together, once, and kept for as long
as they are needed.
Dask would quietly compute a lost chunk again. Each has a stamp, by which that is noticed.
"""

import uuid
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import dask
import numpy as np
from dask.core import flatten
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from phasedask.engine.cluster.clients import holder_of
from phasedask.engine.collections import call, chunks_of, is_collection
from phasedask.engine.dask_internals import optimized_together, unordered_shuffles
from phasedask.engine.place import Place
from phasedask.engine.shards import ShardLost, despite_losses
from phasedask.errors import notice


class Stamped(NamedTuple):
    stamp: str
    chunk: Any


class Kept(NamedTuple):
    """One collection's chunks. They are `Stamped`, unless the user had persisted them all."""

    chunks: Sequence[Delayed]
    lengths: Sequence[int]
    stamps: Sequence[str | None]


class Reading:
    """Nothing is computed before it is needed, so a call that is too large is refused first.

    `is_again` says that an earlier call has read these rows, whose order has to be the same.
    """

    def __init__(self, place: Place, *given: Any, is_again: bool = False) -> None:
        self.place, self._is_again = place, is_again
        self._collections = {
            id(collection): collection for collection in given if _has_rows(collection)
        }
        self._kept: dict[int, Kept] = {}
        self._shards = 0  # that will take equal runs of the rows, if that is known

    def __contains__(self, values: Any) -> bool:
        return id(values) in self._collections

    def including(self, values: Any) -> "Reading":
        return self if values in self else Reading(self.place, values)

    def kept(self, values: Any) -> Kept:
        if id(values) not in self._kept:
            self._kept = dict(zip(self._collections, self._read(), strict=True))
        return self._kept[id(values)]

    def lengths(self, values: Any) -> Sequence[int]:
        return values.chunks[0] if _is_measured(values) else self.kept(values).lengths

    def expect(self, shards: int) -> None:
        """Chunks then go to their shards' workers as they are made, unless Dask steals them.

        Input that is on the workers already stays, since the shards follow it.
        """
        self._shards = 0 if holder_of(*self._collections.values()) else shards

    def release(self, *but: Any) -> None:
        """Free the chunks of all collections `but` these. To read one again computes all anew."""
        for key in self._kept.keys() - map(id, but):
            if any((kept := self._kept.pop(key)).stamps):
                self.place.forget(kept.chunks)

    def _read(self) -> list[Kept]:
        given = [_in_whole_rows(collection) for collection in self._collections.values()]
        if all(map(_is_persisted, given)):
            return [
                Kept(chunks_of(collection), collection.chunks[0], [None] * collection.npartitions)
                for collection in given
            ]
        lazy = _chunks_together(given, self._is_again, self.place)
        return despite_losses(lambda: self._keep(lazy))

    def _keep(self, lazy: list[list[Delayed]]) -> list[Kept]:
        workers = self.place.workers()
        stamped = [self._stamp(chunks, number) for chunks in lazy for number in range(len(chunks))]
        chunks, facts = self.place.keep(
            stamped, [call("count", _facts, chunk) for chunk in stamped]
        )
        if lost := workers - self.place.workers():  # and with it, perhaps, what two chunks share
            raise ShardLost(f"worker {min(lost)} was lost while the input was read")
        (lengths, stamps), found, first = zip(*facts, strict=True), [], 0
        for parts in lazy:
            part, first = slice(first, first + len(parts)), first + len(parts)
            found.append(Kept(chunks[part], lengths[part], stamps[part]))
        return found

    def _stamp(self, chunks: list[Delayed], number: int) -> Delayed:
        shard = number * self._shards // len(chunks)
        with self.place.preferring(shard) if self._shards else nullcontext():
            return call("chunk", _stamped, chunks[number])


def opened(chunk: Any, stamp: str | None) -> Any:
    if stamp is None:
        return chunk
    if chunk.stamp != stamp:
        raise ShardLost("a chunk of the input was lost with its worker")
    return chunk.chunk


def _stamped(chunk: Any) -> Stamped:
    return Stamped(uuid.uuid4().hex, chunk)


def _facts(stamped: Stamped) -> tuple[int, str]:
    return len(stamped.chunk), stamped.stamp


def _is_array(values: Any) -> bool:
    return not hasattr(values, "divisions")


def _has_rows(values: Any) -> bool:
    """Other collections are refused where they are taken."""
    if not is_collection(values) or not getattr(values, "ndim", 0):
        return False
    return not (_is_array(values) and np.isnan(values.shape[1:]).any())


def _is_measured(values: Any) -> bool:
    return _is_array(values) and not np.isnan(values.shape[0])


def _is_persisted(values: Any) -> bool:
    is_bare = _is_measured(values) and len(values.dask) == values.npartitions
    return is_bare and holder_of(values) is not None


def _in_whole_rows(values: Any) -> Any:
    is_cut = _is_array(values) and values.npartitions > values.numblocks[0]
    return values.rechunk(dict.fromkeys(range(1, values.ndim), -1)) if is_cut else values


def _chunks_together(given: Sequence[Any], is_again: bool, place: Place) -> list[list[Delayed]]:
    """Optimised one by one, each collection would get its own copy of the tasks that they share."""
    arrays = [collection for collection in given if _is_array(collection)]
    frames = [collection for collection in given if not _is_array(collection)]
    keys = {id(array): list(flatten(array.__dask_keys__())) for array in arrays}
    graph = HighLevelGraph.merge(*(array.dask for array in arrays))
    shuffles = {unordered_shuffles(array.dask) for array in arrays if len(given) > 1}
    if frames:
        # Of Dask's ways to shuffle, only this one gives the rows in the same order each time.
        method = dask.config.get("dataframe.shuffle.method", None) or "tasks"
        with dask.config.set({"dataframe.shuffle.method": method}):
            tasks, found = optimized_together(frames)
        keys |= zip(map(id, frames), found, strict=True)
        shuffles.add(unordered_shuffles(tasks))
        tasks |= graph
    else:
        tasks = arrays[0].__dask_optimize__(graph, list(keys.values()))
    if len(shuffles - {frozenset()}) + is_again > 1:
        notice(
            "rows that have to line up come from separate shuffles, which order them by chance; "
            "persist the shuffled frame first"
        )
    layer = f"phasedask-input-{uuid.uuid4().hex}"
    graph = HighLevelGraph.from_collections(layer, place.portable(tasks))
    return [
        [Delayed(key, graph, layer=layer) for key in keys[id(collection)]] for collection in given
    ]
