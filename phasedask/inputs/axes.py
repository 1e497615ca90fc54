"""Which of a frame's columns is x and which is y, by their names."""

import re
from collections.abc import Sequence
from typing import Any

LONGITUDES, LATITUDES = ("lon", "lng", "long", "longitude"), ("lat", "latitude")
XS, YS = ("x", "easting", "east", *LONGITUDES), ("y", "northing", "north", *LATITUDES)
WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")  # of a name such as pickupLat or POINT_X


def is_called(name: Any, usual: Sequence[str]) -> bool:
    return any(word.lower() in usual for word in WORD.findall(str(name)))


def axes_among(names: Sequence[Any]) -> tuple[int, int] | None:
    """The places of x and y. Any two columns will do, and are in that order unless named so."""
    xs, ys = (
        [i for i, name in enumerate(names) if str(name).lower() in usual] for usual in (XS, YS)
    )
    if xs and ys:
        return xs[0], ys[0]
    if len(names) != 2:
        return None
    first, second = (is_called(name, YS) - is_called(name, XS) for name in names)
    return (1, 0) if first > second else (0, 1)
