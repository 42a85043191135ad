"""A series cut into sheets along round parallels and meridians."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from rpffs.formats.marking import Marking
from rpffs.formats.series import series_tags
from rpffs.mosaic.drawing import Renderer
from rpffs.mosaic.plan import MosaicPlan
from rpffs.mosaic.provenance import Provenance, provenance
from rpffs.raster.arc import Placement
from rpffs.raster.base import Pixels, Raster, RasterInfo, Shape, Window
from rpffs.raster.footprint import Bounds
from rpffs.raster.runs import Runs
from rpffs.raster.tiles import read_padded

LARGEST_SIDE = 8192

_MINUTE, _DEGREE = 60, 3600  # Angles are whole seconds of arc.
_TURN = 360 * _DEGREE
_ROUND_ANGLES = [count * unit for unit in (_DEGREE, _MINUTE, 1) for count in (30, 15, 10, 5, 2, 1)]
_NAME = re.compile(r"([NS])([0-9]{2})([0-9]{0,4})([EW])([0-9]{3})([0-9]{0,4})")


@dataclass(frozen=True)
class Sheet:
    name: str
    bounds: Bounds
    """The sheet's parallels and meridians. Its pixel edges are within half a pixel of them."""
    window: Window
    """The sheet's window in the mosaic. It may extend outside the mosaic."""
    info: RasterInfo
    provenance: Provenance


class Sheets:
    """The sheets of one series. Their grid cells are numbered row by row, from the north pole at
    180 degrees west."""

    def __init__(self, plan: MosaicPlan, renderer: Renderer) -> None:
        """`plan` is a whole series that stops at 180 degrees."""
        self.plan = plan
        self._renderer = renderer
        # The same angle both ways, so that names stay when frames of another zone come.
        finest = max(plan.family.across, plan.family.down)
        fitting = (angle for angle in _ROUND_ANGLES if angle * finest <= LARGEST_SIDE * _TURN)
        self._angle = next(fitting, 1)
        self._columns = _TURN // self._angle
        self._equator = self._columns // 4
        self._series = ascii((*plan.family[:3], plan.family.across, plan.family.down))
        self._look = cache(partial(_look, plan))

    def __iter__(self) -> Iterator[Sheet]:
        return map(self._sheet, self._with_ground.cells().tolist() if self._with_ground else ())

    def named(self, name: str) -> Sheet | None:
        if not (match := _NAME.fullmatch(name.upper())):
            return None
        south, west = _angle_of(*match.group(1, 2, 3)), _angle_of(*match.group(4, 5, 6))
        row, column = self._equator - 1 - south // self._angle, (west + _TURN // 2) // self._angle
        cell = row * self._columns + column
        if not self._with_ground or self._with_ground.slots(np.array(cell)) < 0:
            return None
        sheet = self._sheet(cell)
        return sheet if sheet.name == match[0] else None

    def raster(self, sheet: Sheet) -> Raster:
        return _SheetRaster(sheet, self._mosaic)

    @cached_property
    def _mosaic(self) -> Raster:
        return self._renderer.viewed(self.plan)

    @cached_property
    def _with_ground(self) -> Runs | None:
        family, pieces = self.plan.family, self.plan.pieces
        if not len(self.plan.ground):
            return None
        corners = self.plan.ground + np.array([pieces.left, pieces.top] * 2) - (0, 0, 1, 1)
        turns = np.array([family.across, family.down] * 2)
        cells = (2 * _TURN * corners + _TURN - 1) // (2 * self._angle * turns)  # Undoes `_edge`.
        return Runs(cells + np.array([0, self._equator, 1, self._equator + 1]), self._columns)

    def _edge(self, cells: int, turn: int) -> int:
        """The pixel edge nearest to `cells` sheet widths, on a grid of `turn` pixels
        in 360 degrees."""
        return (2 * cells * self._angle * turn + _TURN) // (2 * _TURN)

    def _sheet(self, cell: int) -> Sheet:
        plan, family, angle = self.plan, self.plan.family, self._angle
        row, column = divmod(cell, self._columns)
        row -= self._equator
        x, right = self._edge(column, family.across), self._edge(column + 1, family.across)
        y, bottom = self._edge(row, family.down), self._edge(row + 1, family.down)
        window = Window(x - plan.pieces.left, y - plan.pieces.top, right - x, bottom - y)
        south, west = -(row + 1) * angle, column * angle - _TURN // 2
        name = self._text(south, "NS", 2) + self._text(west, "EW", 3)
        facts = (x, y, right, bottom, family.bands, self._series)
        source = provenance(facts, [(plan, np.array(plan.pieces.under(window, 0)))])
        shape, tags = self._look(window.width, window.height, source.marking)
        tags = {"SHEET_NAME": name, "FRAME_COUNT": str(source.frame_count), **tags}
        assert family.zone is not None
        georef = Placement(family.zone, family.across, family.down, x, y).georef
        bounds = Bounds(*(at / _DEGREE for at in (west, south, west + angle, south + angle)))
        return Sheet(name, bounds, window, RasterInfo(shape, georef, tags=tags), source)

    def _text(self, angle: int, sides: str, digits: int) -> str:
        """Format an angle for a sheet's name, such as N36 or W11530. Minutes and seconds appear
        only in a series whose sheets are small enough to need them."""
        degrees, rest = divmod(abs(angle), _DEGREE)
        places = 0 if self._angle >= _DEGREE else 2 if self._angle >= _MINUTE else 4
        small = f"{rest // _MINUTE:02}{rest % _MINUTE:02}"[:places]
        return f"{sides[angle < 0]}{degrees:0{digits}}{small}"


def _look(
    plan: MosaicPlan, width: int, height: int, marking: Marking
) -> tuple[Shape, dict[str, str]]:
    """The shape and tags that most sheets of a series share."""
    family = plan.family
    facts = series_tags(family.product, family.series, family.scale)
    tags = {name: value for name, value in facts.items() if value} | marking.tags()
    length = sum(map(len, tags.values()))
    return replace(
        plan.info.shape, width=width, height=height, overviews=(), long_tags=length
    ), tags


def _angle_of(side: str, degrees: str, small: str) -> int:
    minutes, seconds = divmod(int(small.ljust(4, "0")), 100)
    return (int(degrees) * _DEGREE + minutes * _MINUTE + seconds) * (-1 if side in "SW" else 1)


class _SheetRaster:
    def __init__(self, sheet: Sheet, mosaic: Raster) -> None:
        self.info = sheet.info
        self._corner = sheet.window
        self._mosaic = mosaic

    def read(self, window: Window, level: int = 0) -> Pixels:
        wanted = window._replace(x=window.x + self._corner.x, y=window.y + self._corner.y)
        return read_padded(self._mosaic, wanted, level)
