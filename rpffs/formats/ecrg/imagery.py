"""JPEG 2000 imagery that is wrapped like an ECRG frame.

It is placed by its own header alone, without assuming a grid or a scale.
"""

import re
from fractions import Fraction

from rpffs.errors import FormatError, UnsupportedError
from rpffs.formats.evidence import (
    SAME_CORNER_PIXELS,
    Evidence,
    corners_met,
    fits_the_earth,
    geographic,
    igeolo_agrees,
)
from rpffs.formats.names import parse_name
from rpffs.formats.nitf import Nitf
from rpffs.formats.nitf_image import Image
from rpffs.formats.position import Position
from rpffs.formats.scale import Scale
from rpffs.formats.series import registered_series
from rpffs.raster.arc import CIRCUMFERENCE, POLAR_ZONES, find_placement

_CHART_CATEGORIES = ("MAP", "LEG", "")
_DATUM_CODE = slice(86, 90)


def has_ecrg_wrapping(image: Image) -> bool:
    is_picture = image.bits == 8 and (image.bands, image.representation) in (
        (1, "MONO"),
        (3, "RGB"),
    )
    return is_picture and image.compression == "C8" and image.extension("GEOLOB") is not None


def calls_itself_a_frame(nitf: Nitf, image: Image) -> bool:
    """Whether the image's identifier is ECIB, or a title is a frame name.

    A satellite scene may be wrapped in the same way, and is better left as a plain NITF file.
    """
    return image.identifier.upper() == "ECIB" or any(map(parse_name, (image.title, nitf.title)))


def product_name(image: Image) -> str:
    """The image's identifier, cut down to letters and digits since it goes into file names."""
    return "".join(re.findall("[A-Z0-9]", image.identifier.upper())) or "IMAGERY"


def is_imagery(image: Image, evidence: Evidence) -> bool:
    if product_name(image) != "ECRG" or image.bands == 1:
        return True
    series = registered_series().get(evidence.names[-1].series) if evidence.names else None
    if series and (series.is_imagery or series.scale):
        return series.is_imagery
    return image.category not in _CHART_CATEGORIES


def locate_imagery(evidence: Evidence, geopsb: bytes | None) -> Position:
    name = evidence.names[-1] if evidence.names else None
    if geopsb and not (geopsb.startswith(b"GEODEG") and geopsb[_DATUM_CODE].strip() == b"WGE"):
        raise UnsupportedError("its position is not in degrees of WGS 84; open it with GDAL")
    if name and name.zone in POLAR_ZONES:
        raise UnsupportedError(
            "is polar imagery, whose grid rpffs does not know; open it with GDAL"
        )
    if not (evidence.origin and evidence.intervals):
        raise FormatError("its GEOLOB is missing or unreadable; get a sound copy of the frame")
    georef = geographic(*evidence.origin, *evidence.intervals)
    witnesses = {igeolo_agrees(georef, evidence)}
    if evidence.corners:
        witnesses.add(corners_met(georef, evidence, 2 * SAME_CORNER_PIXELS) == 4)
    if witnesses - {None} == {False} or not fits_the_earth(georef, evidence):
        raise FormatError("its GEOLOB contradicts its corners; get a sound copy of the frame")
    placement = find_placement(georef, max(evidence.width, evidence.height), unit=1)
    metres = Fraction(f"{georef.pixel_height * CIRCUMFERENCE / 360:.2g}")
    return Position(georef, placement, name, Scale(metres=metres), [])
