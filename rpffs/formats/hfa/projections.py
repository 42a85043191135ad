"""The format's own statement of a coordinate system: numbered projections and their parameters."""

import math
from collections.abc import Mapping, Sequence

from rpffs.formats.hfa.nodes import Node
from rpffs.formats.hfa.objects import HfaObject
from rpffs.formats.hfa.system import (
    US_FOOT,
    Datum,
    InexpressibleError,
    Method,
    Parameters,
    Projection,
    Registered,
    System,
    read_table,
    utm,
)

GEOGRAPHIC, UTM, STATE_PLANE, AZIMUTHAL_EQUIDISTANT = 0, 1, 2, 12
PARAMETER_COUNT = 15
ORIGIN = {"longitude": 4, "latitude": 5}

_EQUIDISTANT_CONIC, _HOTINE = 8, 20
_MERIDIAN = {"longitude": 4}
_CONIC = {**ORIGIN, "parallel_1": 2, "parallel_2": 3}
_SCALED = {**ORIGIN, "scale": 2}
_TRUE_SCALE = {"longitude": 4, "parallel_1": 5}
_OBLIQUE = {**_SCALED, "azimuth": 3}
_FALSE_ORIGIN = {"easting": 6, "northing": 7}
_NOT_ANGLES = ("scale", "easting", "northing")

# By projection number: the method, and the index of each of its parameters.
_PROJECTIONS: Mapping[int, tuple[Method, Mapping[str, int]]] = {
    3: (Method.ALBERS, _CONIC),
    4: (Method.LAMBERT_CONIC, _CONIC),
    5: (Method.MERCATOR, _TRUE_SCALE),
    6: (Method.POLAR_STEREOGRAPHIC, ORIGIN),
    7: (Method.POLYCONIC, ORIGIN),
    _EQUIDISTANT_CONIC: (Method.EQUIDISTANT_CONIC, _CONIC),
    9: (Method.TRANSVERSE_MERCATOR, _SCALED),
    10: (Method.STEREOGRAPHIC, ORIGIN),
    11: (Method.LAMBERT_AZIMUTHAL, ORIGIN),
    AZIMUTHAL_EQUIDISTANT: (Method.AZIMUTHAL_EQUIDISTANT, ORIGIN),
    13: (Method.GNOMONIC, ORIGIN),
    14: (Method.ORTHOGRAPHIC, ORIGIN),
    16: (Method.SINUSOIDAL, _MERIDIAN),
    17: (Method.EQUIRECTANGULAR, _TRUE_SCALE),
    18: (Method.MILLER, _MERIDIAN),
    19: (Method.VAN_DER_GRINTEN, _MERIDIAN),
    _HOTINE: (Method.HOTINE, _OBLIQUE),
    24: (Method.ROBINSON, _MERIDIAN),
    34: (Method.EQUIRECTANGULAR, _TRUE_SCALE),
    35: (Method.EQUIRECTANGULAR, {"longitude": 4, "parallel_1": 2}),
    36: (Method.TRANSVERSE_MERCATOR, _SCALED),
    50: (Method.STEREOGRAPHIC, _SCALED),
    51: (Method.CASSINI, ORIGIN),
    55: (Method.DOUBLE_STEREOGRAPHIC, _SCALED),
    58: (Method.CYLINDRICAL_EQUAL_AREA, {"longitude": 4, "parallel_1": 2}),
    64: (Method.HOTINE_CENTER, {**_OBLIQUE, "skew": 3}),
    67: (
        Method.LAMBERT_TANGENT,
        {"longitude": 2, "latitude": 3, "scale": 4, "easting": 5, "northing": 6},
    ),
    69: (Method.MERCATOR_SCALED, _SCALED),
    70: (Method.HOTINE, {**_OBLIQUE, "skew": 8}),
    71: (Method.SOUTH_ORIENTED, _SCALED),
}
_NEW_ZEALAND = Projection(
    Method.NEW_ZEALAND, Parameters(-41.0, 173.0, easting=2510000.0, northing=6023150.0)
)

_DEGREES = ("dd", "degree", "degrees")
_METRES = {
    name: metres
    for names, metres in {
        "meters meter m": 1.0,
        "centimeters centimeter cm": 0.01,
        "millimeters millimeter mm": 0.001,
        "kilometers kilometer km": 1000.0,
        "feet foot ft us_survey_feet us_survey_foot": US_FOOT,
        "international_feet international_foot": 0.3048,
        "inches inch in": US_FOOT / 12,
        "yards yard yd": 0.9144,
        "modified_american_feet modified_american_foot": 0.3048122530,
        "clarke_feet clarke_foot": 0.3047972651,
        "indian_feet indian_foot": 0.3047995142,
    }.items()
    for name in names.split()
}


def read_system(node: Node, units: str) -> System:
    record = node.read()
    name = record.text("proName")
    datum = read_datum(node)
    external = record.integer("proType") != 0
    if record.integer("proNumber") == GEOGRAPHIC and not external:
        if units.lower() not in _DEGREES:
            raise InexpressibleError(f"latitude and longitude are in the unit '{units}'")
        return System(name, datum)
    if not external:
        projection = _internal(record, datum)
    elif record.text("proExeName").lower().startswith("nzmg"):
        projection = _NEW_ZEALAND
    else:
        raise InexpressibleError(f"the projection {name} is computed by an external program")
    if units.lower() not in _METRES:
        raise InexpressibleError(f"the unit '{units}' is unknown")
    return System(name, datum, projection, _METRES[units.lower()])


def read_datum(projection: Node) -> Datum:
    spheroid = projection.read().record("proSpheroid")
    name = spheroid.text("sphereName")
    datum = Datum(name, name, spheroid.real("a"), spheroid.real("b"))
    node = projection.child("Datum")
    if node is None:
        return datum
    record = node.read()
    datum = datum._replace(name=record.text("datumname"))
    terms = record.numbers("params").tolist()[:7]
    # Zeros are what producers write when they know no shift.
    if record.integer("type") != 0 or len(terms) < 7 or not any(terms):
        return datum
    # The file rotates the frame, in radians; GeoTIFF rotates the position.
    rotations = (-math.degrees(term) * 3600 for term in terms[3:6])
    return datum._replace(shift=(*terms[:3], *rotations, terms[6] * 1e6))


def _internal(record: HfaObject, datum: Datum) -> Projection | Registered:
    number, name = record.integer("proNumber"), record.text("proName")
    zone = (record.integer("proZone") + 2**31) % 2**32 - 2**31
    values = record.numbers("proParams").tolist()[:PARAMETER_COUNT]
    values += [0.0] * (PARAMETER_COUNT - len(values))
    if number == UTM:
        if not 1 <= zone <= 60:
            raise InexpressibleError(f"there is no UTM zone {zone}")
        return utm(zone, south=values[3] < 0)
    if number == STATE_PLANE:
        return _state_plane(zone, datum)
    if number == _EQUIDISTANT_CONIC and not values[8]:  # One standard parallel.
        values[3] = values[2]
    if number == _HOTINE and not values[12]:
        raise InexpressibleError(f"GeoTIFF has no {name} through two points")
    if number not in _PROJECTIONS:
        raise InexpressibleError(f"GeoTIFF has no projection {name} (number {number})")
    method, indices = _PROJECTIONS[number]
    return Projection(method, _parameters(values, {**_FALSE_ORIGIN, **indices}))


def _parameters(values: Sequence[float], indices: Mapping[str, int]) -> Parameters:
    # Rounding gives back the whole degrees that were stored as radians.
    return Parameters(
        **{
            name: values[index] if name in _NOT_ANGLES else round(math.degrees(values[index]), 12)
            for name, index in indices.items()
        }
    )


def _state_plane(zone: int, datum: Datum) -> Registered:
    """The EPSG codes of a State Plane zone.

    A negative `zone` is a FIPS number, and a positive one is ESRI's. The spheroid tells NAD83 from
    NAD27.
    """
    nad83 = abs(datum.semi_major - 6378137) < 1
    era, geographic, unit = ("83", 4269, 1.0) if nad83 else ("27", 4267, US_FOOT)
    for nad, fips, esri, system, projection in read_table("state_plane.csv"):
        if nad == era and str(zone) in (f"-{fips}", esri):
            return Registered(int(projection), int(system), geographic, unit)
    raise InexpressibleError(f"State Plane zone {zone} of NAD{era} is unknown")
