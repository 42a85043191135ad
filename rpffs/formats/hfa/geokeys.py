"""A coordinate system as GeoTIFF keys."""

import math
import re

from rpffs.formats.hfa.system import (
    US_FOOT,
    Datum,
    InexpressibleError,
    Parameters,
    Projection,
    Registered,
    System,
    utm,
)
from rpffs.raster.georef import USER_DEFINED, GeoKeys

_Keys = dict[int, int | float | str | tuple[float, ...]]

GEOGRAPHIC_TYPE, PROJECTED_TYPE = 2048, 3072
WELL_KNOWN = (4267, 4269, 4322, 4326)
"""NAD27, NAD83, WGS 72 and WGS 84: readers know them better than a file's own shift does."""

_LINEAR_UNITS = {1.0: 9001, 0.3048: 9002, US_FOOT: 9003, 1000.0: 9036}
_ANGULAR_UNITS = {1.0: 9102, 0.9: 9105}
_GREENWICH, _PARIS = 8901, 8903
_PARIS_DEGREES = 2.33722917
# By geographic system: the code before that of UTM zone 1 north, and the last zone.
_UTM_SYSTEMS = {4267: (26700, 22), 4269: (26900, 23), 4322: (32200, 60), 4326: (32600, 60)}


def geokeys(system: System) -> GeoKeys:
    if system.projection is None:
        if system.unit not in _ANGULAR_UNITS:
            raise InexpressibleError(f"an angular unit of {system.unit} degrees is unknown")
        keys: _Keys = {1024: 2, **_geographic(system.datum, system.unit)}  # GTModelType
    else:
        keys = _projected(system, system.projection)
    return tuple(sorted(keys.items()))


def geographic_code(datum: Datum) -> int | None:
    """The EPSG code of the datum's geographic system, if the code hides nothing in the file.

    It would hide another prime meridian, or a shift on a datum that is not WELL_KNOWN.
    """
    known = datum.known
    if known and not datum.meridian and (known.geographic in WELL_KNOWN or not datum.shift):
        return known.geographic
    return None


def _geographic(datum: Datum, unit: float = 1.0) -> _Keys:
    if unit == 1 and (code := geographic_code(datum)):
        return {GEOGRAPHIC_TYPE: code, 2054: _ANGULAR_UNITS[unit]}
    sound = all(map(math.isfinite, (datum.semi_major, datum.meridian, *datum.shift)))
    if not (sound and 0 < datum.semi_major / 2 < datum.semi_minor <= datum.semi_major):
        raise InexpressibleError(f"the datum {datum.name} has impossible dimensions")
    name, known = _citation(datum.name), datum.known
    keys: _Keys = {
        GEOGRAPHIC_TYPE: USER_DEFINED,
        2049: f"GCS Name = {name}|Datum = {name}|Ellipsoid = {_citation(datum.spheroid)}|",
        2050: known.code if known and not datum.shift else USER_DEFINED,  # GeogGeodeticDatum
        **_meridian(datum.meridian, unit),
        2052: _LINEAR_UNITS[1.0],  # GeogLinearUnits, which the axes are in
        2054: _ANGULAR_UNITS[unit],  # GeogAngularUnits
        2056: USER_DEFINED,  # GeogEllipsoid
        2057: datum.semi_major,
        2058: datum.semi_minor,
    }
    if datum.shift:
        keys[2062] = datum.shift  # GeogTOWGS84
    return keys


def _meridian(degrees: float, unit: float) -> _Keys:
    """GeogPrimeMeridian, and GeogPrimeMeridianLong where it has no code."""
    if not degrees:
        return {2051: _GREENWICH}
    if unit == 1:
        return {2051: USER_DEFINED, 2061: degrees}
    # GeoTIFF wants the longitude in the system's own unit, and GDAL misreads it: Paris by 49 km.
    if not math.isclose(degrees, _PARIS_DEGREES, abs_tol=1e-7):
        raise InexpressibleError("readers disagree on a prime meridian that is given in grads")
    return {2051: _PARIS}


def _projected(system: System, projection: Projection | Registered) -> _Keys:
    if not 0 < system.unit < math.inf:
        raise InexpressibleError(f"a unit cannot be {system.unit} metres")
    unit_code = next(
        (code for unit, code in _LINEAR_UNITS.items() if _close(unit, system.unit)), USER_DEFINED
    )
    keys: _Keys = {1024: 1, 3076: unit_code}  # GTModelType, ProjLinearUnits
    geographic = geographic_code(system.datum)
    if code := _system_code(projection, geographic, system.unit):
        return {**keys, PROJECTED_TYPE: code}
    name = _citation(system.name)
    keys |= {1026: name, PROJECTED_TYPE: USER_DEFINED, 3073: name}  # GTCitation, PCSCitation
    keys |= _geographic(system.datum)
    if unit_code == USER_DEFINED:
        keys[3077] = system.unit  # ProjLinearUnitSize
    if isinstance(projection, Registered):
        if projection.geographic == 4326:  # Web Mercator, which no other keys can spell.
            raise InexpressibleError("GeoTIFF has Web Mercator only on WGS 84 and in metres")
        return {**keys, 3074: projection.projection}  # Projection
    return {**keys, 3074: USER_DEFINED, **_parameters(projection, system.unit)}


def _system_code(
    projection: Projection | Registered, geographic: int | None, unit: float
) -> int | None:
    if isinstance(projection, Registered):
        usual = geographic == projection.geographic and _close(unit, projection.unit)
        return projection.system if usual else None
    if geographic is None or geographic not in _UTM_SYSTEMS or unit != 1:
        return None
    base, last = _UTM_SYSTEMS[geographic]
    for zone in range(1, last + 1):
        if projection == utm(zone, south=False):
            return base + zone
        if last == 60 and projection == utm(zone, south=True):
            return base + 100 + zone
    return None


def _parameters(projection: Projection, unit: float) -> _Keys:
    method, parameters = projection
    latitudes = (parameters.latitude, parameters.parallel_1, parameters.parallel_2)
    sound = all(map(math.isfinite, parameters)) and parameters.scale > 0
    if not sound or max(map(abs, latitudes)) > 90:
        raise InexpressibleError("the projection has impossible parameters")
    values = parameters._asdict()
    for field, neutral in Parameters()._asdict().items():
        if field not in method.keys and values[field] != neutral:
            raise InexpressibleError(f"GeoTIFF has no {field} for this projection")
    values["easting"] /= unit
    values["northing"] /= unit
    keys: _Keys = {3075: method.code}  # ProjCoordTrans
    if "azimuth" in method.keys:
        keys[2060] = _ANGULAR_UNITS[1.0]  # GeogAzimuthUnits
    return keys | {key: values[field] for field, key in method.keys.items()}


def _close(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-12)


def _citation(name: str) -> str:
    """A name made safe for a GeoTIFF citation, in which readers parse `|` and `=`."""
    return re.sub(r"[^ -~]|[|=]", "_", name[:100]) or "unknown"
