"""The values of a block as one value of Dask's, and which of them could travel between workers.

Dask hangs if it has to move a value that cannot be pickled, but a task usually runs where its
inputs are. A block's inputs come from many places, so such values have to be known beforehand.
"""

import pickle
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle

from phasedask.engine.cluster.internals import pickler_of_last_resort, size_of

_TRIED_BYTES = 1 << 23  # of a pickle, apart from arrays. What gets so far is taken to work


@dataclass(frozen=True, eq=False, repr=False)
class Bundle:
    """The values of a block of several tasks, as far as others need them."""

    values: dict[int, Any]
    nbytes: int

    def __sizeof__(self) -> int:
        return self.nbytes


def part_of(bundle: Bundle, tasks: Iterable[int]) -> Bundle:
    values = {task: bundle.values[task] for task in tasks if task in bundle.values}
    return Bundle(values, sum(map(size_of, values.values())))


def immovable(values: Mapping[Any, Any]) -> list[Any]:
    """The keys of those that have to stay where they are, for the others to travel together."""
    if can_travel(list(values.values())):
        return []
    return [key for key, value in values.items() if not can_travel(value)] or list(values)


def immovable_keys(keys: Iterable[Any], dask_worker: Any) -> list[Any]:
    """Of the values that this worker has."""
    held = (key for key in keys if key in dask_worker.data)
    return [key for key in held if not can_travel(dask_worker.data[key])]


def can_travel(value: Any, is_loaded: bool = True) -> bool:
    """Whether Dask could pickle it, and unless told otherwise, load it again."""
    picklers = cloudpickle.Pickler, pickler_of_last_resort()
    return any(_survives(value, pickler, is_loaded) for pickler in picklers)


class _LongPickle(BaseException):
    pass


class _Trial(bytearray):
    """A file for a pickle, which notes whether a copy would be safe to make."""

    has_finalizer = False

    def write(self, piece: Any) -> None:
        if len(self) + memoryview(piece).nbytes > _TRIED_BYTES:
            raise _LongPickle
        self.extend(piece)


def _survives(value: Any, pickler: Any, is_loaded: bool) -> bool:
    trial, buffers = _Trial(), list[pickle.PickleBuffer]()

    class Watching(pickler):  # type: ignore[misc]
        def reducer_override(self, part: Any) -> Any:
            trial.has_finalizer |= hasattr(type(part), "__del__")
            return super().reducer_override(part)

    try:
        Watching(trial, protocol=5, buffer_callback=buffers.append).dump(value)
        if is_loaded and not trial.has_finalizer:  # whose copy might delete the original's files
            pickle.loads(trial, buffers=buffers)
    except _LongPickle:
        pass
    except Exception:
        return False
    return True
