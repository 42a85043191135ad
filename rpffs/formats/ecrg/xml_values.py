"""Turns the elements of TOC.xml and the currency file into typed, JSON-ready values."""

import re
from collections.abc import Callable
from typing import Any

from rpffs import limits
from rpffs.formats.dates import parse_date
from rpffs.formats.ecrg.xml_stream import TOO_DEEP, Element, plain_name, refusal
from rpffs.formats.scale import parse_scale
from rpffs.runtime.problems import Notice, Severity

_MOST_NOTICES = 100
_SCHEMA_HINT = "{http://www.w3.org/2001/XMLSchema-instance}"
_INTEGER = re.compile(
    r"\+?(?:([1-9]\d{0,2}([,.'\u2019 \xa0\u202f])(?:\d{2,3}\2){0,4}\d{3})|(\d{1,18}))"
    r"(?:[.,]0{1,2})?",
    re.ASCII,
)
_DEGREES = r"([+-]?\d{1,3}(?:[.,]\d+)?)\xb0? ?"
_POSITION = re.compile(rf"\(?{_DEGREES}([NS]?) ?[,; ] ?{_DEGREES}([EW]?)\)?", re.ASCII | re.I)

# The child that the standard lets each element repeat.
_REPEATED = {
    "table_of_contents": "product",
    "product": "disc",
    "frame_list": "scale",
    "source_list": "source",
    "extension_list": "extension",
    "government_producer": "producer_information",
    "media_producer": "producer_information",
    "file_producer": "producer_information",
    "bounding_rectangle": "lat_lon",
    "archive_list": "prior_edition",
    "legend_list": "legend",
    "legend": "legend_source",
    "shapefile_list": "shapefile",
}


class Notices:
    """Keeps the first notice about each subject, so that one habit does not fill a report."""

    def __init__(self) -> None:
        self.by_subject: dict[tuple[str, str], Notice] = {}

    def add(
        self, code: str, subject: str, element: Element, message: str, severity: Severity
    ) -> None:
        if (code, subject) not in self.by_subject and len(self.by_subject) < _MOST_NOTICES:
            notice = Notice(code, f"line {element.sourceline}: {message}", severity)
            self.by_subject[code, subject] = notice


def parse_integer(text: str) -> int | None:
    match = _INTEGER.fullmatch(text)
    if not match:
        return None
    return int(match[3] or match[1].replace(match[2], ""))


def _scale(text: str) -> str | None:
    scale = parse_scale(text)
    return scale.text if scale else None


def _position(text: str) -> dict[str, float] | None:
    text = " ".join(text.replace("\u2212", "-").split())
    match = _POSITION.fullmatch(text)
    # In 33,5,85 either comma may be the decimal mark.
    if not match or re.fullmatch(r"[+-]?\d+,\d+,\d+", text):
        return None
    latitude, longitude = (
        -abs(degrees) if side.upper() in ("S", "W") else degrees
        for number, side in (match.group(1, 2), match.group(3, 4))
        for degrees in [float(number.replace(",", "."))]
    )
    if abs(latitude) > 90 or abs(longitude) > 360:
        return None
    return {"latitude": latitude, "longitude": longitude}


_INTEGERS = (
    *("number_of_frames", "number_of_volumes", "number_of_sources", "number_of_archives"),
    *("number_of_legends", "number_of_shapefiles", "volume_sequence_number", "media_size"),
    *("media_edition", "edition", "previous_edition", "product_edition", "frame_version"),
)
_DATES = (
    *("media_production_date", "previous_production_date", "standard_date", "file_updated"),
    *("product_date", "production_date"),
)
_TYPES: dict[str, tuple[Callable[[str], Any], str]] = {
    **dict.fromkeys(_INTEGERS, (parse_integer, "a whole number")),
    **dict.fromkeys(_DATES, (parse_date, "a date with one meaning; write YYYYMMDD")),
    **dict.fromkeys(
        ("size", "chart_scale", "shape_scale"), (_scale, "a scale with one meaning; write 1:500000")
    ),
    "lat_lon": (_position, "a latitude and a longitude; write 33.5,-85.25"),
}


def attributes(element: Element) -> dict[str, str]:
    if len(element.attrib) > limits.XML_ATTRIBUTES:
        cause = f"an element's attributes exceed the limit of {limits.XML_ATTRIBUTES}"
        raise refusal(element, cause)
    return {
        plain_name(name): str(text).strip()
        for name, text in element.items()
        if not str(name).startswith(_SCHEMA_HINT)
    }


def _typed(name: str, text: str, element: Element, notices: Notices) -> Any:
    """Parse `text` as the standard's type for `name`. If that fails, keep it and add a notice."""
    if name not in _TYPES:
        return text
    if not text:
        return None
    parse, expected = _TYPES[name]
    value = parse(text)
    if value is None:
        notices.add("xml-value", name, element, f"{name} {text[:80]!r} is not {expected}", "note")
        return text
    return value


def element_value(element: Element, notices: Notices) -> Any:
    """A leaf's value, or a dict of attributes and children in which loose text is `text`."""
    return _value(element, notices, depth=1 + len(list(element.iterancestors())))


def _value(element: Element, notices: Notices, depth: int) -> Any:
    if depth > limits.XML_DEPTH:
        raise refusal(element, TOO_DEEP)
    name = plain_name(element.tag)
    found: dict[str, list[Any]] = {
        key: [_typed(key, text, element, notices)] for key, text in attributes(element).items()
    }
    texts = [element.text]
    for child in element:
        found.setdefault(plain_name(child.tag), []).append(_value(child, notices, depth + 1))
        texts.append(child.tail)
    text = " ".join(part.strip() for part in texts if part and not part.isspace())
    repeated = _REPEATED.get(name)
    if repeated:
        found.setdefault(repeated, [])
    if not found:
        return _typed(name, text, element, notices)
    if text:
        found.setdefault("text", []).append(_typed(name, text, element, notices))
    return {
        key: values if key == repeated or len(values) > 1 else values[0]
        for key, values in found.items()
    }
