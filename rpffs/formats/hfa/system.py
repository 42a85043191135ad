"""A coordinate system in neutral terms, between the two ways a file states one and GeoTIFF."""

import csv
import re
from collections.abc import Mapping
from enum import Enum
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from rpffs.errors import FormatError

US_FOOT = 1200 / 3937


class InexpressibleError(FormatError):
    """A coordinate system that GeoTIFF keys cannot state."""


class Parameters(NamedTuple):
    """A projection's parameters. Angles are in degrees, and the false origin is in metres."""

    latitude: float = 0.0
    longitude: float = 0.0
    parallel_1: float = 0.0
    parallel_2: float = 0.0
    scale: float = 1.0
    azimuth: float = 0.0
    skew: float = 0.0
    easting: float = 0.0
    northing: float = 0.0


_NATURAL = {"latitude": 3081, "longitude": 3080}
_CENTER = {"latitude": 3089, "longitude": 3088}
_PARALLELS = {"parallel_1": 3078, "parallel_2": 3079}
_SCALED = {**_NATURAL, "scale": 3092}
_OBLIQUE = {**_CENTER, "scale": 3093, "azimuth": 3094, "skew": 3096}
_FALSE_ORIGIN = {"latitude": 3085, "longitude": 3084, "easting": 3086, "northing": 3087}


class Method(Enum):
    """A projection's GeoTIFF code, its ESRI name, and the GeoTIFF key of each parameter."""

    TRANSVERSE_MERCATOR = 1, "Transverse_Mercator", _SCALED
    HOTINE = 3, "Rectified_Skew_Orthomorphic_Natural_Origin", _OBLIQUE
    MERCATOR = 7, "Mercator", {**_NATURAL, "parallel_1": 3078}
    MERCATOR_SCALED = 7, None, _SCALED
    LAMBERT_CONIC = 8, "Lambert_Conformal_Conic", {**_FALSE_ORIGIN, **_PARALLELS}
    LAMBERT_TANGENT = 9, None, _SCALED
    LAMBERT_AZIMUTHAL = 10, "Lambert_Azimuthal_Equal_Area", _CENTER
    ALBERS = 11, "Albers", {**_NATURAL, **_PARALLELS}
    AZIMUTHAL_EQUIDISTANT = 12, "Azimuthal_Equidistant", _CENTER
    EQUIDISTANT_CONIC = 13, "Equidistant_Conic", {**_NATURAL, **_PARALLELS}
    STEREOGRAPHIC = 14, "Stereographic", {**_CENTER, "scale": 3092}
    POLAR_STEREOGRAPHIC = 15, None, {"latitude": 3081, "longitude": 3095, "scale": 3092}
    DOUBLE_STEREOGRAPHIC = 16, "Double_Stereographic", _SCALED
    EQUIRECTANGULAR = 17, "Equidistant_Cylindrical", {"longitude": 3088, "parallel_1": 3078}
    CASSINI = 18, "Cassini", _NATURAL
    GNOMONIC = 19, "Gnomonic", _CENTER
    MILLER = 20, "Miller_Cylindrical", {"longitude": 3088}
    ORTHOGRAPHIC = 21, "Orthographic", _CENTER
    POLYCONIC = 22, "Polyconic", _NATURAL
    ROBINSON = 23, "Robinson", {"longitude": 3088}
    SINUSOIDAL = 24, "Sinusoidal", {"longitude": 3088}
    VAN_DER_GRINTEN = 25, "Van_der_Grinten_I", {"longitude": 3088}
    NEW_ZEALAND = 26, "New_Zealand_Map_Grid", _NATURAL
    SOUTH_ORIENTED = 27, None, _SCALED
    CYLINDRICAL_EQUAL_AREA = 28, "Cylindrical_Equal_Area", {"longitude": 3080, "parallel_1": 3078}
    HOTINE_CENTER = 9815, "Rectified_Skew_Orthomorphic_Center", _OBLIQUE

    def __init__(self, code: int, esri_name: str | None, keys: Mapping[str, int]) -> None:
        self.code = code
        self.esri_name = esri_name
        self.keys = {"easting": 3082, "northing": 3083, **keys}


class Projection(NamedTuple):
    method: Method
    parameters: Parameters


class Registered(NamedTuple):
    """A projection known by its EPSG code, and the system it makes on its usual datum and unit."""

    projection: int
    system: int
    """The EPSG code of the projected system, or 0 if there is none."""
    geographic: int
    unit: float


class KnownDatum(NamedTuple):
    code: int
    geographic: int
    semi_major: float
    semi_minor: float
    esri_name: str


class Datum(NamedTuple):
    name: str
    spheroid: str
    semi_major: float
    semi_minor: float
    meridian: float = 0.0
    shift: tuple[float, ...] = ()
    """The shift to WGS 84, in the position vector convention: metres, arc-seconds and ppm."""

    @property
    def known(self) -> KnownDatum | None:
        """The EPSG datum of this name, if it has this spheroid."""
        known = _known_datums().get(_plain(self.name))
        if known is None:
            return None
        misfit = abs(known.semi_major - self.semi_major) + abs(known.semi_minor - self.semi_minor)
        return known if misfit < 0.5 else None


class System(NamedTuple):
    name: str
    datum: Datum
    projection: Projection | Registered | None = None
    unit: float = 1.0
    """The size of the system's unit in metres, or in degrees if there is no projection."""


def utm(zone: int, south: bool) -> Projection:
    parameters = Parameters(
        longitude=6.0 * zone - 183, scale=0.9996, easting=5e5, northing=1e7 if south else 0.0
    )
    return Projection(Method.TRANSVERSE_MERCATOR, parameters)


def read_table(name: str) -> list[list[str]]:
    """The rows of a table that comes with this package, below its heading."""
    return list(csv.reader(files(__package__).joinpath(name).read_text("utf-8").splitlines()))[1:]


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.removeprefix("D_").lower())


@cache
def _known_datums() -> dict[str, KnownDatum]:
    datums: dict[str, KnownDatum] = {}
    for code, geographic, major, minor, *names in read_table("datums.csv"):
        known = KnownDatum(int(code), int(geographic), float(major), float(minor), names[0])
        datums |= dict.fromkeys(map(_plain, names), known)
    return datums | {"harn": datums["nad83harn"]}
