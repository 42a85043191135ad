"""The tagged extensions of an ECRG frame (MIL-PRF-32283, tables C-III and C-V to C-IX)."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from rpffs.common.text import field_text
from rpffs.errors import FormatError
from rpffs.formats.dates import parse_date

_Record = dict[str, Any]

_INTEGER = re.compile(r"[+-]?[0-9]+")
_REAL = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_ACCURACIES = (
    "absolute_horizontal_accuracy",
    "absolute_vertical_accuracy",
    "relative_horizontal_accuracy",
    "relative_vertical_accuracy",
)


class _Fields:
    """Reads fixed-width fields in turn. A blank number is None.

    Real frames leave out a value whose unit is blank, as DIGEST says. The tables of
    MIL-PRF-32283 print every field as required, which is what `keeps_blanks` follows.
    """

    def __init__(self, tag: str, data: bytes, keeps_blanks: bool) -> None:
        self._tag = tag
        self._data = data
        self._at = 0
        self.keeps_blanks = keeps_blanks

    def damaged(self, cause: str) -> FormatError:
        return FormatError(f"the {self._tag} extension is damaged: {cause}")

    def rest(self) -> bytes:
        return self._data[self._at :].strip(b" \0")

    def text(self, width: int) -> str:
        start, self._at = self._at, self._at + width
        if self._at > len(self._data):
            raise self.damaged(f"it ends early, after {len(self._data)} bytes")
        return field_text(self._data[start : self._at])

    def date(self) -> str | None:
        return parse_date(self.text(8))

    def integer(self, width: int) -> int | None:
        text = self._number(width, _INTEGER)
        return int(text) if text else None

    def real(self, width: int = 15) -> float | None:
        text = self._number(width, _REAL)
        return float(text) if text else None

    def _number(self, width: int, pattern: re.Pattern[str]) -> str:
        text = self.text(width)
        if text and not (pattern.fullmatch(text) and math.isfinite(float(text))):
            raise self.damaged(f"{text!r} at byte {self._at - width} is not a number")
        return text

    def repeat(self, width: int) -> range:
        count = self.integer(width) or 0
        if count < 0:
            raise self.damaged(f"the count at byte {self._at - width} is negative")
        return range(count)

    def point(self) -> list[float | None]:
        return [self.real(), self.real()]

    def ring(self, width: int) -> list[list[float | None]]:
        ring = [self.point() for _ in self.repeat(width)]
        if any(None in point for point in ring):
            raise self.damaged("a polygon has a blank corner")
        return ring

    def measure(self, read: Callable[[int], float | None], width: int) -> _Record | None:
        unit = self.text(3)
        value = read(width) if unit or self.keeps_blanks else None
        return None if value is None else {"value": value, "unit": unit}

    def named(self, code_width: int) -> _Record:
        return {"name": self.text(80), "code": self.text(code_width)}


def _datums(fields: _Fields) -> _Record:
    return {
        "datum": fields.named(4),
        "ellipsoid": fields.named(3),
        "vertical_datum": fields.named(4),
        "sounding_datum": fields.named(4),
    }


def _grid(fields: _Fields) -> _Record:
    return {"code": fields.text(3), "name": fields.text(80), "zone": fields.integer(4)}


def _geopsb(fields: _Fields) -> _Record:
    return {
        "coordinate_system": fields.text(3),
        "unit": fields.text(3),
        **_datums(fields),
        "z_false_origin": fields.real(),
        "grid": _grid(fields),
    }


def _j2klra(fields: _Fields) -> _Record:
    record: _Record = {
        "original": fields.integer(1),
        "wavelet_levels": fields.integer(2),
        "bands": fields.integer(5),
        "layers": [{"id": fields.integer(3), "bit_rate": fields.real(9)} for _ in fields.repeat(3)],
    }
    if fields.rest():
        record["parsed"] = {
            "wavelet_levels": fields.integer(2),
            "bands": fields.integer(5),
            "layer_count": fields.integer(3),
        }
    return record


def _geolob(fields: _Fields) -> _Record:
    return {
        "longitude_density": fields.integer(9),
        "latitude_density": fields.integer(9),
        "origin_longitude": fields.real(),
        "origin_latitude": fields.real(),
    }


def _bndplb(fields: _Fields) -> _Record:
    return {"polygon": fields.ring(4)}


def _accpob(fields: _Fields) -> _Record:
    return {"regions": [_region(fields) for _ in fields.repeat(2)]}


def _region(fields: _Fields) -> _Record:
    accuracies = {name: fields.measure(fields.real, 5) for name in _ACCURACIES}
    return {**accuracies, "polygon": fields.ring(3)}


def _sourcb(fields: _Fields) -> _Record:
    return {
        "scale_denominator": fields.integer(9),
        "color_patch": fields.text(10),
        "sources": [_source(fields) for _ in fields.repeat(2)],
    }


def _source(fields: _Fields) -> _Record:
    return {
        "polygons": [fields.ring(3) for _ in fields.repeat(2)],
        "series": fields.text(10),
        "identification": fields.text(20),
        "edition": fields.text(7),
        "name": fields.text(20),
        "significant_date_type": fields.integer(3),
        "significant_date": fields.date(),
        "perishable_date": fields.date(),
        "reference_number": fields.text(80),
        "scale_denominator": fields.integer(9),
        "coverage": fields.measure(fields.real, 10),
        "contour_interval": fields.measure(fields.real, 4),
        "water_percent": fields.integer(3),
        "navigation_system": fields.integer(3),
        "highest_elevation": _highest_elevation(fields),
        "security": _security(fields),
        "copyright": fields.text(80),
        "magnetic_information": [_magnetic_information(fields) for _ in fields.repeat(2)],
        "legends": [fields.text(10) for _ in fields.repeat(2)],
        **_datums(fields),
        "projection": {
            **fields.named(2),
            "parameters": [fields.real() for _ in fields.repeat(1)],
            "false_easting": fields.real(),
            "false_northing": fields.real(),
        },
        "grid": _grid(fields),
        "insets": [_inset(fields) for _ in fields.repeat(2)],
    }


def _highest_elevation(fields: _Fields) -> _Record | None:
    unit = fields.text(3)
    if not unit and not fields.keeps_blanks:
        return None
    value, (longitude, latitude) = fields.real(6), fields.point()
    if value is None:
        return None
    return {"value": value, "unit": unit, "longitude": longitude, "latitude": latitude}


def _security(fields: _Fields) -> _Record:
    classification, downgrading = fields.text(1), fields.text(1)
    has_date = fields.keeps_blanks or (classification != "U" and downgrading != "Y")
    return {
        "classification": classification,
        "downgrading": downgrading,
        "downgrading_date": fields.date() if has_date else None,
        "releasability": fields.text(80),
    }


def _magnetic_information(fields: _Fields) -> _Record:
    return {
        "date": fields.date(),
        # These two values are there even when their units are blank.
        "annual_change": {"unit": fields.text(3), "value": fields.real(8)},
        "grid_magnetic_angle": {"unit": fields.text(3), "value": fields.real(8)},
        "longitude": fields.real(),
        "latitude": fields.real(),
        "grid_convergence": fields.measure(fields.real, 8),
    }


def _inset(fields: _Fields) -> _Record:
    return {
        "id": fields.text(10),
        "scale_denominator": fields.integer(9),
        "points": [fields.point() for _ in range(8)],
    }


_DECODERS = {
    "GEOPSB": _geopsb,
    "J2KLRA": _j2klra,
    "GEOLOB": _geolob,
    "BNDPLB": _bndplb,
    "ACCPOB": _accpob,
    "SOURCB": _sourcb,
}
KNOWN_TAGS = frozenset(_DECODERS)


def decode_extension(tag: str, data: bytes) -> dict[str, Any]:
    """Named values for the bytes that follow the tag and length of one of `KNOWN_TAGS`."""
    if tag not in KNOWN_TAGS:
        raise FormatError(f"{tag} is not an ECRG extension")
    try:
        return _decode(tag, _Fields(tag, data, keeps_blanks=False))
    except FormatError as error:
        try:
            return _decode(tag, _Fields(tag, data, keeps_blanks=True))
        except FormatError:
            raise error from None


def _decode(tag: str, fields: _Fields) -> _Record:
    record = _DECODERS[tag](fields)
    if fields.rest():
        raise fields.damaged("it goes on after its last field")
    return record


def source_polygons(sources: Sequence[_Record]) -> list[list[tuple[float, float]]]:
    """The (longitude, latitude) rings that outline every source chart.

    Raises FormatError if any source lacks one, since the rest would understate the charted area.
    """
    if not sources or not all(source["polygons"] for source in sources):
        raise FormatError("the SOURCB extension does not outline every source")
    rings = [[(x, y) for x, y in ring] for source in sources for ring in source["polygons"]]
    for ring in rings:
        if len(set(ring)) < 3 or any(abs(x) > 360 or abs(y) > 90 for x, y in ring):
            raise FormatError("the SOURCB extension has an outline that is no area on Earth")
    return rings
