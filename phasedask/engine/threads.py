"""Threads for the work around a round: building a graph, and packing or taking in messages.

That work is a few passes of kernels with no waiting between them, and so needs no tasks.
"""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from dask.system import CPU_COUNT
from numpy.typing import NDArray

from phasedask.inputs.arrays import joined, offsets

Item = TypeVar("Item")
Value = TypeVar("Value")

_LEAST_SHARE = 1 << 17  # elements that pay for starting a thread

_allowed = ContextVar("threads", default=CPU_COUNT)


class using_threads:
    """By default there is one for each core. A shard has those of its plan."""

    def __init__(self, count: int) -> None:
        self._count = count

    def __enter__(self) -> None:
        self._token = _allowed.set(self._count)

    def __exit__(self, *_: object) -> None:
        _allowed.reset(self._token)


def thread_map(
    function: Callable[[Item], Value], items: Iterable[Item], *, work: int | None = None
) -> list[Value]:
    """In order. Of several errors, the earliest item's is raised.

    `work` counts the elements of all items together, if they may be too few to share.
    """
    items = list(items)
    if (count := min(_allowed.get() if work is None else len(shares(work)), len(items))) <= 1:
        return [function(item) for item in items]
    share = _allowed.get() // count
    with ThreadPoolExecutor(count, "phasedask", _allowed.set, (share,)) as pool:
        return list(pool.map(function, items))


def shares(length: int, most: int = 1 << 10) -> list[slice]:
    """`range(length)` in equal parts, one for each thread that so many elements pay for."""
    if (count := min(_allowed.get(), length // _LEAST_SHARE, most)) <= 1:
        return [slice(0, length)]
    return [slice(*ends) for ends in pairwise(length * i // count for i in range(count + 1))]


def least_of(values: NDArray[Any]) -> Any:
    """Or 0 if that is less. It is NaN if any is."""
    parts = thread_map(lambda cut: values[cut].min(initial=0), shares(len(values)))
    return parts[0] if len(parts) == 1 else np.min(parts)


def difference(left: NDArray[Any], right: NDArray[Any], dtype: type) -> NDArray[Any]:
    """Of two vectors, as this type, which has to hold it."""
    found: NDArray[Any] = np.empty(len(left), dtype)
    subtract = partial(np.subtract, casting="unsafe")
    thread_map(lambda cut: subtract(left[cut], right[cut], out=found[cut]), shares(len(left)))
    return found


def concatenated(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """As `arrays.joined`. The threads share the time that new pages take."""
    is_plain = len(parts) > 1 and all(type(part) is np.ndarray and part.ndim for part in parts)
    if not is_plain or len({(part.dtype, part.shape[1:]) for part in parts}) > 1:
        return joined(parts)
    firsts = offsets([len(part) for part in parts])
    whole = np.empty((firsts[-1], *parts[0].shape[1:]), parts[0].dtype)

    def copy(number: int) -> None:
        whole[firsts[number] : firsts[number + 1]] = parts[number]

    thread_map(copy, range(len(parts)), work=whole.size)
    return whole
