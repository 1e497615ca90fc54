"""Pickles what travels, so that Dask only carries bytes.

A worker closes if it cannot unpickle a task. Ours are opened inside the task, where a failure is
just an error.
"""

import contextlib
import io
import pickle
import sys
import threading
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import cloudpickle

from phasedask.engine.cluster.internals import out_of_band, pickler_of_last_resort, unpickled
from phasedask.engine.remote import Parcel
from phasedask.errors import InputError

_registry_lock = threading.RLock()


class Pickled(Parcel):
    """The first frame is the pickle. The others are large arrays, which have not been copied."""

    def __init__(self, frames: Sequence[Any]) -> None:
        self.frames = frames

    @classmethod
    def of(cls, value: Any, missing: Collection[str] = ()) -> "Pickled":
        """Code from the `missing` modules goes by value. Refuses what cannot be pickled."""
        with contextlib.suppress(Exception):  # which is several times quicker
            if not _mentions((frames := _frames(value, pickle.Pickler))[0], missing):
                return cls(frames)
        try:
            with _by_value(missing):
                return cls(_frames(value, cloudpickle.Pickler))
        except Exception as error:
            with contextlib.suppress(Exception):
                return cls(_frames(value, pickler_of_last_resort()))
            raise InputError(f"something cannot be sent to or from the workers: {error}") from error

    def open(self) -> Any:
        try:
            return unpickled(self.frames[0], self.frames[1:])
        except Exception as error:
            raise InputError(
                f"something that was sent to or from the workers cannot be loaded there: {error!r}"
                "; install the same code on the client and on all workers"
            ) from error

    def __sizeof__(self) -> int:
        return sum(memoryview(frame).nbytes for frame in self.frames)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Pickled, ([*map(pickle.PickleBuffer if protocol >= 5 else bytearray, self.frames)],)


def _frames(value: Any, pickler: Any) -> list[Any]:
    file, buffers = io.BytesIO(), list[memoryview]()
    pickler(file, protocol=5, buffer_callback=out_of_band(buffers)).dump(value)
    return [file.getvalue(), *buffers]


def _mentions(data: bytes, missing: Collection[str]) -> bool:
    """Whether a pickle may name a module whose code has to go by value."""
    names = "__main__", *missing, *cloudpickle.list_registry_pickle_by_value()
    return any(name.encode() in data for name in names)


@contextlib.contextmanager
def _by_value(names: Collection[str]) -> Iterator[None]:
    """cloudpickle's list of such modules is the whole process's, so it is left as it was."""
    if not names:
        yield
        return
    with _registry_lock, contextlib.ExitStack() as undo:
        for name in (sys.modules.keys() & names) - cloudpickle.list_registry_pickle_by_value():
            with contextlib.suppress(ValueError):  # it is there under another name than its own
                cloudpickle.register_pickle_by_value(sys.modules[name])
                undo.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        yield
