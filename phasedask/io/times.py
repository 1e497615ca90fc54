"""A table's columns as times. They are read together, since one may settle another."""

import contextlib
import datetime
import re
import zoneinfo
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasedask.errors import InputError
from phasedask.io.dates import DATE_AND_CLOCK, DAY, Clock, Date, is_time, read_clock, read_date
from phasedask.io.table import Table, first_true, is_text
from phasedask.structures.jit import Array

_SAMPLE = 50
_EPOCH = datetime.date(1970, 1, 1)
_MOST_DAYS = 2**63 // DAY - 3  # from 1970, in nanoseconds, and in any zone
_NOT_A_DATE = "which is not a date like 2025-04-03, 03/04/2025 or 3 Apr 2025"
_NOT_A_CLOCK = "whose time is not like 14:30, 2:30:15 PM, 14:30Z or 14:30+02:00"


class _Times(NamedTuple):
    values: Array  # datetime64, or timedelta64 for times of day
    zoned: Array  # which of them name a zone, and are now in UTC


class _Spelt(NamedTuple):
    """A column's distinct dates and clocks, which are few, and each row's index among them."""

    dates: list[Date | None]  # None where a cell has none
    date_of: Array
    clocks: list[Clock]
    clock_of: Array


def holds_times(table: Table, column: int) -> bool:
    sample = table.cells(column, slice(_SAMPLE))
    if not is_text(sample):
        return pa.types.is_temporal(sample.type) and not pa.types.is_interval(sample.type)
    return 2 * sum(map(is_time, sample.to_pylist())) >= len(sample) > 0


def time_form(table: Table, column: int) -> Literal["date", "clock"] | None:
    """Whether a column holds dates alone, or times of day alone. Midnight counts as no time."""
    sample = table.cells(column, slice(_SAMPLE))
    if pa.types.is_duration(sample.type) or not holds_times(table, column):
        return None
    parts = [re.match(DATE_AND_CLOCK, cell) for cell in _spelt(sample).to_pylist() if cell]
    if not any(part and part["date"] for part in parts):
        return "clock"
    return None if any(part and part["clock"] for part in parts) else "date"


def joined_times(table: Table, date: int, clock: int) -> Any:
    """The text of a date and a time of day in each row, as one column."""
    for column in (date, clock):
        is_empty = pc.equal(_spelt(table.cells(column)), "")
        table.refuse(column, is_empty, "where a date or a time is expected")
    space = pa.scalar(" ", pa.large_string())
    return pc.binary_join_element_wise(
        *(_spelt(table.cells(column)) for column in (date, clock)), space
    )


def _spelt(cells: Any) -> Any:
    text = cells.cast(pa.large_string()).fill_null("")
    return pc.replace_substring_regex(text, r"[ T]00:00(:00(\.0+)?)?$", "")


def times(table: Table, columns: Sequence[int]) -> dict[int, Any]:
    """Arrow timestamps, in UTC if they have a zone, or durations for times of day."""
    found = {column: parsed for column in columns if (parsed := _by_arrow(table, column))}
    spelt = {column: _split(table, column) for column in columns if column not in found}
    day_first = _is_day_first(table, spelt)
    found |= {
        column: _joined(table, column, spelling, day_first) for column, spelling in spelt.items()
    }
    has_zones = any(times.zoned.any() for times in found.values())
    return {column: _in_utc(table, column, times, has_zones) for column, times in found.items()}


def _by_arrow(table: Table, column: int) -> _Times | None:
    """Times that are stored as such, or are all in one spelling of ISO 8601."""
    cells = table.cells(column)
    if is_text(cells):
        for zone in (None, "UTC"):
            with contextlib.suppress(pa.ArrowInvalid):
                cells[:1].cast(pa.timestamp("us", zone))  # a cast fails slowly, cell by cell
                values = np.asarray(cells.cast(pa.timestamp("us", zone)))
                return _Times(values, np.full(len(values), zone is not None))
        return None
    table.refuse(column, cells.is_null(), "where a time is expected")
    if pa.types.is_time(cells.type):
        cells = cells.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns"))
    elif pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("ms"))
    return _Times(np.asarray(cells), np.full(len(cells), bool(getattr(cells.type, "tz", None))))


def _split(table: Table, column: int) -> _Spelt:
    cells = table.cells(column)
    table.refuse(column, pc.equal(cells, ""), "where a date or a time is expected")
    parts = pc.extract_regex(cells, DATE_AND_CLOCK)
    (dates, date_of), (clocks, clock_of) = (
        _distinct(pc.struct_field(parts, name)) for name in ("date", "clock")
    )
    has_date = np.array([text != "" for text in dates])
    read_dates = [read_date(text) for text in dates]
    read_clocks = [read_clock(text or "0:00") for text in clocks]
    # Either all cells have a date or none has.
    if has_date.any():
        table.refuse(column, np.array([not date for date in read_dates])[date_of], _NOT_A_DATE)
    table.refuse(column, np.array([not clock for clock in read_clocks])[clock_of], _NOT_A_CLOCK)
    return _Spelt(read_dates, date_of, [clock for clock in read_clocks if clock], clock_of)


def _distinct(cells: Any) -> tuple[list[str], Array]:
    distinct = pc.unique(cells)
    return distinct.to_pylist(), np.asarray(pc.index_in(cells, distinct))


def _is_day_first(table: Table, spelt: dict[int, _Spelt]) -> bool:
    """As the user says, or as the first date shows that can be read in one way only."""
    if table.dialect.day_first is not None:
        return table.dialect.day_first
    for spelling in spelt.values():
        for date in spelling.dates:
            if date and date.mark and (date.day > 12) != (date.month > 12):
                return date.day > 12
    for column, spelling in spelt.items():
        # Where dots are used, as in 03.04.2025, the day comes first.
        is_open = [
            date is not None and date.mark in ("/", "-") and date.day != date.month <= 12
            for date in spelling.dates
        ]
        advice = "in which either the day or the month is first; give --day-first or --month-first"
        table.refuse(column, np.array(is_open)[spelling.date_of], advice)
    return True


def _joined(table: Table, column: int, spelt: _Spelt, day_first: bool) -> _Times:
    zoned = np.array([clock.offset is not None for clock in spelt.clocks])[spelt.clock_of]
    nanoseconds = np.array([clock.nanoseconds for clock in spelt.clocks])[spelt.clock_of]
    offsets = np.array([clock.offset or 0 for clock in spelt.clocks])[spelt.clock_of]
    # Microseconds reach every year, and nanoseconds only those from 1678 to 2261.
    unit, step = ("ns", 1) if (nanoseconds % 1000).any() else ("us", 1000)
    clocks = ((nanoseconds - offsets) // step).astype(f"m8[{unit}]")
    dates = [date for date in spelt.dates if date]
    if not dates:
        return _Times(clocks, zoned)
    counts = [_day_number(date, day_first) for date in dates]
    is_impossible = np.array([count is None for count in counts])
    if (row := first_true(is_impossible[spelt.date_of])) is not None:
        first = "day" if day_first else "month"
        order = f" with the {first} first" if dates[spelt.date_of[row]].mark else ""
        raise table.error(column, row, f"which is not a day of the calendar{order}")
    days = np.array(counts, np.int64)[spelt.date_of]
    if unit == "ns":
        table.refuse(
            column,
            np.abs(days + nanoseconds // DAY) > _MOST_DAYS,
            "too far from 1970 to count nanoseconds",
        )
    return _Times(days.astype("M8[D]") + clocks, zoned)


def _day_number(date: Date, day_first: bool) -> int | None:
    month, day = (date.day, date.month) if date.mark and not day_first else (date.month, date.day)
    try:
        return (datetime.date(date.year, month, day) - _EPOCH).days
    except ValueError:
        return None


def _in_utc(table: Table, column: int, found: _Times, has_zones: bool) -> Any:
    values, name = found.values, table.dialect.timezone
    if values.dtype.kind == "m" or name is None:
        if has_zones:
            advice = "; name its zone with --timezone" if values.dtype.kind == "M" else ""
            table.refuse(column, ~found.zoned, f"which has no zone, unlike other times{advice}")
        if values.dtype.kind == "m" or not has_zones:
            return pa.array(values)
    elif not found.zoned.all():
        values = np.where(found.zoned, values, _from_zone(values, name))
        problem = f"which the clocks of {name} skip or show twice; add its offset, such as +02:00"
        table.refuse(column, np.isnat(values), problem)
    return pa.array(values, pa.timestamp(np.datetime_data(values.dtype)[0], "UTC"))


def _from_zone(values: Array, name: str) -> Array:
    """In UTC, with NaT for a time that is not one moment."""
    import pandas as pd

    try:
        zone = zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"--timezone {name} is not a zone such as Europe/Paris or UTC") from None
    local = pd.DatetimeIndex(values).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    return np.asarray(local.tz_convert(None))
