"""What a frame says of its own position, and how well that fits a proposed place."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from rpffs.formats.names import FrameName
from rpffs.formats.scale import Scale
from rpffs.raster.arc import (
    CIRCUMFERENCE,
    pixels_apart,
)
from rpffs.raster.footprint import Point, project
from rpffs.raster.georef import WGS84, Georef

SAME_CORNER_PIXELS = 0.5
_ARC_SECOND = 1 / 3600


class Corners(NamedTuple):
    upper_left: Point
    lower_left: Point
    upper_right: Point
    lower_right: Point


def plausible_corners(*points: Point) -> Corners | None:
    """The points as `Corners`, or None if they are out of range or not distinct.

    That rejects every spelling of the "9s fill" that stands for an unknown position.
    """
    in_range = all(abs(longitude) <= 360 and abs(latitude) <= 90 for longitude, latitude in points)
    return Corners(*points) if in_range and len(set(points)) == 4 else None


def plausible_intervals(longitude: float, latitude: float) -> Point | None:
    return (
        (longitude, latitude) if all(1e-12 < step <= 1 for step in (longitude, latitude)) else None
    )


class Evidence(NamedTuple):
    width: int
    height: int
    names: Sequence[FrameName]
    """The file's name first, then the embedded ones."""
    scales: Sequence[Scale | None]
    """The scales that the frame or its TOC states, besides the one that its series implies."""
    corners: Corners | None
    origin: Point | None
    intervals: Point | None
    rough_corners: Callable[[], Sequence[Point]]
    """Parses the corners in NITF's IGEOLO field, which a sound frame never needs."""
    corners_define_polar: bool = True


def geographic(west: float, north: float, width: float, height: float) -> Georef:
    if not -180 - 1e-8 <= west < 180:
        west = (west + 180) % 360 - 180
    return Georef(WGS84, west, north, width, height)


def fits_the_earth(georef: Georef, evidence: Evidence) -> bool:
    width, height = georef.pixel_width * evidence.width, georef.pixel_height * evidence.height
    return round(width, 6) <= 360 and round(height, 6) <= 180


def _pixel_of(georef: Georef, point: Point, width: int) -> Point:
    if georef.crs is WGS84:
        middle = georef.left + georef.pixel_width * width / 2
        x, y = middle + math.remainder(point[0] - middle, 360), point[1]
    else:
        assert georef.crs is not None
        x, y = project(georef.crs, *point)
    return (x - georef.left) / georef.pixel_width, (georef.top - y) / georef.pixel_height


def corner_pixels(evidence: Evidence) -> list[tuple[int, int]]:
    """The pixel coordinates of the frame's corners, in the order of `Corners`."""
    return [(x, y) for x in (0, evidence.width) for y in (0, evidence.height)]


def corners_met(georef: Georef, evidence: Evidence, tolerance: float) -> int:
    return sum(
        math.dist(_pixel_of(georef, corner, evidence.width), pixel) <= tolerance
        for corner, pixel in zip(evidence.corners or (), corner_pixels(evidence), strict=False)
    )


def origin_met(georef: Georef, evidence: Evidence) -> bool:
    if not evidence.origin or georef.crs is not WGS84:
        return False
    return math.hypot(*_pixel_of(georef, evidence.origin, evidence.width)) <= SAME_CORNER_PIXELS


def intervals_agree(georef: Georef, evidence: Evidence) -> bool | None:
    """Whether the stated pixel intervals match `georef`.

    None if the frame states none, or is polar, since polar frames' intervals follow no one rule.
    """
    if not evidence.intervals or georef.crs is not WGS84:
        return None
    stated = geographic(georef.left, georef.top, *evidence.intervals)
    return pixels_apart(georef, stated, evidence.width) < SAME_CORNER_PIXELS


def igeolo_agrees(georef: Georef, evidence: Evidence) -> bool | None:
    """Whether three of IGEOLO's corners, in any order, match `georef`. None if it has fewer."""
    stated = set(evidence.rough_corners())
    if len(stated) < 3:
        return None
    unit = 1 if georef.crs is WGS84 else CIRCUMFERENCE / 360
    tolerance = 2 * _ARC_SECOND * unit / min(georef.pixel_width, georef.pixel_height)
    pixels = [_pixel_of(georef, corner, evidence.width) for corner in stated]
    met = sum(
        any(math.dist(pixel, corner) <= tolerance for pixel in pixels)
        for corner in corner_pixels(evidence)
    )
    return met >= 3
