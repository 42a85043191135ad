"""The registered RPF attributes, units and projections."""

from enum import Enum, auto
from typing import NamedTuple


class Kind(Enum):
    TEXT = auto()
    DATE = auto()
    INTEGER = auto()
    REAL = auto()
    ELEVATION = auto()
    UNIT = auto()
    PROJECTION = auto()
    SUBFRAMES = auto()
    DESCRIPTION = auto()
    BYTES = auto()


class Parameter(NamedTuple):
    """One field of an attribute. `size` is the most bytes that it takes, or 0 if that varies."""

    name: str
    kind: Kind
    size: int = 0


_UNIT = Parameter("unit", Kind.UNIT, 2)
_DATE = Parameter("date", Kind.DATE, 8)
_DATUM = (Parameter("code", Kind.TEXT, 4),)
_ACCURACY = (Parameter("value", Kind.INTEGER, 4), _UNIT)
_ANGLE = (Parameter("value", Kind.REAL, 4), _UNIT)
_SOURCE_CHART = (
    Parameter("series", Kind.TEXT, 10),
    Parameter("sheet", Kind.TEXT, 8),
    Parameter("old_horizontal_datum", Kind.TEXT, 4),
    Parameter("edition", Kind.TEXT, 7),
)
_PROJECTION = (
    Parameter("code", Kind.PROJECTION, 2),
    *(Parameter(f"parameter_{letter}", Kind.REAL, 4) for letter in "abcd"),
)
_ELEVATION = (
    Parameter("value", Kind.ELEVATION, 8),
    _UNIT,
    Parameter("latitude", Kind.REAL, 8),
    Parameter("longitude", Kind.REAL, 8),
)
_IMAGE_SOURCE = (
    Parameter("source", Kind.TEXT, 12),
    Parameter("ground_sample_distance", Kind.INTEGER, 4),
)
_CHART_UPDATE = (
    Parameter("update_count", Kind.INTEGER, 2),
    Parameter("update_number", Kind.INTEGER, 2),
    _DATE,
    Parameter("subframe_count", Kind.INTEGER, 2),
    Parameter("subframes", Kind.SUBFRAMES),
    Parameter("description_length", Kind.INTEGER, 2),
    Parameter("description", Kind.DESCRIPTION),
)

# By attribute id: its name, then its parameters from id 1 on.
ATTRIBUTES: dict[int, tuple[str, tuple[Parameter, ...]]] = {
    1: ("currency_date", (_DATE,)),
    2: ("production_date", (_DATE,)),
    3: ("significant_date", (_DATE,)),
    4: ("source_chart", _SOURCE_CHART),
    5: ("source_projection", _PROJECTION),
    6: ("vertical_datum", _DATUM),
    7: ("horizontal_datum", _DATUM),
    8: ("absolute_vertical_accuracy", _ACCURACY),
    9: ("absolute_horizontal_accuracy", _ACCURACY),
    10: ("relative_vertical_accuracy", _ACCURACY),
    11: ("relative_horizontal_accuracy", _ACCURACY),
    12: ("source_ellipsoid", (Parameter("code", Kind.TEXT, 3),)),
    13: ("sounding_datum", _DATUM),
    14: ("navigation_system", (Parameter("code", Kind.INTEGER, 2),)),
    15: ("grid", (Parameter("code", Kind.TEXT, 2),)),
    16: ("easterly_annual_magnetic_change", _ANGLE),
    17: ("westerly_annual_magnetic_change", _ANGLE),
    18: ("grid_magnetic_angle", _ANGLE),
    19: ("grid_convergence", _ANGLE),
    20: ("highest_elevation", _ELEVATION),
    21: ("legend", (Parameter("file", Kind.TEXT, 12),)),
    22: ("image_source", _IMAGE_SOURCE),
    23: ("data_level", (Parameter("value", Kind.INTEGER, 2),)),
    24: ("chart_update", _CHART_UPDATE),
    25: ("contour_interval", (Parameter("value", Kind.INTEGER, 2), _UNIT)),
}

UNITS = {
    0: "unknown",
    1: "metre",
    2: "kilopound",
    3: "second",
    4: "metre per second",
    5: "cubic metre per second",
    6: "volt",
    7: "watt",
    8: "hertz",
    9: "degrees, minutes and seconds",
    10: "hours, minutes and seconds",
    11: "nautical mile",
    12: "knot",
    13: "nautical mile per day",
    14: "foot",
    15: "fathom",
    16: "micrometre",
    17: "mil",
    18: "arc second",
    19: "arc minute",
    20: "degree",
    999: "other",
}

PROJECTIONS = {
    "AC": "Albers equal area",
    "AL": "azimuthal equidistant",
    "LE": "Lambert conformal conic",
    "MC": "Mercator",
    "OC": "oblique Mercator",
    "OD": "orthographic",
    "PG": "polar stereographic",
    "PH": "polyconic",
    "RB": "Hotine oblique Mercator",
    "TC": "transverse Mercator",
    "UT": "Universal Transverse Mercator",
}
