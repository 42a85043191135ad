"""Dates in any spelling that has one meaning, as ISO 8601."""

import re
from datetime import date, time
from functools import lru_cache

_LONGEST_TEXT = 64
# NITF 2.0 writes two digits, and counts 60 to 99 as the twentieth century.
_CENTURY_PIVOT = 60
# Producers write 00010101 and 99991231 for "no date".
_YEARS = range(1000, 9999)
_MONTHS = (
    *("JANUARY", "FEBRUARY", "MARCH", "APRIL", "MAY", "JUNE", "JULY"),
    *("AUGUST", "SEPTEMBER", "OCTOBER", "NOVEMBER", "DECEMBER"),
)

_NITF_20 = re.compile(r"(\d\d)(\d\d)(\d\d)(\d\d)Z([A-Z]{3})(\d\d)", re.ASCII)
# NITF 2.1 writes hyphens for what it does not know.
_NITF_21 = re.compile(r"(\d{8})(\d\d|--)(\d\d|--)(\d\d|--)Z?", re.ASCII)
_CLOCK = re.compile(
    r"(?:T|,? )(?P<hour>\d\d?(?=:)|\d\d(?=\d{4}))"
    r":?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,]\d+)?)? ?(?P<half>[AP]M)?"
    r" ?(?P<zone>Z|UTC|GMT|[+-](?:[01]\d|2[0-3])(?::?[0-5]\d)?)?$",
    re.ASCII,
)
_WEEKDAY = re.compile(r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*[.,]* ")
_ORDINAL = re.compile(r"(?<=\d)(?:ST|ND|RD|TH)\b(?: OF\b)?")
_PART = r"(\d{1,4}(?!\d)|[A-Z]{3,9}(?![A-Z]))"
_THREE_PARTS = re.compile(rf"{_PART}[-/., ]*{_PART}[-/., ]*{_PART}\.?", re.ASCII)


def parse_date(text: str) -> str | None:
    """The date in `text`, as `2008-02-21`.

    None if there is none, or if it is ambiguous, as 01/02/2024 is.
    """
    moment = parse_datetime(text)
    return moment and moment[:10]


@lru_cache(maxsize=1024)
def parse_datetime(text: str) -> str | None:
    """The date and time in `text`, as `2008-02-21T14:30:00Z`, or None if it cannot be read.

    The zone, or the time, is left out if `text` does not give it.
    """
    text = " ".join(text.replace("\0", " ").upper().split())
    if len(text) > _LONGEST_TEXT:
        return None
    try:
        return _moment(text)
    except ValueError:
        return None


def _moment(text: str) -> str:
    if match := _NITF_20.fullmatch(text):
        day, hour, minute, second, month, year = match.groups()
        century = "19" if int(year) >= _CENTURY_PIVOT else "20"
        clock = time(int(hour), int(minute), int(second))
        return f"{_day(f'{day} {month} {century}{year}')}T{clock}Z"
    if match := _NITF_21.fullmatch(text):
        day, hour, minute, second = match.groups()
        if "--" in (hour, minute):
            return _day(day)
        clock = time(int(hour), int(minute), int(second.replace("-", "0")))
        return f"{_day(day)}T{clock.isoformat('minutes' if second == '--' else 'seconds')}Z"
    if match := _CLOCK.search(text):
        return f"{_day(text[: match.start()])}T{_clock(match)}"
    return _day(text)


def _clock(match: re.Match[str]) -> str:
    hour, zone = int(match["hour"]), match["zone"] or ""
    if match["half"]:
        if hour > 12:
            raise ValueError(match[0])
        hour = hour % 12 + (12 if match["half"] == "PM" else 0)
    if zone.isalpha():
        zone = "Z"
    elif zone:
        zone = f"{zone[:3]}:{zone[3:].lstrip(':') or '00'}"
    return f"{time(hour, int(match['minute']), int(match['second'] or 0))}{zone}"


def _day(text: str) -> str:
    if len(text) == 8 and text.isascii() and text.isdigit():
        year, month, day = text[:4], text[4:6], text[6:]
    else:
        year, month, day = _year_month_day(_ORDINAL.sub("", _WEEKDAY.sub("", text)))
    if int(year) not in _YEARS:
        raise ValueError(text)
    return date(int(year), _month(month), int(day)).isoformat()


def _year_month_day(text: str) -> tuple[str, str, str]:
    match = _THREE_PARTS.fullmatch(text)
    if not match:
        raise ValueError(text)
    first, second, third = match.groups()
    if len(first) == 4 and first.isdigit():
        return first, second, third
    if first.isalpha() or (second.isdigit() and int(second) > 12):
        return third, first, second
    if second.isalpha() or int(first) > 12 or int(first) == int(second):
        return third, second, first
    raise ValueError(text)


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    return [name.startswith(text) for name in _MONTHS].index(True) + 1
