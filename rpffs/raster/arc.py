"""The ARC grid: pixel constants, zones and the place of every frame, in exact arithmetic."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

from rpffs import limits
from rpffs.raster.georef import NORTH_POLAR, SOUTH_POLAR, SPHERE_RADIUS, WGS84, Georef

NORTH_ZONES = "123456789"
SOUTH_ZONES = "ABCDEFGHJ"
ZONES = NORTH_ZONES + SOUTH_ZONES
POLAR_ZONES = ("9", "J")
SUBFRAMES = 6
RPF_SIDE = 1536
CIRCUMFERENCE = 2 * math.pi * SPHERE_RADIUS

_LIMITS = (0, 32, 48, 56, 64, 68, 72, 76, 80, 90)
_EAST_WEST = (369664, 302592, 245760, 199168, 163328, 137216, 110080, 82432)
_NORTH_SOUTH = 400384
_ON_GRID_PIXELS = 0.05


class Placement(NamedTuple):
    """A frame's upper-left corner in whole pixels of its zone's grid.

    `x` counts east from 180 degrees and `y` south from the equator; in a polar zone they count
    right and down from the pole. `across` and `down` are the pixels in 360 degrees.
    """

    zone: str
    across: int
    down: int
    x: int
    y: int

    @property
    def georef(self) -> Georef:
        if self.zone in POLAR_ZONES:
            metres = CIRCUMFERENCE / self.across
            crs = NORTH_POLAR if self.zone == "9" else SOUTH_POLAR
            return Georef(crs, self.x * metres, -self.y * metres, metres, metres)
        west = (self.x * 360 - 180 * self.across) / self.across
        return Georef(WGS84, west, -self.y * 360 / self.down, 360 / self.across, 360 / self.down)


@dataclass(frozen=True)
class ZoneGrid:
    """The frames of one zone at one scale. `polar_frames` is 0 outside the polar zones."""

    zone: str
    side: int
    across: int
    down: int
    polar_frames: int = 0

    @cached_property
    def columns(self) -> int:
        return self.polar_frames or -(-self.across // self.side)

    @cached_property
    def rows(self) -> int:
        return self.polar_frames or len(self.rows_from_equator)

    @cached_property
    def rows_from_equator(self) -> range:
        """The frame rows that the zone takes, overlap included, counted toward the pole."""
        height = Fraction(360 * self.side, self.down)
        near, far = sorted(map(abs, nominal_latitudes(self.zone)))
        return range(math.floor(near / height), math.ceil(far / height))

    @cached_property
    def origin(self) -> tuple[int, int]:
        """The upper-left corner of frame 0."""
        if self.polar_frames:
            half = self.polar_frames * self.side // 2
            return -half, half - self.side
        reach = self.rows_from_equator
        return 0, (-1 - reach.start if self.zone in NORTH_ZONES else reach.stop - 1) * self.side

    def corner(self, number: int) -> tuple[int, int] | None:
        row, column = divmod(number, self.columns)
        x, y = self.origin
        return (x + column * self.side, y - row * self.side) if row < self.rows else None

    def place(self, number: int) -> Placement | None:
        corner = self.corner(number)
        return corner and Placement(self.zone, self.across, self.down, *corner)


def nominal_latitudes(zone: str) -> tuple[int, int]:
    """The zone's southern and northern limits, in degrees."""
    band = ZONES.index(zone) % 9
    near, far = _LIMITS[band], _LIMITS[band + 1]
    return (near, far) if zone in NORTH_ZONES else (-far, -near)


def dots_per_inch(side: int) -> int:
    return _nearest(Fraction(side * 25400, SUBFRAMES * 38400), 1)


@lru_cache(maxsize=4096)
def chart_grid(denominator: int, zone: str, side: int = RPF_SIDE) -> ZoneGrid | None:
    """CADRG's grid, or ECRG's for a frame of that side. None if that scale has none."""
    factor = Fraction(1_000_000, denominator)
    north_south = _up(_NORTH_SOUTH * factor, 512)

    def scaled(pixels: int) -> int:
        return pixels // 256 * (side // SUBFRAMES)

    if zone in POLAR_ZONES:
        polar = 18 * _nearest(Fraction(north_south, 27), 512)
        frames = _odd(Fraction(polar, 18 * RPF_SIDE))
        return _grid(zone, side, scaled(polar), scaled(polar), frames)
    east_west = _up(_EAST_WEST[ZONES.index(zone) % 9] * factor, 512)
    across = _nearest(Fraction(2 * east_west, 3), 256)
    down = 4 * _nearest(Fraction(north_south, 6), 256)
    return _grid(zone, side, scaled(across), scaled(down))


@lru_cache(maxsize=1024)
def imagery_grid(metres: Fraction, zone: str) -> ZoneGrid | None:
    factor = 100 / metres
    quadrant = _nearest(Fraction(_up(_NORTH_SOUTH * factor, 512), 4), 256)
    if zone in POLAR_ZONES:
        polar = 18 * _nearest(Fraction(2 * quadrant, 9), 512)
        return _grid(zone, RPF_SIDE, polar, polar, _odd((Fraction(polar, 4608) + 4) / 6))
    across = _up(_EAST_WEST[ZONES.index(zone) % 9] * factor, 512)
    return _grid(zone, RPF_SIDE, across, 4 * quadrant)


def find_placement(georef: Georef, side: int, unit: int = 0) -> Placement | None:
    """Where a frame lies on the grid that its own pixel size implies, if it lies on one.

    The pixels in 360 degrees are a multiple of `unit`, which on the ARC grid is a subframe.
    """
    unit = unit or side // SUBFRAMES
    if georef.crs is WGS84:
        across = round(360 / georef.pixel_width / unit) * unit
        down = round(360 / georef.pixel_height / unit) * unit
        if not is_grid(side, across, down):
            return None
        x = round((georef.left + 180) * across / 360)
        y = round(-georef.top * down / 360)
        band = min(range(8), key=lambda band: abs(_EAST_WEST[band] / _NORTH_SOUTH - across / down))
        zone = (NORTH_ZONES if y + side // 2 <= 0 else SOUTH_ZONES)[band]
    else:
        across = down = round(CIRCUMFERENCE / georef.pixel_width / unit) * unit
        if not is_grid(side, across, down):
            return None
        x, y = (round(edge * across / CIRCUMFERENCE) for edge in (georef.left, -georef.top))
        zone = "9" if georef.crs is NORTH_POLAR else "J"
    placement = Placement(zone, across, down, x, y)
    return placement if pixels_apart(placement.georef, georef, side) < _ON_GRID_PIXELS else None


def pixels_apart(first: Georef, second: Georef, side: int) -> float:
    """The largest distance, in pixels, between a frame's edges under two georeferencings."""
    if first.crs is not second.crs:
        return math.inf
    left, top = first.left - second.left, first.top - second.top
    if first.crs is WGS84:
        left = math.remainder(left, 360)
    right = left + side * (first.pixel_width - second.pixel_width)
    bottom = top - side * (first.pixel_height - second.pixel_height)
    return max(
        max(abs(left), abs(right)) / first.pixel_width,
        max(abs(top), abs(bottom)) / first.pixel_height,
    )


def _grid(zone: str, side: int, across: int, down: int, polar_frames: int = 0) -> ZoneGrid | None:
    return ZoneGrid(zone, side, across, down, polar_frames) if is_grid(side, across, down) else None


def is_grid(side: int, across: int, down: int) -> bool:
    """Whether a frame of this side fits on the Earth at this pixel size, and the grid
    is within `limits.GRID_PIXELS`."""
    return 0 < side <= min(across, down // 2) and max(across, down) <= limits.GRID_PIXELS


def _up(value: Fraction, multiple: int) -> int:
    return math.ceil(value / multiple) * multiple


def _nearest(value: Fraction, multiple: int) -> int:
    return math.floor(value / multiple + Fraction(1, 2)) * multiple


def _odd(value: Fraction) -> int:
    return math.ceil(value) | 1
