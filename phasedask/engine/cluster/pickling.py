"""Pickles what travels, so that Dask only carries bytes.

A worker closes if it cannot unpickle a task. Ours are opened inside the task, where a failure is
just an error.
"""

import contextlib
import io
import pickle
import sys
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import cloudpickle
from dask.task_spec import Task, TaskRef

from phasedask.engine.cluster.internals import out_of_band, pickler_of_last_resort, unpickled
from phasedask.engine.collections.remote import Parcel
from phasedask.engine.dask_internals import as_node
from phasedask.errors import InputError

_registry_lock = threading.RLock()


class Pickled(Parcel):
    """The first frame is the pickle. The others are large arrays, which have not been copied."""

    def __init__(self, frames: Sequence[Any]) -> None:
        self.frames = frames

    @classmethod
    def of(cls, value: Any, missing: Collection[str] = ()) -> "Pickled":
        """Code from the `missing` modules goes by value. Refuses what cannot be pickled."""
        by_value = "__main__", *missing, *cloudpickle.list_registry_pickle_by_value()
        with contextlib.suppress(Exception):  # the plain pickler is several times quicker
            if not _mentions((frames := _frames(value, pickle.Pickler))[0], by_value):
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


def refusal_of(parcel: Pickled) -> str | None:
    """Why it cannot be opened in this process."""
    try:
        parcel.open()
    except InputError as error:
        return str(error)
    return None


def if_by_value(value: Any, missing: Collection[str], known: bytes = b"") -> Pickled | None:
    """None unless Dask's pickle of the value, which may be `known`, would name a missing module."""
    if missing and not known:
        with contextlib.suppress(Exception):  # Dask will say why
            known = _frames(value, cloudpickle.Pickler)[0]
    return Pickled.of(value, missing) if _mentions(known, missing) else None


def with_code_by_value(graph: Mapping[Any, Any], missing: Collection[str]) -> Mapping[Any, Any]:
    """A user's graph, in which each task that needs a missing module brings its code along."""
    if not missing:
        return graph
    tasks = dict(graph)
    for key, task in tasks.items():
        node = as_node(key, task, tasks)
        if parcel := if_by_value((node, needs := [*node.dependencies]), missing):
            tasks[key] = Task(key, _run_node, parcel, *map(TaskRef, needs))
    return tasks


def _run_node(parcel: Pickled, *values: Any) -> Any:
    node, needs = parcel.open()
    return node(dict(zip(needs, values, strict=True)))


def _frames(value: Any, pickler: Any) -> list[Any]:
    file, buffers = io.BytesIO(), list[memoryview]()
    pickler(file, protocol=5, buffer_callback=out_of_band(buffers)).dump(value)
    return [file.getvalue(), *buffers]


def _mentions(data: bytes, modules: Iterable[str]) -> bool:
    """It may say yes by chance, which costs only time."""
    return any(name.encode() in data for name in modules)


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
