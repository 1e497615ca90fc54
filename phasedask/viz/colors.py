"""Colours that stay apart under the common kinds of colour blindness."""

from collections.abc import Iterable

import numpy as np

INK, GREY, PALE, PAPER = "#222222", "#aab0b8", "#eef0f3", "#ffffff"
BLUE, ORANGE, GREEN, RED, PINK = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
DISTINCT = (BLUE, ORANGE, GREEN, PINK, "#56b4e9", RED, "#7a6bbd")
_VIRIDIS = np.array([(68, 1, 84), (59, 82, 139), (33, 145, 140), (94, 201, 98), (243, 215, 30)])
_IN_LEGEND = 9


class Ramp:
    """A colour for each of some numbers, from dark to light. None is grey."""

    def __init__(self, numbers: Iterable[int | None]) -> None:
        self.numbers = sorted({number for number in numbers if number is not None})
        places = np.linspace(0, len(_VIRIDIS) - 1, len(self.numbers))
        channels = [np.interp(places, range(len(_VIRIDIS)), own) for own in _VIRIDIS.T]
        colors = ["#" + bytes(map(round, rgb)).hex() for rgb in zip(*channels, strict=True)]
        self._colors: dict[int | None, str] = dict(zip(self.numbers, colors, strict=True))

    def __getitem__(self, number: int | None) -> str:
        return self._colors.get(number, GREY)

    def legend(self, noun: str) -> list[tuple[str, str]]:
        places = np.linspace(0, len(self.numbers) - 1, min(len(self.numbers), _IN_LEGEND))
        shown = [self.numbers[round(place)] for place in places]
        return [(self[own], f"{'' if i else noun + ' '}{own:,}") for i, own in enumerate(shown)]


def legible_on(color: str) -> str:
    red, green, blue = bytes.fromhex(color[1:])
    return INK if 0.3 * red + 0.59 * green + 0.11 * blue > 140 else PAPER
