"""Well-known text: ESRI's, which newer files carry, and the OGC's, which GDAL puts beside them."""

import math
import re
from typing import NamedTuple

from rpffs.formats.hfa.projections import ORIGIN
from rpffs.formats.hfa.system import (
    Datum,
    InexpressibleError,
    Method,
    Parameters,
    Projection,
    Registered,
    System,
)
from rpffs.raster.georef import USER_DEFINED

_TOKEN = re.compile(r'"[^"]*"|[\[\]]|[^\s,"\[\]]+')
_LONGEST_TEXT = 16384
_GEOTIFF_CODE = re.compile("[1-9][0-9]{3,4}")

# We write each parameter's first name, but its second for the origin of a method in _CENTRED.
_PARAMETER_NAMES = {
    "easting": ("False_Easting",),
    "northing": ("False_Northing",),
    "longitude": (
        "Central_Meridian",
        "Longitude_Of_Center",
        "Longitude_Of_Origin",
        "Longitude_Of_Natural_Origin",
    ),
    "latitude": ("Latitude_Of_Origin", "Latitude_Of_Center", "Latitude_Of_Natural_Origin"),
    "parallel_1": ("Standard_Parallel_1",),
    "parallel_2": ("Standard_Parallel_2",),
    "scale": ("Scale_Factor", "Scale_Factor_At_Natural_Origin"),
    "azimuth": ("Azimuth",),
    "skew": ("XY_Plane_Rotation", "Rectified_Grid_Angle"),
}
_PARAMETERS = {name.lower(): field for field, names in _PARAMETER_NAMES.items() for name in names}
_METHODS = {method.esri_name.lower(): method for method in Method if method.esri_name} | {
    "behrmann": Method.CYLINDRICAL_EQUAL_AREA,
    "local": Method.ORTHOGRAPHIC,
    "gauss_kruger": Method.TRANSVERSE_MERCATOR,
    "transverse_mercator_south_orientated": Method.SOUTH_ORIENTED,
    "plate_carree": Method.EQUIRECTANGULAR,
    "hotine_oblique_mercator_azimuth_natural_origin": Method.HOTINE,
    "hotine_oblique_mercator_azimuth_center": Method.HOTINE_CENTER,
    "polar_stereographic_variant_a": Method.POLAR_STEREOGRAPHIC,
    "stereographic_north_pole": Method.POLAR_STEREOGRAPHIC,
    "stereographic_south_pole": Method.POLAR_STEREOGRAPHIC,
    # The OGC's names.
    "albers_conic_equal_area": Method.ALBERS,
    "cassini_soldner": Method.CASSINI,
    "equirectangular": Method.EQUIRECTANGULAR,
    "hotine_oblique_mercator": Method.HOTINE,
    "lambert_conformal_conic_1sp": Method.LAMBERT_TANGENT,
    "lambert_conformal_conic_2sp": Method.LAMBERT_CONIC,
    "mercator_1sp": Method.MERCATOR_SCALED,
    "mercator_2sp": Method.MERCATOR,
    "oblique_stereographic": Method.DOUBLE_STEREOGRAPHIC,
    "polar_stereographic": Method.POLAR_STEREOGRAPHIC,
    "vandergrinten": Method.VAN_DER_GRINTEN,
}
_CENTRED = (Method.GNOMONIC, Method.ORTHOGRAPHIC, Method.HOTINE, Method.HOTINE_CENTER)
_WEB_MERCATOR = Registered(projection=3856, system=3857, geographic=4326, unit=1.0)


class _Clause(NamedTuple):
    keyword: str
    words: list[str]
    clauses: list["_Clause"]

    @property
    def name(self) -> str:
        return self.words[0].strip('"') if self.words else ""

    def all(self, keyword: str) -> list["_Clause"]:
        return [clause for clause in self.clauses if clause.keyword == keyword]

    def one(self, keyword: str) -> "_Clause":
        if found := self.all(keyword):
            return found[0]
        raise InexpressibleError(f"the projection text has no {keyword}")

    def number(self, position: int = 1) -> float:
        try:
            return float(self.words[position])
        except (IndexError, ValueError):
            raise InexpressibleError(f"the projection text has a bad {self.keyword}") from None


def registered_code(text: str) -> tuple[int, bool] | None:
    """The EPSG code that the text gives itself, and whether that is a projected system's."""
    for system in _horizontal(text).clauses[:1]:
        is_projected = system.keyword in ("PROJCS", "PROJCRS")
        for label in system.all("AUTHORITY") + system.all("ID"):
            code = label.words[1].strip('"') if label.words[1:] else ""
            is_known = is_projected or system.keyword in ("GEOGCS", "GEOGCRS")
            if is_known and label.name == "EPSG" and _GEOTIFF_CODE.fullmatch(code):
                return (int(code), is_projected) if int(code) < USER_DEFINED else None
    return None


def _horizontal(text: str) -> _Clause:
    top = _parse(text)
    return next(iter(top.all("COMPD_CS")), top)


def parse_esri(text: str) -> System:
    top = _horizontal(text)
    projected = next(iter(top.all("PROJCS")), None)
    geographic = (projected or top).one("GEOGCS")
    spheroid = geographic.one("DATUM").one("SPHEROID")
    major, inverse_flattening = spheroid.number(1), spheroid.number(2)
    minor = major - major / inverse_flattening if inverse_flattening else major
    meridian = geographic.one("PRIMEM").number()
    datum = Datum(geographic.one("DATUM").name, spheroid.name, major, minor, meridian)
    for shift in geographic.one("DATUM").all("TOWGS84"):
        datum = datum._replace(shift=tuple(shift.number(place) for place in range(7)))
    if (projected or geographic).all("EXTENSION"):
        raise InexpressibleError("the projection text rests on a PROJ string")
    degrees = round(math.degrees(geographic.one("UNIT").number()), 12)
    if projected is None:
        return System(geographic.name, datum, None, degrees)
    metres = projected.one("UNIT").number()
    return System(projected.name, datum, _projection(projected, datum, degrees, metres), metres)


def format_esri(system: System) -> str | None:
    """The system as ESRI well-known text, or None if that text would lose part of it."""
    datum, projection, known = system.datum, system.projection, system.datum.known
    if isinstance(projection, Registered) or (datum.shift and not known):
        return None
    name = (known.esri_name if known else _identifier(datum.name)).removeprefix("D_")
    difference = datum.semi_major - datum.semi_minor
    inverse_flattening = datum.semi_major / difference if difference else 0.0
    geographic = (
        f'GEOGCS["GCS_{name}",DATUM["D_{name}",SPHEROID["{_identifier(datum.spheroid)}",'
        f'{datum.semi_major},{inverse_flattening}]],PRIMEM["Greenwich",0.0],'
        'UNIT["Degree",0.0174532925199433]]'
    )
    if projection is None:
        return geographic
    method, values = projection.method, projection.parameters._asdict()
    if method.esri_name is None or (method is Method.ORTHOGRAPHIC and difference):
        return None
    values["easting"] /= system.unit
    values["northing"] /= system.unit
    parameters = "".join(
        f'PARAMETER["{names[method in _CENTRED and field in ORIGIN]}",{values[field]}],'
        for field, names in _PARAMETER_NAMES.items()
        if field in method.keys and (field, method) != ("latitude", Method.MERCATOR)
    )
    unit = "Meter" if system.unit == 1 else "Map_Unit"
    return (
        f'PROJCS["{_identifier(system.name)}",{geographic},PROJECTION["{method.esri_name}"],'
        f'{parameters}UNIT["{unit}",{system.unit}]]'
    )


def _identifier(name: str) -> str:
    return "_".join(re.findall(r"[A-Za-z0-9]+", name)) or "Unknown"


def _parse(text: str) -> _Clause:
    stack = [_Clause("", [], [])]
    for token in _TOKEN.findall(text[:_LONGEST_TEXT]):
        if token == "[" and stack[-1].words:
            clause = _Clause(stack[-1].words.pop().upper(), [], [])
            stack[-1].clauses.append(clause)
            stack.append(clause)
        elif token == "]" and len(stack) > 1:
            stack.pop()
        else:
            stack[-1].words.append(token)
    if len(stack) > 1:
        raise InexpressibleError("the projection text is cut short")
    return stack[0]


def _projection(
    projected: _Clause, datum: Datum, degrees: float, metres: float
) -> Projection | Registered:
    title = projected.one("PROJECTION").name
    name = title.lower()
    stated = {
        _identifier(clause.name).lower(): clause.number() for clause in projected.all("PARAMETER")
    }
    flattened = datum.semi_major != datum.semi_minor
    if name == "orthographic" and "latitude_of_center" in stated and flattened:
        raise InexpressibleError("GeoTIFF has no spherical Orthographic on an ellipsoid")
    if name == "mercator_auxiliary_sphere" and not any(stated.values()):
        return _WEB_MERCATOR
    if name not in _METHODS or not stated.keys() <= _PARAMETERS.keys():
        raise InexpressibleError(f"GeoTIFF has no projection {title} with these parameters")
    units = {"scale": 1.0, "easting": metres, "northing": metres}
    values = {_PARAMETERS[parameter]: value for parameter, value in stated.items()}
    values = {field: value * units.get(field, degrees) for field, value in values.items()}
    method = _METHODS[name]
    if name.startswith("hotine"):
        values["skew"] = (
            values["skew"] if "rectified_grid_angle" in stated else values.get("azimuth", 0.0)
        )
    elif name == "behrmann":
        values.setdefault("parallel_1", 30.0)
    elif name.endswith("_pole"):
        values["latitude"] = values.pop("parallel_1", 90.0 if "north" in name else -90.0)
    elif method is Method.LAMBERT_CONIC and "parallel_2" not in values:
        if values.get("parallel_1") == values.get("latitude"):
            method = Method.LAMBERT_TANGENT
            values.pop("parallel_1", None)
        else:
            values["parallel_2"] = values.get("parallel_1", 0.0)
    return Projection(method, Parameters(**values))
