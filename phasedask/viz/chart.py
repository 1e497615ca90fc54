"""A picture as data: two axes, and marks between them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from phasedask.viz.wording import duration

WIDTH = 960  # pixels, as are all sizes that are not in an axis's units
TOP, RIGHT, BOTTOM = 58, 20, 44  # the margins
FONT = 11
LETTER = 6.6  # about the width of one
LEGEND_ROW = 16


class Axis(NamedTuple):
    label: str
    start: float  # at the left, or at the bottom
    end: float
    ticks: Sequence[tuple[float, str]] = ()


@dataclass(frozen=True)
class Mark:
    _: KW_ONLY
    color: str
    tip: str = ""  # shown on hover
    rounds: range | None = None  # in which it happened, for stepping through a report


@dataclass(frozen=True)
class Box(Mark):
    xs: tuple[float, float]
    ys: tuple[float, float]


@dataclass(frozen=True)
class Line(Mark):
    points: Sequence[tuple[float, float]]
    width: float = 1
    arrow: float | None = None  # how far before the last point an arrowhead ends


@dataclass(frozen=True)
class Dot(Mark):
    x: float
    y: float
    radius: float
    ringed: bool = False


@dataclass(frozen=True)
class Text(Mark):
    x: float
    y: float
    text: str
    size: float = FONT
    lowered: float = 0
    anchor: Literal["start", "middle"] = "middle"
    is_upright: bool = False  # it reads upwards
    has_halo: bool = False  # which keeps it legible across lines


@dataclass(frozen=True)
class Cloud:
    """Points or straight lines that are too many to be marks."""

    places: np.ndarray  # by element, by its one or two ends, and by axis
    shades: np.ndarray  # each one's place among the `colors`
    colors: Sequence[str]
    width: float


@dataclass
class Chart:
    """Clouds lie lowest, then boxes, lines, dots and text."""

    title: str
    x: Axis
    y: Axis
    height: int
    marks: list[Mark] = field(default_factory=list)
    legend: list[tuple[str, str]] = field(default_factory=list)  # colours and their meanings
    caption: str = ""  # a line under the title
    clouds: list[Cloud] = field(default_factory=list)
    aspect: float | None = None  # of a map: the length of a unit of y, over that of x

    @property
    def left(self) -> float:
        return 34 + LETTER * max([6, *(len(text) for _, text in self.y.ticks)])

    @property
    def top(self) -> float:
        return TOP + LEGEND_ROW * max(len(self.legend_rows()) - 1, 0)

    def legend_rows(self, width: float | None = None) -> list[list[tuple[str, str]]]:
        width = WIDTH - RIGHT - self.left if width is None else width
        rows, used = list[list[tuple[str, str]]](), math.inf
        for entry in self.legend:
            if (used := used + legend_width(entry[1])) > width:
                rows, used = [*rows, []], legend_width(entry[1])
            rows[-1].append(entry)
        return rows

    def layers(self) -> tuple[list[Box], list[Line], list[Dot], list[Text]]:
        marks = self.marks
        return (
            [mark for mark in marks if isinstance(mark, Box)],
            [mark for mark in marks if isinstance(mark, Line)],
            [mark for mark in marks if isinstance(mark, Dot)],
            [mark for mark in marks if isinstance(mark, Text)],
        )


def legend_width(meaning: str) -> float:
    return 28 + LETTER * len(meaning)


def axis_for(
    label: str,
    values: Iterable[float],
    *,
    whole: bool = False,
    spell: Callable[[float], str] | None = None,
    padded: bool = True,
) -> Axis:
    """One that holds these finite values, with ticks at round numbers."""
    ordered = sorted(values) or [0]
    least, most = float(ordered[0]), float(ordered[-1])
    if most - least <= max(abs(most) * 1e-12, 1e-300):  # too close to be told apart
        room = max(abs(most) / 100, 1)
        least, most = least - room * padded, most + room
    span = most - least
    power = 10.0 ** math.floor(math.log10(span / 6))
    step = next(power * times for times in (1, 2, 5, 10) if power * times >= span / 7)
    step, margin = max(step, 1) if whole else step, span * 0.04
    start, end = least - margin * padded, most + margin
    places = [
        step * number for number in range(math.ceil(start / step), math.floor(end / step) + 1)
    ]
    digits = min(2 + max(round(math.log10(max(abs(start), abs(end)) / step)), 0), 16)
    plain = ",.0f" if step >= 1 and max(-start, end) < 1e10 else f".{digits}g"
    return Axis(
        label, start, end, [(at, spell(at) if spell else format(at, plain)) for at in places]
    )


def time_axis(seconds: float) -> Axis:
    ends = [0, max(seconds, 1e-6)]
    return axis_for("time", ends, spell=lambda at: duration(at) if at else "0", padded=False)


def map_chart(title: str, xy: np.ndarray, names: Sequence[str] = "xy", aspect: float = 1) -> Chart:
    """An empty one that holds these points. Its axes have one scale, so that circles stay round."""
    low, high = (xy.min(axis=0), xy.max(axis=0)) if len(xy) else (np.zeros(2), np.ones(2))
    middle, extent = low / 2 + high / 2, high / 2 - low / 2 if (high > low).any() else np.ones(2)
    across, up = np.maximum(extent, max(abs(middle).max() * 1e-11, 1e-300))  # floats must differ
    width = WIDTH - RIGHT - 74
    height = min(max(width * min(up * aspect / across, 1), 200), 620)
    shape = np.array([width, height / aspect])
    half = max(across / shape[0], up / shape[1]) * shape
    x, y = (
        axis_for(*limits) for limits in zip(names, np.c_[middle - half, middle + half], strict=True)
    )
    return Chart(title, x, y, round(TOP + BOTTOM + height), aspect=aspect)


def bare_axis(values: Iterable[float]) -> Axis:
    """With room at both ends for a dot and what is written under it."""
    _, start, end, _ = axis_for("", values)
    return Axis("", start - 0.03 * (end - start), end + 0.03 * (end - start))
