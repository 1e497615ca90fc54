"""What a trace keeps of the problem that was solved, so that `viz.problems` can draw it later.

These are copies: of all objects if there are few, and otherwise of a sample. So a trace stays
small, and does not change with the user's arrays. Only the map of a large graph needs all of it,
and so refers to the graph's and the result's own arrays.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasedask.errors import InputError

MOST_WATCHED = 500  # objects. A larger run's trace grows with its tasks alone
MOST_MAPPED = 1_000_000  # vertices, and as many arcs. More would be too much to keep from freeing
_SAMPLE, _CHOSEN_SAMPLE, _RANK_SAMPLE = 1200, 300, 8192
_GOLDEN = 0.6180339887498949  # its steps spread evenly, and fall in with no period of the input
_OF_ARCS = "arcs", "weights", "turns"  # fields that a map can do without


class Ranks(NamedTuple):
    """Of the objects at `rank_sample(objects)`.

    `measure` is "rank", or "distance" if that stands in for it. If it is empty, the run has only
    noted which objects finished when.
    """

    objects: int
    ranks: NDArray[Any]  # 0 if the object never finished
    rounds: NDArray[Any]  # -1 if no one round finished it
    measure: str = "rank"


class Timed(NamedTuple):
    """A user's task, or several that are not named."""

    name: str
    seconds: float
    tasks: int = 1


class TaskTimes(NamedTuple):
    slowest: Sequence[Timed]
    critical_path: Sequence[Timed]
    seconds: float  # of all tasks


@dataclass(frozen=True)
class PictureData:
    """It is pickled with results, so a kind's fields have to keep their names."""

    kind: str = "Undrawn"  # the name of the class in `viz.problems` that takes the `fields`
    fields: Mapping[str, Any] = field(default_factory=dict)
    rounds: Mapping[int, int] = field(default_factory=dict)  # that finished each object
    pivots: Mapping[int, Sequence[int]] = field(default_factory=dict)
    ranks: Ranks | None = None
    times: TaskTimes | None = None
    borrows_arcs: bool = False

    def without_arcs(self) -> "PictureData":
        fields = {name: None if name in _OF_ARCS else value for name, value in self.fields.items()}
        return replace(self, fields=fields, borrows_arcs=False)

    def __getstate__(self) -> dict[str, Any]:
        """A pickled result should not carry a large graph along."""
        return vars(self.without_arcs() if self.borrows_arcs else self)


def picture_of(kind: str, **fields: Any) -> PictureData:
    return PictureData(kind, fields)


@lru_cache(maxsize=8)
def rank_sample(objects: int) -> NDArray[np.int64]:
    """All objects if they are few, and otherwise one from each of many equal runs."""
    if objects <= _RANK_SAMPLE:
        return np.arange(objects)
    runs = np.arange(_RANK_SAMPLE)
    drawn = (runs + runs * _GOLDEN % 1) * (objects / _RANK_SAMPLE)
    return np.minimum(drawn.astype(np.int64), objects - 1)


def with_ranks(data: PictureData, ranks: NDArray[Any], first: int = 1) -> PictureData:
    """For a method that finds the ranks, from `first` up, but whose rounds do not go by them."""
    sampled = ranks[rank_sample(len(ranks))] + (1 - first)
    return replace(data, ranks=Ranks(len(ranks), sampled, np.full(len(sampled), -1, np.int8)))


def value_text(value: Any) -> str:
    """A number or a short text as it is, and anything else by its type. No user's code runs."""
    value = value.item() if isinstance(value, np.generic) else value
    if type(value) is float or type(value) is complex:
        return f"{value:,.6g}" if abs(value) >= 1e15 or abs(value) < 1e5 else f"{value:,.0f}"
    if type(value) is int and value.bit_length() <= 64:
        return f"{value:,}"
    if value is None or type(value) is bool or type(value) is str:
        return str(value)[:64]
    is_sized = type(value) in (list, tuple, set, dict) or (type(value) is np.ndarray and value.ndim)
    return type(value).__name__ + (f" of {len(value):,}" if is_sized else "")


def check_detail(detail: bool, objects: int, problem: str = "") -> None:
    """Refuse a detailed trace of too many objects, or of ones that have this other `problem`."""
    if detail and (problem or objects > MOST_WATCHED):
        problem = problem or f"there are {objects:,}"
        raise InputError(f"detail=True takes at most {MOST_WATCHED} objects, but {problem}")


def too_large(count: int, noun: str, most: int = MOST_WATCHED) -> PictureData:
    reason = f"there are {count:,} {noun}, and a picture takes at most {most:,}"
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
            drawn = (np.arange(_SAMPLE) * _GOLDEN % 1 * count).astype(np.int64)
            places = np.linspace(0, len(chosen) - 1, min(len(chosen), _CHOSEN_SAMPLE))
            chosen = chosen[places.astype(np.int64)]
            self.positions = np.unique(np.concatenate([drawn, chosen]))
        self.chain: list[int] = self.positions.searchsorted(chosen).tolist()

    def of(self, values: Any) -> NDArray[Any]:
        return np.asarray(values[self.positions])
