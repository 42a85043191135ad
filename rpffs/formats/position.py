"""Decides where a frame lies from all that it says of itself, or refuses to guess.

A frame whose corners and intervals agree is where they say. Otherwise each thing that it
states is a vote for a cell of the ARC grid, and a tie is refused.
"""

import math
from typing import NamedTuple

from rpffs.errors import FormatError
from rpffs.formats.evidence import (
    SAME_CORNER_PIXELS,
    Corners,
    Evidence,
    corner_pixels,
    corners_met,
    fits_the_earth,
    geographic,
    igeolo_agrees,
    intervals_agree,
    origin_met,
    plausible_intervals,
)
from rpffs.formats.names import FrameName
from rpffs.formats.scale import Scale
from rpffs.formats.series import grid_for, registered_series, series_scale
from rpffs.raster.arc import (
    POLAR_ZONES,
    SUBFRAMES,
    Placement,
    chart_grid,
    find_placement,
    nominal_latitudes,
    pixels_apart,
)
from rpffs.raster.footprint import Point, project
from rpffs.raster.georef import NORTH_POLAR, SOUTH_POLAR, WGS84, Georef
from rpffs.runtime.problems import Notice

_AGREED_PIXELS = 0.01
_SHAPE_TOLERANCE = 0.05  # Rounding bends the pixels of small scales by up to 3%.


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
    if georef.crs is WGS84 and not fits_the_earth(georef, evidence):
        raise FormatError("its pixel size makes it larger than the Earth; get a sound copy of it")
    side = evidence.width
    is_square = side == evidence.height and side % SUBFRAMES == 0
    placement = find_placement(georef, side) if is_square else None
    agreeing = [cell.name for cell in cells if cell.placement == placement]
    name = agreeing[0] if agreeing else evidence.names[-1] if evidence.names else None
    claimed = next((name for name in evidence.names if _claims_a_place(name, cells)), None)
    if claimed and claimed not in agreeing:
        message = f"the name {claimed.text} belongs to another place than the frame covers"
        notices.append(
            Notice("name-position-mismatch", f"{message}; its coverage is used", "warning")
        )
    return Position(georef, placement, name, _scale(evidence, name, placement), notices)


def _claims_a_place(name: FrameName, cells: list[_Cell]) -> bool:
    """Whether the name implies a position, even a number past the end of its zone."""
    return name.number is not None and (
        series_scale(name.series) is not None or any(cell.name == name for cell in cells)
    )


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
    if metres < 1e-3 or corners_met(georef, evidence, _AGREED_PIXELS) < 4:
        return None
    return georef


def _consistent_rectangle(evidence: Evidence) -> Georef | None:
    if not (evidence.origin and evidence.intervals) or _names_polar(evidence):
        return None
    georef = geographic(*evidence.origin, *evidence.intervals)
    if evidence.corners:
        return georef if corners_met(georef, evidence, _AGREED_PIXELS) == 4 else None
    return None if igeolo_agrees(georef, evidence) is False else georef


def _from_grid(evidence: Evidence, cells: list[_Cell]) -> tuple[Georef, str]:
    contradiction = "its corners contradict each other or its intervals"
    is_polar, corners = _names_polar(evidence), evidence.corners
    named = {cell.placement for cell in cells}
    candidates = named if is_polar else named | _cells_at_corners(evidence)
    votes = {cell: _votes(cell.georef, evidence, cell in named) for cell in candidates}
    most = max(votes.values(), default=0)
    is_silent = not (corners and evidence.corners_define_polar if is_polar else evidence.origin)
    if most >= 2:
        best = [cell for cell in candidates if votes[cell] == most]
        if len(best) == 1:
            return best[0].georef, f"{contradiction}; the ARC grid decides"
    elif corners and not is_polar:
        if georef := _off_grid(evidence, corners):
            return georef, f"{contradiction}; it is placed from its upper-left corner"
    elif is_silent and (georef := _by_name_alone(evidence, cells)):
        return georef, "it states no usable coverage; its name places it"
    raise FormatError(
        "its position is missing or contradicts itself, and the ARC grid cannot settle it; "
        "get a sound copy of the frame"
    )


def _votes(georef: Georef, evidence: Evidence, is_named: bool) -> int:
    """How many of a frame's statements bear out a cell. A name cannot outvote all its corners."""
    points = corners_met(georef, evidence, SAME_CORNER_PIXELS)
    if not evidence.corners or evidence.origin != evidence.corners.upper_left:
        points += origin_met(georef, evidence)
    is_in_igeolo = bool(igeolo_agrees(georef, evidence))
    if not points and (evidence.corners or not (evidence.origin and is_named and is_in_igeolo)):
        return 0
    return points + is_named + is_in_igeolo + bool(intervals_agree(georef, evidence))


def _cells_at_corners(evidence: Evidence) -> set[Placement]:
    """The cells of true ARC grids that any one corner, with either pixel size, would give."""
    side, corners = evidence.width, evidence.corners
    if side != evidence.height or side % SUBFRAMES:
        return set()
    anchors = list(zip(corners or (), corner_pixels(evidence), strict=False))
    anchors += [(evidence.origin, (0, 0))] if evidence.origin else []
    sizes = [size for size in (evidence.intervals, corners and _spanned(evidence, corners)) if size]
    found = (
        find_placement(geographic(longitude - x * dx, latitude + y * dy, dx, dy), side)
        for (longitude, latitude), (x, y) in anchors
        for dx, dy in sizes
    )
    return {placement for placement in found if placement and _is_cell(placement, side)}


def _is_cell(placement: Placement, side: int) -> bool:
    """Whether the placement is a true cell of the ARC grid.

    It must start on a frame's edge and overlap its zone, with pixels of that zone's shape.
    """
    zone, across, down, x, y = placement
    model = chart_grid(1_000_000, zone)
    assert model is not None
    south, north = nominal_latitudes(zone)
    return (
        x % side == y % side == 0
        and math.isclose(across / down, model.across / model.down, rel_tol=_SHAPE_TOLERANCE)
        and -y * 360 / down > south
        and -(y + side) * 360 / down < north
    )


def _spanned(evidence: Evidence, corners: Corners) -> Point | None:
    (west, north), (east, south) = corners.upper_left, corners.lower_right
    return plausible_intervals(
        (east - west) % 360 / evidence.width, (north - south) / evidence.height
    )


def _off_grid(evidence: Evidence, corners: Corners) -> Georef | None:
    """Place a frame that no ARC cell fits by its upper-left corner, or return None.

    With no grid to confirm it, that corner must be undisputed, and one pixel size must be sound.
    """
    west, north = corners.upper_left
    if abs(corners.lower_left[0] - west) > 1e-9 or abs(corners.upper_right[1] - north) > 1e-9:
        return None
    sizes = (evidence.intervals, _spanned(evidence, corners))
    accounts = [geographic(west, north, *size) for size in sizes if size]
    if not accounts or (evidence.origin and not origin_met(accounts[0], evidence)):
        return None
    side = max(evidence.width, evidence.height)
    sound = [account for account in accounts if _has_arc_pixels(account, evidence.width)]
    if len(accounts) == 2 and len(sound) == 1:
        return sound[0]
    is_borne_out = corners_met(accounts[-1], evidence, _AGREED_PIXELS) == 4
    if len(accounts) == 1:
        return accounts[0] if is_borne_out else None
    return (
        accounts[-1] if is_borne_out and pixels_apart(accounts[0], accounts[1], side) < 1 else None
    )


def _by_name_alone(evidence: Evidence, cells: list[_Cell]) -> Georef | None:
    """Place a frame by its name, if the names that can be trusted give exactly one cell.

    A name is trusted if IGEOLO agrees with it. Without IGEOLO, only the original name is trusted.
    """
    places = set()
    for name, placement in cells:
        georef = placement.georef
        agrees = igeolo_agrees(georef, evidence)
        if georef.crs is not WGS84 and not evidence.corners_define_polar:
            agrees = agrees or None
        is_believed = name == evidence.names[-1] if agrees is None else agrees
        if is_believed and intervals_agree(georef, evidence) is not False:
            places.add(placement)
    return places.pop().georef if len(places) == 1 else None


def _has_arc_pixels(georef: Georef, side: int) -> bool:
    """Whether 360 degrees hold a whole number of these subframes, as on any ARC grid."""
    counts = (360 * SUBFRAMES / side / size for size in (georef.pixel_width, georef.pixel_height))
    return all(abs(count - round(count)) < 1e-4 for count in counts)
