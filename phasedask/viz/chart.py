"""A picture as data: two axes, and marks between them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

WIDTH = 960  # pixels, as are all sizes that are not in an axis's units
TOP, RIGHT, BOTTOM = 58, 20, 44  # the margins
FONT = 11
LETTER = 6.6  # about the width of one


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


@dataclass
class Chart:
    """Boxes lie lowest, then lines, dots and text."""

    title: str
    x: Axis
    y: Axis
    height: int
    marks: list[Mark] = field(default_factory=list)
    legend: list[tuple[str, str]] = field(default_factory=list)  # colours and their meanings
    caption: str = ""  # a line under the title

    @property
    def left(self) -> float:
        return 34 + LETTER * max([6, *(len(text) for _, text in self.y.ticks)])

    def layers(self) -> tuple[list[Box], list[Line], list[Dot], list[Text]]:
        marks = self.marks
        return (
            [mark for mark in marks if isinstance(mark, Box)],
            [mark for mark in marks if isinstance(mark, Line)],
            [mark for mark in marks if isinstance(mark, Dot)],
            [mark for mark in marks if isinstance(mark, Text)],
        )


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


def bare_axis(values: Iterable[float]) -> Axis:
    return axis_for("", values)._replace(ticks=())
