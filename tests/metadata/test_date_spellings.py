from datetime import date, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpffs.formats.dates import parse_date, parse_datetime


@pytest.mark.parametrize(
    "text",
    [
        *("20080221", " 20080221\0", "21 FEB 2008", "21feb2008", "21-Feb-2008", "2008-02-21"),
        *("2008/2/21", "21.02.2008", "2/21/2008", "February 21st, 2008", "Thu, 21 Feb. 2008"),
        *("21143000ZFEB08", "20080221143000", "20080221------", "2008-02-21T00:00:00"),
    ],
)
def test_spellings_of_one_day(text):
    assert parse_date(text) == "2008-02-21"


@pytest.mark.parametrize(
    ("text", "moment"),
    [
        ("11093005ZMAY98", "1998-05-11T09:30:05Z"),
        ("20080221143000", "2008-02-21T14:30:00Z"),
        ("200802211430--", "2008-02-21T14:30Z"),
        ("20080221T143000Z", "2008-02-21T14:30:00Z"),
        ("2008-02-21 14:30:00.5+0530", "2008-02-21T14:30:00+05:30"),
        ("2/21/2008 12:30 AM", "2008-02-21T00:30:00"),
        ("2/21/2008 2:30 PM", "2008-02-21T14:30:00"),
        ("02/02/2008", "2008-02-02"),
    ],
)
def test_times(text, moment):
    assert parse_datetime(text) == moment


@pytest.mark.parametrize(
    "text",
    [
        *("", " " + "\0" * 13, "00000000", "99999999", "20080230", "01/02/2024", "21/02/08"),
        *("21 FEB 08", "2008", "200802", "20080221250000", "21 FOO 2008", "FEB MAR 2008", "39499"),
    ],
)
def test_invalid_or_ambiguous(text):
    assert parse_date(text) is None
    assert parse_datetime(text) is None


@given(
    st.dates(date(1000, 1, 1), date(2999, 1, 1)),
    st.sampled_from(["%Y%m%d", "%d %b %Y", "%B %d, %Y", "%d/%m/%Y", "%m/%d/%Y", "%Y.%m.%d"]),
)
def test_a_day_is_never_misread(day, layout):
    ambiguous = "/" in layout and day.day <= 12 and day.day != day.month
    assert parse_date(day.strftime(layout)) == (None if ambiguous else day.isoformat())


@given(st.from_regex(r"[0-9]{1,8}[-/ ZT]?(FEB|[0-9]{0,6})[-/ :]?[0-9]{0,4}") | st.text())
def test_any_text_gives_iso_8601_or_none(text):
    if moment := parse_datetime(text):
        assert datetime.fromisoformat(moment).date().isoformat() == parse_date(text)
