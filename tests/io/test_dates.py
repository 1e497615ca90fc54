import datetime as dt

import numpy as np
import pytest
import reading
from hypothesis import given
from hypothesis import strategies as st
from reading import values_in

import phasedask as ph
from phasedask.io.columns import Field
from phasedask.io.files import read_file
from phasedask.io.records import read_records
from phasedask.io.table import Dialect

save = reading.save
pytestmark = pytest.mark.filterwarnings("ignore::phasedask.InputNotice")

DATES = "%Y-%m-%d|%Y/%m/%d|%d/%m/%Y|%m/%d/%Y|%d.%m.%y|%m-%d-%Y|%d %b %Y|%d-%b-%y|%a, %B %d, %Y"
CLOCKS = "T%H:%M:%S.%f| %H:%M:%S,%f|, %I:%M:%S.%f %p"
zones = st.integers(-720, 840).map(lambda minutes: dt.timezone(dt.timedelta(minutes=minutes)))
moments = st.datetimes(dt.datetime(1969, 1, 1), dt.datetime(2068, 1, 1), timezones=zones)


@given(
    st.lists(moments, min_size=1, max_size=4),
    st.sampled_from(DATES.split("|")),
    st.sampled_from(CLOCKS.split("|")),
    st.sampled_from(["", "%z", " %z", " %Z"]),
    st.sampled_from(["", "when\n"]),
)
def test_whatever_strftime_writes_comes_back(save, moments, date, clock, zone, header):
    text = header + "".join(f"{moment:{date}{clock}{zone}}\n" for moment in moments)
    meant = [moment.astimezone(dt.UTC) if zone else moment for moment in moments]
    found = values_in(save(text, "times.txt"), day_first=not date.startswith("%m"))
    assert found == [moment.replace(tzinfo=None) for moment in meant]


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        ("03/04/2025|13/04/2025", "2025-04-03"),
        ("03/04/2025|04/13/2025", "2025-03-04"),
        ("4/4/2025", "2025-04-04"),
        ("03.04.2025", "2025-04-03"),
        ("3rd Sept. 2025|2025-04-03", "2025-09-03"),
        ("03APR2025", "2025-04-03"),
        ("April 2025", "2025-04-01"),
        ("2025-04", "2025-04-01"),
        ("Apr 3, 2025 at 12:05\u202fAM", "2025-04-03T00:05"),
        ("3 Apr 2025 2pm CEST|2025-04-03T00:00Z", "2025-04-03T12:00"),
        ("2025-04-03 24:00", "2025-04-04"),
        ("1/31/1066", "1066-01-31"),
    ],
)
def test_spellings(save, cells, first):
    path = save("when\tn\n" + "".join(f"{cell}\t1\n" for cell in cells.split("|")))
    assert values_in(path, "when")[0] == dt.datetime.fromisoformat(first)


def test_times_of_day_and_nanoseconds(save):
    assert values_in(save("9:30\n25:00\n")) == [dt.timedelta(hours=9.5), dt.timedelta(hours=25)]
    assert values_in(save("1970-01-01T00:00:00.000000001\n")) == [1]


def test_one_column_settles_another(save):
    fields = [Field(name, name, kind="time") for name in ("start", "end")]
    file = read_file(save("start,end\n03/04/2025,03/14/2025\n"))
    assert read_records(file, fields, Dialect()).fields[0] == np.datetime64("2025-03-04")


def test_a_zone_for_times_without_one(save):
    path = save("2025-01-01 12:00\n2025-07-01 12:00\n2025-07-01 12:00Z\n")
    assert [moment.hour for moment in values_in(path, timezone="Europe/Paris")] == [11, 10, 12]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ("4/4/2025|03/04/2025", {}, "line 3: .* --day-first or --month-first"),
        ("13/04/2025|04/13/2025", {}, "line 3: .* with the day first"),
        ("13/04/2025", {"day_first": False}, "line 2: .* with the month first"),
        ("2025-02-28|2025-02-29", {}, "line 3: .* not a day of the calendar"),
        ("2025-02-28|soon", {}, "line 3: .* not a date like"),
        ("2025-02-28|14:30", {}, "line 3: .* not a date like"),
        ("2025-02-28|", {}, "line 3: .* nothing"),
        ("2025-02-28 14:60", {}, "line 2: .* not like 14:30"),
        ("2025-02-28 13:00 PM", {}, "line 2: .* not like 14:30"),
        ("2025-02-28 13:00 IST", {}, "line 2: .* not like 14:30"),
        ("1066-01-01 00:00:00.000000001", {}, "line 2: .* too far"),
        ("2025-02-28 13:00Z|2025-02-28 13:00", {}, "line 3: .* --timezone"),
        ("2025-03-30 02:30", {"timezone": "Europe/Paris"}, "line 2: .* skip or show twice"),
        ("2025-10-26 02:30", {"timezone": "Europe/Paris"}, "line 2: .* skip or show twice"),
        ("2025-02-28", {"timezone": "Paris"}, "not a zone"),
    ],
)
def test_refusals(save, cells, options, message):
    path = save("when,n\n" + "".join(f"{cell},1\n" for cell in cells.split("|")))
    with pytest.raises(ph.InputError, match=message):
        values_in(path, "when", **options)
