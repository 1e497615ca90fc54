"""Collects the traces of calls that return none, such as Dask's `compute`."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from phasedask.engine.trace import Trace

_lists: ContextVar[tuple[list[Trace], ...]] = ContextVar("phasedask_traces", default=())


@contextmanager
def traces() -> Iterator[list[Trace]]:
    """Give a list that gets the `Trace` of each run that ends in this block, of any algorithm.

    Runs that other threads start are left out.

    Examples
    --------
    >>> import dask, phasedask as ph
    >>> with ph.traces() as traces:
    ...     total = dask.delayed(sum)([1, 2]).compute(scheduler=ph.get)
    ...     longest = ph.lis([3, 1, 2])
    >>> [trace.algorithm for trace in traces]
    ['get', 'lis']
    """
    found: list[Trace] = []
    token = _lists.set((*_lists.get(), found))
    try:
        yield found
    finally:
        _lists.reset(token)


def is_wanted() -> bool:
    return bool(_lists.get())


def note(trace: Trace) -> None:
    for found in _lists.get():
        found.append(trace)
