"""The ground that a frame covers, in longitude and latitude, even at the poles and across 180."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from rpffs.raster.georef import NORTH_POLAR, SPHERE_RADIUS, WGS84, Crs, Georef

Point = tuple[float, float]

# Even, so that the middle of a polar frame's edge, where 180 degrees crosses it, is a vertex.
_STEPS_PER_EDGE = 32


class Bounds(NamedTuple):
    """A box in degrees, in GeoJSON's order. If it crosses 180 degrees, west is
    greater than east."""

    west: float
    south: float
    east: float
    north: float

    @property
    def span(self) -> float:
        return self.east - self.west + (360 if self.east < self.west else 0)

    def overlaps(self, other: "Bounds") -> bool:
        """Whether the boxes overlap. Sharing only an edge does not count, unless one of them is a
        point or a line."""
        if not _meet(self.south, self.north, other.south, other.north):
            return False
        return any(
            _meet(self.west, self.west + self.span, start, start + other.span)
            for start in (other.west - 360, other.west, other.west + 360)
        )


def _meet(low: float, high: float, other_low: float, other_high: float) -> bool:
    shared = min(high, other_high) - max(low, other_low)
    return shared > 0 or (shared == 0 and (low == high or other_low == other_high))


def project(crs: Crs, longitude: float, latitude: float) -> Point:
    """Convert longitude and latitude to x and y in metres, in a polar zone's projection."""
    sign = 1 if crs is NORTH_POLAR else -1
    distance = SPHERE_RADIUS * math.radians(90 - sign * latitude)
    angle = math.radians(longitude)
    return distance * math.sin(angle), -sign * distance * math.cos(angle)


def unproject(crs: Crs | None, x: float, y: float) -> Point:
    sign = 1 if crs is NORTH_POLAR else -1
    latitude = sign * (90 - math.degrees(math.hypot(x, y) / SPHERE_RADIUS))
    return math.degrees(math.atan2(x, -sign * y)), latitude


def bounds(georef: Georef, width: int, height: int) -> Bounds:
    left, bottom, right, top = _edges(georef, width, height)
    if georef.crs is WGS84:
        return Bounds(left, max(bottom, -90), right - 360 if right > 180 else right, min(top, 90))
    nearest = (min(max(0, left), right), min(max(0, bottom), top))
    corners = [unproject(georef.crs, x, y) for x in (left, right) for y in (bottom, top)]
    latitudes = [latitude for _, latitude in (*corners, unproject(georef.crs, *nearest))]
    if nearest == (0, 0):
        return Bounds(-180, min(latitudes), 180, max(latitudes))
    longitudes = [longitude for longitude, _ in corners]
    if max(longitudes) - min(longitudes) > 180:
        west, east = min(x for x in longitudes if x > 0), max(x for x in longitudes if x < 0)
    else:
        west, east = min(longitudes), max(longitudes)
    return Bounds(west, min(latitudes), east, max(latitudes))


def union(boxes: Iterable[Bounds]) -> Bounds | None:
    """The narrowest box around all the boxes, which may cross 180 degrees. None if
    there are none."""
    ordered = sorted(boxes)
    if not ordered:
        return None
    south, north = min(box.south for box in ordered), max(box.north for box in ordered)
    reach = max(box.west + box.span for box in ordered) - 360
    gap, west, east = 1e-9, -180.0, 180.0
    for box in ordered:
        if box.west - reach > gap:
            gap, west, east = box.west - reach, box.west, reach
        reach = max(reach, box.west + box.span)
    return Bounds(west, south, east + 360 if east <= -180 else east, north)


def rings(georef: Georef, width: int, height: int) -> list[list[Point]]:
    """Closed anticlockwise outlines, cut in two at 180 degrees."""
    left, bottom, right, top = _edges(georef, width, height)
    if georef.crs is WGS84:
        bottom, top = max(bottom, -90), min(top, 90)
        spans = [(left, right)] if right <= 180 else [(left, 180), (-180, right - 360)]
        return [_rectangle(west, bottom, east, top) for west, east in spans]
    # 180 degrees runs from the pole along x = 0: up in the north, down in the south.
    north = georef.crs is NORTH_POLAR
    if not (left < 0 < right and (top > 0 if north else bottom < 0)):
        return [_polar_ring(georef.crs, left, bottom, right, top)]
    if not bottom < 0 < top:
        return [_polar_ring(georef.crs, a, bottom, b, top) for a, b in ((left, 0), (0, right))]
    rim = sorted(set(_polar_ring(georef.crs, left, bottom, right, top)))
    rim = [point for point in rim if abs(point[0]) < 180 - 1e-6]
    seam = unproject(georef.crs, 0, top if north else bottom)[1]
    pole = 90 if north else -90
    ring = [(-180, seam), *rim, (180, seam), (180, pole), (-180, pole), (-180, seam)]
    return [ring if north else ring[::-1]]


def _polar_ring(
    crs: Crs | None, left: float, bottom: float, right: float, top: float
) -> list[Point]:
    ring = []
    for (x0, y0), (x1, y1) in pairwise(_rectangle(left, bottom, right, top)):
        for step in range(_STEPS_PER_EDGE):
            part = step / _STEPS_PER_EDGE
            x = x0 + (x1 - x0) * part
            # On the seam, the sign of zero decides between 180 and -180.
            ring.append(unproject(crs, x or (-0.0 if right <= 0 else 0.0), y0 + (y1 - y0) * part))
    return [*ring, ring[0]]


def _rectangle(left: float, bottom: float, right: float, top: float) -> list[Point]:
    return [(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]


def _edges(georef: Georef, width: int, height: int) -> tuple[float, float, float, float]:
    right = georef.left + width * georef.pixel_width
    if georef.crs is WGS84 and abs(right - 180) < 1e-8:
        right = 180
    return georef.left, georef.top - height * georef.pixel_height, right, georef.top
