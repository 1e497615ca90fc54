"""Colours that stay apart under the common kinds of colour blindness."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from phasedask.engine.trace.picture_data import value_text

INK, GREY, PALE, PAPER = "#222222", "#aab0b8", "#eef0f3", "#ffffff"
BLUE, ORANGE, GREEN, RED, PINK = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
SLATE, VIOLET = "#5b6470", "#7a6bbd"
DISTINCT = (BLUE, ORANGE, GREEN, PINK, "#56b4e9", RED, VIOLET)
_VIRIDIS = np.array([(68, 1, 84), (59, 82, 139), (33, 145, 140), (94, 201, 98), (243, 215, 30)])
_IN_LEGEND, _SHADES = 9, 32


class Ramp:
    """A colour for each of some numbers, from dark to light. None is grey."""

    def __init__(self, numbers: Iterable[int | None]) -> None:
        self.numbers = sorted({number for number in numbers if number is not None})
        places = np.linspace(0, len(_VIRIDIS) - 1, len(self.numbers))
        channels = [np.interp(places, range(len(_VIRIDIS)), channel) for channel in _VIRIDIS.T]
        colors = ["#" + bytes(map(round, rgb)).hex() for rgb in zip(*channels, strict=True)]
        self._colors: dict[int | None, str] = dict(zip(self.numbers, colors, strict=True))

    def __getitem__(self, number: int | None) -> str:
        return self._colors.get(number, GREY)

    def legend(self, noun: str) -> list[tuple[str, str]]:
        places = np.linspace(0, len(self.numbers) - 1, min(len(self.numbers), _IN_LEGEND))
        shown = [self.numbers[round(place)] for place in places]
        return [
            (self[value], f"{'' if i else noun + ' '}{value:,}") for i, value in enumerate(shown)
        ]


class Scale:
    """Shades for numbers, from the least to the largest. The last is for those that are missing."""

    def __init__(self, values: np.ndarray, missing: str = GREY, known: Any = True) -> None:
        halves, ramp = values.astype(float) / 2, Ramp(range(_SHADES + 1))  # whose span is finite
        is_known = np.isfinite(halves) & known
        present = halves[is_known]
        self._least = float(present.min()) if len(present) else 0.0
        self._is_whole = not (present % 0.5).any()
        self._span = float(present.max(initial=self._least)) - self._least
        self.colors = [*(ramp[shade] for shade in ramp.numbers), missing]
        self.shades = np.full(values.shape, _SHADES + 1, np.int8)
        self.shades[is_known] = self._shades_of(present)

    def legend(self, noun: str, missing: str) -> list[tuple[str, str]]:
        halves = self._least + self._span * np.linspace(0, 1, 5)
        halves = np.unique(halves - halves % 0.5 if self._is_whole else halves)
        digits = 15 if self._is_whole else 3
        legend = [
            (
                self.colors[shade],
                f"{noun} " * (not shade) + value_text(float(f"{2 * half:.{digits}g}")),
            )
            for half, shade in zip(halves, self._shades_of(halves), strict=True)
        ]
        return legend + [(self.colors[-1], missing)] * bool((self.shades > _SHADES).any())

    def _shades_of(self, halves: np.ndarray) -> np.ndarray:
        return np.round((halves - self._least) / (self._span or 1) * _SHADES).astype(np.int8)


def legible_on(color: str) -> str:
    red, green, blue = bytes.fromhex(color[1:])
    return INK if 0.3 * red + 0.59 * green + 0.11 * blue > 140 else PAPER
