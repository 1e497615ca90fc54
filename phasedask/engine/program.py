"""What an algorithm gives the engine.

A `Program` runs in the caller's process. It loads one shard on each worker, asks for rounds until
their small summaries say that the work is done, and collects the answer. A `Step` says what one
round does on a shard.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

from phasedask.engine.placement import Code
from phasedask.engine.plan import Size
from phasedask.engine.run import Run, Slice
from phasedask.engine.step import Step, Task

__all__ = ["PlainProgram", "Program", "Run", "Size", "Slice", "Step", "Task"]

Answer = TypeVar("Answer", covariant=True)


class Program(Protocol[Answer]):
    """An algorithm that drives its own rounds. Any object with these three members is one.

    Examples
    --------
    >>> import numpy as np, phasedask as ph
    >>> class Total:
    ...     name, size = "total", ph.Size(objects=10, seconds=1e-8)
    ...
    ...     def drive(self, run):
    ...         run.load(lambda piece: piece.columns[0], run.split(np.arange(10)))
    ...         return int(sum(run.collect(np.sum)))
    >>> ph.run(Total(), runner=ph.Runner(shards=2))
    45
    """

    @property
    def name(self) -> str:
        """For the trace, the progress bar and Dask's dashboard."""

    @property
    def size(self) -> Size:
        """What the run is planned from."""

    def drive(self, run: Run) -> Answer:
        """Load, ask for rounds and collect. It is called anew after a worker is lost."""


class PlainProgram(NamedTuple, Generic[Answer]):
    """A `Program` whose `drive` is a function."""

    name: str
    size: Size
    drive: Callable[[Run], Answer]
    code: Code = "ours"
