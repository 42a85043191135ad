"""Decides where a frame lies from all that it says of itself, or refuses to guess.

A frame whose corners and intervals agree is where they say. Otherwise the ARC grid decides.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rpffs.errors import FormatError
from rpffs.formats.names import FrameName
from rpffs.formats.scale import Scale
from rpffs.formats.series import grid_for, registered_series, series_scale
from rpffs.problems import Notice
from rpffs.raster.arc import POLAR_ZONES, SUBFRAMES, Placement, find_placement, pixels_apart
from rpffs.raster.footprint import Point, project
from rpffs.raster.georef import NORTH_POLAR, SOUTH_POLAR, WGS84, Georef

_AGREED_PIXELS = 0.01
_SAME_CORNER_PIXELS = 0.5
_ARC_SECOND = 1 / 3600


class Corners(NamedTuple):
    upper_left: Point
    lower_left: Point
    upper_right: Point
    lower_right: Point


def plausible_corners(*points: Point) -> Corners | None:
    """None for the "9s fill" of an unknown position, in any of its spellings."""
    in_range = all(abs(longitude) <= 360 and abs(latitude) <= 90 for longitude, latitude in points)
    return Corners(*points) if in_range and len(set(points)) == 4 else None


def plausible_intervals(longitude: float, latitude: float) -> Point | None:
    return (
        (longitude, latitude) if all(1e-12 < step <= 1 for step in (longitude, latitude)) else None
    )


@dataclass(frozen=True)
class Evidence:
    width: int
    height: int
    names: Sequence[FrameName]
    """The file's name first, then the embedded ones."""
    scales: Sequence[Scale | None]
    """What the frame or its TOC states, beyond what the series implies."""
    corners: Corners | None
    origin: Point | None
    intervals: Point | None
    rough_corners: Sequence[Point]
    corners_define_polar: bool = True


class Position(NamedTuple):
    georef: Georef
    placement: Placement | None
    name: FrameName | None
    scale: Scale | None
    notices: list[Notice]


class _Cell(NamedTuple):
    """Where one of the names puts the frame."""

    name: FrameName
    placement: Placement


def locate(evidence: Evidence) -> Position:
    cells = _named_cells(evidence)
    notices: list[Notice] = []
    georef = _polar_square(evidence) or _consistent_rectangle(evidence)
    if georef is None:
        georef, reason = _from_grid(evidence, cells)
        notices.append(Notice("position-from-grid", reason, "warning"))
    side = evidence.width
    is_square = side == evidence.height and side % SUBFRAMES == 0
    placement = find_placement(georef, side) if is_square else None
    agreeing = [cell.name for cell in cells if cell.placement == placement]
    name = agreeing[0] if agreeing else evidence.names[-1] if evidence.names else None
    if cells and cells[0].name not in agreeing:
        message = f"the name {cells[0].name.text} belongs to another place than the frame covers"
        notices.append(
            Notice("name-position-mismatch", f"{message}; its coverage is used", "warning")
        )
    return Position(georef, placement, name, _scale(evidence, name, placement), notices)


def _named_cells(evidence: Evidence) -> list[_Cell]:
    cells = []
    for name in evidence.names:
        for scale in dict.fromkeys((series_scale(name.series), *evidence.scales)):
            grid = grid_for(scale, name.zone, evidence.width)
            if grid and name.number is not None and (placement := grid.place(name.number)):
                cells.append(_Cell(name, placement))
    return cells if evidence.width == evidence.height else []


def _scale(evidence: Evidence, name: FrameName | None, place: Placement | None) -> Scale | None:
    """The stated scale whose grid the frame is on; else the one registered scale that fits."""
    stated = [scale for scale in (series_scale(name and name.series), *evidence.scales) if scale]

    def fits(scale: Scale | None) -> bool:
        grid = grid_for(scale, place.zone, evidence.width) if place else None
        return bool(place and grid and (grid.across, grid.down) == (place.across, place.down))

    if fitting := next(filter(fits, stated), None):
        return fitting
    registered = {series.scale for series in registered_series().values() if fits(series.scale)}
    return registered.pop() if len(registered) == 1 else stated[0] if stated else None


def _names_polar(evidence: Evidence) -> bool:
    return bool(evidence.names) and evidence.names[-1].zone in POLAR_ZONES


def _polar_square(evidence: Evidence) -> Georef | None:
    corners = evidence.corners
    if not corners or corners.upper_left[0] == corners.lower_left[0]:
        return None
    crs = NORTH_POLAR if corners.upper_left[1] > 0 else SOUTH_POLAR
    points = [project(crs, *corner) for corner in corners]
    left, top = points[0]
    metres = (points[2][0] - left) / evidence.width
    georef = Georef(crs, left, top, metres, metres)
    if metres < 1e-3 or _corners_met(georef, evidence, _AGREED_PIXELS) < 4:
        return None
    return georef


def _consistent_rectangle(evidence: Evidence) -> Georef | None:
    if not (evidence.origin and evidence.intervals) or _names_polar(evidence):
        return None
    georef = _geographic(*evidence.origin, *evidence.intervals)
    if evidence.corners and _corners_met(georef, evidence, _AGREED_PIXELS) < 4:
        return None
    return georef


def _from_grid(evidence: Evidence, cells: list[_Cell]) -> tuple[Georef, str]:
    contradiction = "its corners contradict each other or its intervals; the ARC grid decides"
    for cell in cells:
        georef = cell.placement.georef
        if _corners_met(georef, evidence, _SAME_CORNER_PIXELS) or _origin_met(georef, evidence):
            return georef, contradiction
    if _names_polar(evidence):
        if cells and not (evidence.corners and evidence.corners_define_polar):
            polar = [cell for cell in cells if cell.placement.zone in POLAR_ZONES]
            if polar:
                return polar[-1].placement.georef, "it states no polar corners; its name places it"
    elif evidence.corners:
        if reconciled := _reconcile(evidence, evidence.corners):
            return reconciled, contradiction
    elif not evidence.origin:
        for cell in reversed(cells):
            if _roughly_met(cell.placement.georef, evidence):
                return cell.placement.georef, "it states no usable coverage; its name places it"
    raise FormatError(
        "its position is missing or contradicts itself, and the ARC grid cannot settle it; "
        "get a sound copy of the frame"
    )


def _reconcile(evidence: Evidence, corners: Corners) -> Georef | None:
    """For a frame whose name gives no place: the account that is on a grid, or has its pixels."""
    (west, north), (east, south) = corners.upper_left, corners.lower_right
    spanned = plausible_intervals(
        (east - west) % 360 / evidence.width, (north - south) / evidence.height
    )
    sizes = [size for size in (evidence.intervals, spanned) if size]
    accounts = [_geographic(*(evidence.origin or corners.upper_left), *size) for size in sizes]
    accounts += [
        _geographic(east - dx * evidence.width, south + dy * evidence.height, dx, dy)
        for dx, dy in sizes
    ]
    side = evidence.width
    if side == evidence.height and side % SUBFRAMES == 0:
        for account in accounts:
            placement = find_placement(account, side)
            if placement and placement.x % side == 0 and placement.y % side == 0:
                return placement.georef
    # Off the grid, the origin must be undisputed: both neighbouring corners bear it out.
    if abs(corners.lower_left[0] - west) > 1e-9 or abs(corners.upper_right[1] - north) > 1e-9:
        return None
    for account in accounts[: len(sizes)]:
        if _has_arc_pixels(account, side):
            return account
    if len(sizes) == 1:
        return accounts[0] if _corners_met(accounts[0], evidence, _AGREED_PIXELS) == 4 else None
    return accounts[1] if sizes and pixels_apart(accounts[0], accounts[1], side) < 1 else None


def _has_arc_pixels(georef: Georef, side: int) -> bool:
    """On any ARC grid, 360 degrees hold a whole number of subframes."""
    counts = (360 * SUBFRAMES / side / size for size in (georef.pixel_width, georef.pixel_height))
    return all(abs(count - round(count)) < 1e-4 for count in counts)


def _geographic(west: float, north: float, width: float, height: float) -> Georef:
    if not -180 - 1e-8 <= west < 180:
        west = (west + 180) % 360 - 180
    return Georef(WGS84, west, north, width, height)


def _pixel_of(georef: Georef, point: Point, width: int) -> Point:
    if georef.crs is WGS84:
        middle = georef.left + georef.pixel_width * width / 2
        x, y = middle + math.remainder(point[0] - middle, 360), point[1]
    else:
        assert georef.crs is not None
        x, y = project(georef.crs, *point)
    return (x - georef.left) / georef.pixel_width, (georef.top - y) / georef.pixel_height


def _corners_met(georef: Georef, evidence: Evidence, tolerance: float) -> int:
    expected = [(x, y) for x in (0, evidence.width) for y in (0, evidence.height)]
    return sum(
        math.dist(_pixel_of(georef, corner, evidence.width), pixel) <= tolerance
        for corner, pixel in zip(evidence.corners or (), expected, strict=False)
    )


def _origin_met(georef: Georef, evidence: Evidence) -> bool:
    if not evidence.origin or georef.crs is not WGS84:
        return False
    return math.hypot(*_pixel_of(georef, evidence.origin, evidence.width)) <= _SAME_CORNER_PIXELS


def _roughly_met(georef: Georef, evidence: Evidence) -> bool:
    """Whether IGEOLO, if it says anything, names the upper-left corner."""
    if georef.crs is not WGS84 or len(set(evidence.rough_corners)) < 2:
        return georef.crs is WGS84
    return any(
        abs(math.remainder(longitude - georef.left, 360)) < 2 * _ARC_SECOND
        and abs(latitude - georef.top) < 2 * _ARC_SECOND
        for longitude, latitude in evidence.rough_corners
    )
