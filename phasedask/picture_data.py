"""What a trace keeps of the problem that was solved, so that `viz.problems` can draw it later.

These are copies: of all objects if there are few, and otherwise of a sample. So a trace stays
small, and does not change with the user's arrays.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phasedask.errors import InputError

MOST_WATCHED = 500  # objects. A larger run's trace grows with its tasks alone
_SAMPLE, _CHOSEN_SAMPLE = 1200, 300


@dataclass(frozen=True)
class PictureData:
    """It is pickled with results, so a kind's fields have to keep their names."""

    kind: str = "Undrawn"  # the name of the class in `viz.problems` that takes the `fields`
    fields: Mapping[str, Any] = field(default_factory=dict)
    rounds: Mapping[int, int] = field(default_factory=dict)  # that finished each object
    pivots: Mapping[int, Sequence[int]] = field(default_factory=dict)


def picture_of(kind: str, **fields: Any) -> PictureData:
    return PictureData(kind, fields)


def check_detail(detail: bool, objects: int, problem: str = "") -> None:
    """Refuse a detailed trace of too many objects, or of ones that have this other `problem`."""
    if detail and (problem or objects > MOST_WATCHED):
        problem = problem or f"there are {objects:,}"
        raise InputError(f"detail=True takes at most {MOST_WATCHED} objects, but {problem}")


def too_large(count: int, noun: str) -> PictureData:
    reason = f"there are {count:,} {noun}, and a picture takes at most {MOST_WATCHED}"
    return picture_of("Undrawn", reason=reason)


def sampled(
    kind: str, columns: Mapping[str, Any], chosen: NDArray[Any] | None = None, **fields: Any
) -> PictureData:
    """The same sample of each column, which takes in some of the `chosen` positions."""
    count = len(next(iter(columns.values())))
    sample = Sample(count, np.empty(0, np.int64) if chosen is None else chosen)
    drawn = {name: sample.of(column) for name, column in columns.items()}
    return picture_of(kind, sample=sample, **drawn, **fields)


class Sample:
    """The positions that a picture shows, rising, and the places among them of the chosen ones."""

    def __init__(self, count: int, chosen: NDArray[Any]) -> None:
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

    def of(self, values: Any) -> NDArray[Any]:
        return np.asarray(values[self.positions])
