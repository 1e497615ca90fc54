"""The spellings of a date and of a time of day, one cell at a time."""

import re
from typing import NamedTuple

# Splits a cell in two. Both `re` and Arrow read this pattern.
DATE_AND_CLOCK = (
    "(?is)^(?P<date>.*?)(?:(?:^|T|,? +(?:at )?)"
    "(?P<clock>(?:[0-9]{1,4}:[0-9][0-9]|[0-9][0-9]?[ \u00a0\u202f]?[ap][.]?m).*))?$"
)
_SECOND = 10**9  # in nanoseconds
DAY = 86_400 * _SECOND

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, 4, len(name))
}
_MONTH = rf"(?P<month>{'|'.join(_MONTH_NUMBERS)})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_FULL_YEAR = r"(?P<year>\d{4})"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DATES = [
    re.compile(_WEEKDAY + pattern, re.IGNORECASE | re.ASCII)
    for pattern in (
        rf"{_FULL_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",  # 2025-04-03
        rf"(?P<day>\d\d?)(?P<mark>[-/.]) ?(?P<month>\d\d?)(?P=mark) ?{_YEAR}",  # 03/04/2025
        rf"{_DAY}[-/ ]?{_MONTH},?[-/ ]?{_YEAR}",  # 3 Apr 2025
        rf"{_MONTH}[-/ ]{_DAY}(?:, ?|[-/ ]){_YEAR}",  # April 3, 2025
        rf"{_FULL_YEAR}[-/ ]{_MONTH}[-/ ]{_DAY}",  # 2025-Apr-03
        rf"{_FULL_YEAR}[-/](?P<month>\d\d)",  # 2025-04
        rf"{_MONTH}[- ]{_FULL_YEAR}",  # April 2025
    )
]
_CLOCK = re.compile(
    r"(?P<hour>\d{1,4})(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>[a-z]{1,5})?"
    r"(?: ?(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?",
    re.IGNORECASE | re.ASCII,
)
# Hours ahead of UTC. The American names are those of e-mail; IST and BST each mean several zones.
_ZONES = {
    **{"": 0, "Z": 0, "UT": 0, "UTC": 0, "GMT": 0},
    **{"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_LONGEST = 80


class Date(NamedTuple):
    """As it is written: it need not exist."""

    year: int
    month: int
    day: int
    mark: str | None  # between day and month, if they may be the other way round, as in 03/04/2025


class Clock(NamedTuple):
    nanoseconds: int  # from midnight. A timetable's 25:30 is more than a day
    offset: int | None  # of its zone from UTC, in nanoseconds


def is_time(cell: str) -> bool:
    """Whether a cell is spelt like a date, a time of day or both."""
    parts = re.match(DATE_AND_CLOCK, cell) if 0 < len(cell) <= _LONGEST else None
    if parts is None:
        return False
    date, clock = parts["date"], parts["clock"]
    return bool((not date or read_date(date)) and (not clock or _CLOCK.fullmatch(_spaced(clock))))


def read_date(text: str) -> Date | None:
    text = _spaced(text)
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)
    if match is None:
        return None
    parts = match.groupdict()
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 1900 if year >= 69 else 2000  # as in POSIX
    month = _MONTH_NUMBERS.get(parts["month"].lower()) or int(parts["month"])
    return Date(year, month, int(parts.get("day", 1)), parts.get("mark"))


def read_clock(text: str) -> Clock | None:
    match = _CLOCK.fullmatch(_spaced(text))
    if match is None:
        return None
    hour, minute, second, zone_hours, zone_minutes = (
        int(match[part] or 0) for part in ("hour", "minute", "second", "hours", "minutes")
    )
    if match["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if match["half"] in "pP" else 0)
    named = _ZONES.get((match["zone"] or "").upper())
    if max(minute, second, zone_minutes) > 59 or zone_hours > 23:
        return None
    if named is None or (named and match["sign"]):
        return None
    ahead = 60 * named + (60 * zone_hours + zone_minutes) * (-1 if match["sign"] == "-" else 1)
    fraction = int((match["fraction"] or "").ljust(9, "0"))
    return Clock(
        (3600 * hour + 60 * minute + second) * _SECOND + fraction,
        60 * ahead * _SECOND if match["zone"] or match["sign"] else None,
    )


def _spaced(text: str) -> str:
    """With one plain space for each run of any kind."""
    return " ".join(text.split())
