"""The paper's two kinds of algorithm, as classes to derive from."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from phasedask.errors import InputError, type_name
from phasedask.inputs import arrays, checks

Objects = NDArray[np.int64]
Kind = TypeVar("Kind", bound="ObjectProgram")


class ObjectProgram(ABC):
    """What the two kinds share. Objects are numbered in their sequential order."""

    own: range
    values: NDArray[Any]
    done: NDArray[np.bool_]
    columns: Any
    _given_columns: Mapping[str, Any] | None = None

    def __init__(
        self,
        objects: int,
        dtype: DTypeLike = np.int64,
        *,
        reach: int | None = None,
        seconds_per_object: float = 1e-6,
        columns: Mapping[str, Any] | None = None,
    ) -> None:
        self.objects = checks.whole_number(objects, "objects", least=0)
        if self.objects > arrays.MOST_OBJECTS:
            raise InputError(f"objects is {self.objects:,}; the limit is 2**31 - 1")
        self.dtype = np.dtype(dtype)
        if self.dtype.itemsize == 0:
            raise InputError(f"dtype {self.dtype} has no room for a value; use object for text")
        self.reach = self.objects if reach is None else checks.whole_number(reach, "reach", least=0)
        self.seconds_per_object = max(checks.length(seconds_per_object, "seconds_per_object"), 1e-9)
        if columns is not None:
            if not isinstance(columns, Mapping):
                raise InputError(f"columns must map names to arrays, not {type_name(columns)}")
            self._given_columns = dict(columns)

    def setup(self) -> None:  # noqa: B027
        """Make all that the program changes. It runs once on each shard's own copy."""

    @abstractmethod
    def process(self, objects: Objects) -> ArrayLike:
        """The values of some ready objects. Threads may call this together."""

    def finish(self, objects: Objects) -> None:  # noqa: B027
        """Take note of the objects that the last phase finished. Nothing else runs meanwhile."""


def checked_columns(program: ObjectProgram) -> Mapping[str, Any] | None:
    """Refuses a program that was not initialised, or whose own attributes we would overwrite."""
    kind, columns = type(program).__name__, program._given_columns
    if not hasattr(program, "reach"):
        raise InputError(f"{kind}.__init__ has to call super().__init__")
    for name in ("values", "done", "own", *["columns"] * (columns is not None)):
        if inspect.getattr_static(program, name, None) is not None:
            raise InputError(
                f"{kind} has an attribute {name!r} of its own, but that name is one that "
                "each shard sets; rename it"
            )
    return columns


def with_columns(program: Kind, columns: Mapping[str, Any] | None) -> Kind:
    """A shallow copy."""
    program = copy.copy(program)
    program._given_columns = columns
    return program


class FrontierProgram(ObjectProgram):
    """A Type 1 algorithm, which can tell each phase's objects outright.

    Write `next_frontier` and `process`, and if they need state of their own, `setup` and `finish`.
    An object may depend only on earlier ones. Each shard gets a shallow copy of the program.

    Parameters
    ----------
    objects
        How many there are.
    dtype
        Of one value. `(np.int32, 8)` makes it a row of eight.
    reach
        No object depends on one that is more than this before it. A shard is sent only the values
        within reach, and by default all earlier ones.
    seconds_per_object
        A rough figure, from which shards and threads are planned.
    columns
        Input with a row for each object, by name: arrays, or Dask arrays or Series. A shard holds
        only its share of these, but all of whatever else the program refers to.

    Attributes
    ----------
    own
        The range of objects that this shard processes.
    values, done
        By object, and read-only: the values, and whether an earlier phase finished it. They are
        filled in for the shard's own objects and those within reach before them.
    columns
        If any were given, by name: read-only arrays that are filled in for the same objects.

    Examples
    --------
    >>> import phasedask as ph
    >>> class Heap(ph.FrontierProgram):  # object i needs object i // 2
    ...     def next_frontier(self, phase):
    ...         return range(2**phase // 4, min(2**phase // 2, self.objects))
    ...
    ...     def process(self, objects):
    ...         return [self.values[i // 2] + i if i else 0 for i in objects]
    >>> ph.run(Heap(6)).values.tolist()
    [0, 1, 3, 4, 7, 8]
    """

    @abstractmethod
    def next_frontier(self, phase: int) -> ArrayLike:
        """The objects of this phase, counted from 1. Those of other shards may be left out."""


class PivotProgram(ObjectProgram):
    """A Type 2 algorithm, in which each object waits for one blocker at a time, its pivot.

    Write `find_pivots` and `process`, and if they need state of their own, `setup` and `finish`.
    The parameters and attributes are those of `FrontierProgram`.

    Examples
    --------
    >>> import phasedask as ph
    >>> class Heap(ph.PivotProgram):  # object i needs object i // 2
    ...     def find_pivots(self, objects):
    ...         return [i // 2 if i and not self.done[i // 2] else -1 for i in objects]
    ...
    ...     def process(self, objects):
    ...         return [self.values[i // 2] + i if i else 0 for i in objects]
    >>> ph.run(Heap(6)).ranks.tolist()
    [1, 2, 3, 3, 4, 4]
    """

    @abstractmethod
    def find_pivots(self, objects: Objects) -> ArrayLike:
        """For each object, one that it depends on and that is not `done`, or -1 if it is ready.

        An object is asked about again once its pivot is done. Threads may call this together.
        """
