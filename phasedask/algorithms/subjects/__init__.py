"""Each problem's picture and dependence graph, from copies that are made when its run ends.

The copies are of all objects if there are few, and otherwise of a sample. So a trace stays small,
and does not change with the user's arrays.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from phasedask.engine.program import Program
from phasedask.engine.runner import Runner, checked_runner, execute
from phasedask.engine.trace import Trace
from phasedask.engine.watch import MOST_WATCHED
from phasedask.errors import InputError
from phasedask.structures.jit import Array
from phasedask.viz.subject import Subject

_SAMPLE, _CHOSEN_SAMPLE = 1200, 300
_ON_WORKERS = "the input is a Dask collection, and stays on the workers"


class Traced(Protocol):
    @property
    def trace(self) -> Trace: ...


Answer = TypeVar("Answer", bound=Traced)


def solve_and_keep(
    program: Program[Answer],
    runner: Runner | None,
    objects: int,
    subject: Callable[[Answer], Subject] | None,
) -> Answer:
    """Execute a program, and leave `subject(result)` in its trace. Dask collections have none."""
    if checked_runner(runner).detail and (subject is None or objects > MOST_WATCHED):
        problem = _ON_WORKERS if subject is None else f"there are {objects:,}"
        raise InputError(f"detail=True takes at most {MOST_WATCHED} objects, but {problem}")
    result = execute(program, runner)
    kept, seen = (
        Subject(_ON_WORKERS) if subject is None else subject(result),
        result.trace._sightings,
    )
    kept.rounds, kept.pivots, result.trace._subject = seen.rounds, seen.pivots(), kept
    return result


def too_large(count: int, noun: str) -> Subject:
    return Subject(f"there are {count:,} {noun}, and a picture takes at most {MOST_WATCHED}")


class Sample:
    """The positions that a picture shows, rising, and the places among them of the chosen ones."""

    def __init__(self, count: int, chosen: Array) -> None:
        self.count, self.chosen_count = count, len(chosen)
        if count <= _SAMPLE + _CHOSEN_SAMPLE:
            self.positions = np.arange(count)
        else:
            # Steps of the golden ratio spread evenly, and fall in with no period of the input.
            drawn = (np.arange(_SAMPLE) * 0.6180339887498949 % 1 * count).astype(np.int64)
            places = np.linspace(0, len(chosen) - 1, min(len(chosen), _CHOSEN_SAMPLE))
            chosen = chosen[places.astype(np.int64)]
            self.positions = np.unique(np.concatenate([drawn, chosen]))
        self.chain: list[int] = self.positions.searchsorted(chosen).tolist()

    def of(self, values: Any) -> Array:
        return np.asarray(values[self.positions])

    def marked(self) -> list[tuple[int, bool]]:
        """Each position, and whether it is chosen."""
        chosen = set(self.chain)
        return [(position, i in chosen) for i, position in enumerate(self.positions.tolist())]

    @property
    def caption(self) -> str:
        is_all = len(self.positions) == self.count
        return "" if is_all else f"A sample of {len(self.positions):,} is drawn. "


def pairs_where(is_needed: Array) -> list[tuple[int, int]]:
    return [(u, v) for u, v in np.argwhere(is_needed).tolist()]
