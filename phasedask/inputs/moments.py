"""Times that come as Python objects, put on one exact scale, and times shown in messages."""

import datetime
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phasedask.errors import bad_element

SECONDS = {
    name: Fraction(seconds)
    for name, seconds in {"W": 604800, "D": 86400, "h": 3600, "m": 60, "s": 1, "generic": 1}.items()
} | {f"{prefix}s": Fraction(1, 1000**power) for power, prefix in enumerate("munpfa", 1)}

_TICKS = {name: int(seconds / SECONDS["as"]) for name, seconds in SECONDS.items()}  # attoseconds
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def is_time(value: Any) -> bool:
    return isinstance(value, _TIMES) or hasattr(value, "start_time")  # which a period has


def as_times(objects: NDArray[Any], name: str) -> NDArray[Any]:
    """In the coarsest unit from microseconds down that holds them all, or else as exact seconds.

    Python would compare two times of one zone by their clocks, which repeat an hour in autumn.
    """
    if len({getattr(value, "dtype", None) for value in objects}) == 1 and hasattr(
        objects[0], "dtype"
    ):
        return np.array(objects.tolist())
    kinds, ticks = zip(
        *(_measured(moment, name, i) for i, moment in enumerate(objects)), strict=True
    )
    if len(set(kinds)) > 1:
        other = next(i for i, kind in enumerate(kinds) if kind != kinds[0])
        raise bad_element(name, other, f"is {kinds[other]}, but the first is {kinds[0]}")
    common, largest = np.gcd.reduce(np.array(ticks, object)), max(map(abs, ticks))
    for unit in ("us", "ns", "ps", "fs", "as", "s"):
        if common % _TICKS[unit] == 0 and largest // _TICKS[unit] < 2**63:
            counts = np.array([tick // _TICKS[unit] for tick in ticks], np.int64)
            return counts.view(f"{'M' if 'date' in kinds[0] else 'm'}8[{unit}]")
    return np.array([tick * SECONDS["as"] for tick in ticks], object)


def _measured(value: Any, name: str, position: int) -> tuple[str, int]:
    """Its kind in words, and its attoseconds from midnight or from 1970."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        is_date, unit = value.dtype.kind == "M", np.datetime_data(value.dtype)[0]
        if unit not in _TICKS and not is_date:
            raise bad_element(name, position, "is months or years, which have no fixed length")
        value = value if unit in _TICKS else value.astype("M8[D]")
        unit, step = np.datetime_data(value.dtype)
        ticks = int(value.astype(np.int64)) * step * _TICKS[unit]
        return "a date without a zone" if is_date else "a duration", ticks
    if isinstance(value, datetime.timedelta):
        nanoseconds = 1000 * _microseconds(value) + getattr(value, "nanoseconds", 0)
        return "a duration", nanoseconds * _TICKS["ns"]
    if not is_time(value):
        return "a number", 0
    value = getattr(value, "start_time", value)
    days, kind = (value.toordinal() - _EPOCH, "a date") if hasattr(value, "day") else (0, "")
    if not hasattr(value, "hour"):
        return "a date without a zone", days * _TICKS["D"]
    seconds = ((24 * days + value.hour) * 60 + value.minute) * 60 + value.second
    nanoseconds = 1000 * (10**6 * seconds + value.microsecond) + getattr(value, "nanosecond", 0)
    if (offset := value.utcoffset()) is None:
        return f"{kind} without a zone" if kind else "a duration", nanoseconds * _TICKS["ns"]
    return f"{kind or 'a time'} with a zone", (nanoseconds - 1000 * _microseconds(offset)) * _TICKS[
        "ns"
    ]


def _microseconds(duration: datetime.timedelta) -> int:
    return (86400 * duration.days + duration.seconds) * 10**6 + duration.microseconds


def shown(value: Any) -> str:
    """NumPy would show a duration as so many microseconds."""
    if isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] in (
        "s",
        "ms",
        "us",
        "ns",
    ):
        plain = value.astype("m8[us]")
        return str(plain.item() if plain == value else value)
    return str(value)
