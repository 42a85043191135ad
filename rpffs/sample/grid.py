"""The ARC grid: which ground a frame covers, and what it is called."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from typing import Literal, NamedTuple, Self

from rpffs.errors import UsageError

Product = Literal["CADRG", "CIB", "ECRG"]

ZONES = "123456789ABCDEFGHJ"
POLAR_ZONES = ("9", "J")
SPHERE_RADIUS = 6378137

_ZONE_LIMITS = (0, 32, 48, 56, 64, 68, 72, 76, 80)
_EAST_WEST_BASE = (369664, 302592, 245760, 199168, 163328, 137216, 110080, 82432)
_NORTH_SOUTH_BASE = 400384
_DIGITS = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"
_NUMBER_AND_EDITION_DIGITS = {"CADRG": (5, 2), "CIB": (6, 1), "ECRG": (10, 3)}
_PRODUCER = "3"


class Point(NamedTuple):
    latitude: float
    longitude: float


class Corners(NamedTuple):
    upper_left: Point
    upper_right: Point
    lower_right: Point
    lower_left: Point

    @property
    def ring(self) -> tuple[Point, ...]:
        return (*self, self.upper_left)


class ZoneGrid(NamedTuple):
    side: int  # pixels along a frame's edge
    east_west: int  # pixels in 360 degrees
    north_south: int  # pixels in 360 degrees
    rows: int
    columns: int
    first_row: int  # of a non-polar zone, counted northwards from the equator


@dataclass(frozen=True)
class Cell:
    """One frame's place. Row 0 is at the bottom of the zone, column 0 at its left."""

    product: Product
    series: str
    scale: float  # the scale's denominator; for CIB, metres per pixel
    zone: str
    row: int
    column: int
    dpi: int = 254  # matters to ECRG only

    def __post_init__(self) -> None:
        grid = self.grid
        if not (0 <= self.row < grid.rows and 0 <= self.column < grid.columns):
            raise UsageError(f"{self} lies outside its {grid.rows} rows and {grid.columns} columns")

    @classmethod
    def at(
        cls,
        product: Product,
        series: str,
        scale: float,
        latitude: float,
        longitude: float,
        *,
        zone: str | None = None,
        dpi: int = 254,
    ) -> Self:
        """The cell that holds a point. Where two zones overlap, `zone` picks one."""
        if zone is None:
            band = sum(abs(latitude) >= limit for limit in _ZONE_LIMITS[1:])
            zone = ZONES[band + (9 if latitude < 0 else 0)]
        first = cls(product, series, scale, zone, 0, 0, dpi)
        x, y = first.pixel_at(Point(latitude, (longitude + 180) % 360 - 180))
        row, column = 1 - y / first.side, x / first.side
        return first.moved(
            rows=_index(row, first.grid.rows), columns=_index(column, first.grid.columns)
        )

    def moved(self, *, rows: int = 0, columns: int = 0) -> Self:
        return replace(self, row=self.row + rows, column=self.column + columns)

    def name(self, edition: int = 1) -> str:
        number_digits, edition_digits = _NUMBER_AND_EDITION_DIGITS[self.product]
        number = _base34(self.row * self.grid.columns + self.column, number_digits)
        return f"{number}{_base34(edition, edition_digits)}{_PRODUCER}.{self.series}{self.zone}"

    @property
    def grid(self) -> ZoneGrid:
        return _zone_grid(self.product, self.scale, self.zone, self.dpi)

    @property
    def side(self) -> int:
        return self.grid.side

    @property
    def polar(self) -> bool:
        return self.zone in POLAR_ZONES

    @property
    def intervals(self) -> tuple[float, float]:
        """A pixel's width and height in degrees of arc."""
        return 360 / self.grid.east_west, 360 / self.grid.north_south

    @property
    def pixel_size(self) -> tuple[float, float]:
        """A pixel's width and height: in degrees, or in metres in a polar zone."""
        if self.polar:
            metres = math.tau * SPHERE_RADIUS / self.grid.north_south
            return metres, metres
        return self.intervals

    @property
    def upper_left(self) -> tuple[float, float]:
        """The outer corner as x and y: in degrees, or in metres in a polar zone."""
        grid = self.grid
        width, height = (grid.side * size for size in self.pixel_size)
        if self.polar:
            return (self.column - grid.columns / 2) * width, (self.row + 1 - grid.rows / 2) * height
        return self.column * width - 180, (grid.first_row + self.row + 1) * height

    @property
    def corners(self) -> Corners:
        """Outer corners. In the last column the east longitude may exceed 180."""
        side, point = self.side, self.point_at
        return Corners(point(0, 0), point(side, 0), point(side, side), point(0, side))

    def point_at(self, x: float, y: float) -> Point:
        """The ground at a pixel position, counted from the outer upper-left corner."""
        (left, top), (width, height) = self.upper_left, self.pixel_size
        east, north = left + x * width, top - y * height
        if not self.polar:
            return Point(north, east)
        pole = self._pole
        from_pole = math.degrees(math.hypot(east, north) / SPHERE_RADIUS)
        return Point(pole * (90 - from_pole), math.degrees(math.atan2(east, -pole * north)))

    def pixel_at(self, point: Point) -> tuple[float, float]:
        """The inverse of `point_at`."""
        north, east = point
        if self.polar:
            from_pole = SPHERE_RADIUS * math.radians(90 - self._pole * point.latitude)
            angle = math.radians(point.longitude)
            east, north = from_pole * math.sin(angle), -self._pole * from_pole * math.cos(angle)
        (left, top), (width, height) = self.upper_left, self.pixel_size
        return (east - left) / width, (top - north) / height

    @property
    def _pole(self) -> int:
        return 1 if self.zone == "9" else -1


def wrapped(point: Point) -> Point:
    """The same place, with a longitude between -180 and 180."""
    if abs(point.longitude) <= 180 + 1e-9:
        return point
    return Point(point.latitude, (point.longitude + 180) % 360 - 180)


def scale_label(cell: Cell) -> str:
    """The scale as tables of contents spell it: 1:1M, 1:250K or, for imagery, 10M."""
    if cell.product == "CIB":
        return f"{cell.scale:g}M"
    return f"1:{cell.scale / 1e6:g}M" if cell.scale >= 1e6 else f"1:{cell.scale / 1e3:g}K"


def _index(position: float, count: int) -> int:
    """Round down, but keep a point on the zone's very edge inside it."""
    if -1e-9 < position < count + 1e-9:
        return min(max(math.floor(position), 0), count - 1)
    return math.floor(position)


def _base34(value: int, digits: int) -> str:
    if not 0 <= value < 34**digits:
        raise UsageError(f"{value} does not fit the {digits} digits it has in a frame name")
    return "".join([_DIGITS[value // 34**place % 34] for place in range(digits - 1, -1, -1)])


def _up(value: Fraction, multiple: int) -> Fraction:
    return Fraction(math.ceil(value / multiple) * multiple)


def _near(value: Fraction, multiple: int) -> int:
    return math.floor(value / multiple + Fraction(1, 2)) * multiple


@cache
def _zone_grid(product: Product, scale: float, zone: str, dpi: int) -> ZoneGrid:
    if len(zone) != 1 or zone not in ZONES:
        raise UsageError(f"{zone!r} is not a zone; use one of {ZONES}")
    imagery = product == "CIB"
    factor = (100 if imagery else 1_000_000) / Fraction(str(scale))
    subframe = _near(Fraction(38400 * dpi, 25400), 1) if product == "ECRG" else 256
    side = 6 * subframe
    meridian = _up(_NORTH_SOUTH_BASE * factor, 512)
    quadrant = _near(meridian / (4 if imagery else 6), 256)

    if zone in POLAR_ZONES:
        cap = _near(Fraction(2 * quadrant, 9) if imagery else meridian / 27, 512)
        frames = math.ceil(Fraction(cap // 256 + (4 if imagery else 0), 6)) | 1
        circle = 18 * cap // 256 * subframe
        return ZoneGrid(side, circle, circle, frames, frames, 0)

    southern, band = divmod(ZONES.index(zone), 9)
    parallel = _up(_EAST_WEST_BASE[band] * factor, 512)
    east_west = (int(parallel) if imagery else _near(parallel * 2 / 3, 256)) // 256 * subframe
    north_south = 4 * quadrant // 256 * subframe
    height = Fraction(360 * side, north_south)
    low, high = math.floor(_ZONE_LIMITS[band] / height), math.ceil(_ZONE_LIMITS[band + 1] / height)
    columns = math.ceil(Fraction(east_west, side))
    return ZoneGrid(side, east_west, north_south, high - low, columns, -high if southern else low)
