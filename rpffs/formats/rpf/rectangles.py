"""An A.TOC's boundary rectangles, and where they put their frames."""

import math
import struct
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rpffs.common.text import field_text
from rpffs.formats.names import FrameName
from rpffs.formats.rpf.coverage import Coverage
from rpffs.formats.scale import Scale, parse_scale
from rpffs.formats.series import grid_for, series_scale
from rpffs.raster import footprint
from rpffs.raster.arc import POLAR_ZONES, RPF_SIDE, pixels_apart
from rpffs.raster.georef import WGS84, Georef

RECTANGLE_BYTES = 132


@dataclass(frozen=True)
class Rectangle:
    product: str
    compression_ratio: str
    scale_text: str
    zone: str
    producer: str
    coverage: Coverage
    rows: int
    columns: int

    @staticmethod
    def parse(data: bytes, offset: int, order: str) -> "Rectangle":
        product, ratio, scale, zone, producer, *numbers, rows, columns = struct.unpack_from(
            order + "5s5s12ss5s12dII", data, offset
        )
        return Rectangle(
            field_text(product).upper(), field_text(ratio), field_text(scale),
            field_text(zone).upper(), field_text(producer), Coverage(*numbers), rows, columns,
        )  # fmt: skip

    @cached_property
    def is_imagery(self) -> bool:
        return self.product.startswith("CIB")

    @cached_property
    def scale(self) -> Scale | None:
        return parse_scale(self.scale_text, self.is_imagery)

    @cached_property
    def _corner(self) -> Georef | None:
        corners, intervals = self.coverage.corners, self.coverage.intervals
        if not (corners and intervals) or max(intervals) * RPF_SIDE > 180:
            return None
        return Georef(WGS84, *corners.upper_left, *intervals)

    @cached_property
    def _has_position(self) -> bool:
        return self.coverage.corners is not None

    def place(
        self, name: FrameName | None, row: int, column: int
    ) -> tuple[footprint.Bounds | None, bool]:
        """A frame's bounds, and whether they are in dispute. `row` counts from the south.

        Rectangles are often a little off, and polar ones far off, so the grid is preferred.
        """
        if not self._has_position:
            return None, False
        named = None
        if name and name.number is not None:
            grid = grid_for(series_scale(name.series) or self.scale, name.zone)
            placement = grid.place(name.number) if grid else None
            named = placement and placement.georef
        cell = None if self.zone in POLAR_ZONES else self._cell(row, column)
        agreed = named and (cell is None or pixels_apart(named, cell, RPF_SIDE) < RPF_SIDE / 2)
        georef = named if agreed else cell
        return georef and footprint.bounds(georef, RPF_SIDE, RPF_SIDE), not agreed

    def _cell(self, row: int, column: int) -> Georef | None:
        corner = self._corner
        if corner is None or row >= self.rows or column >= self.columns:
            return None
        west = math.remainder(corner.left + column * RPF_SIDE * corner.pixel_width, 360)
        north = corner.top - (self.rows - 1 - row) * RPF_SIDE * corner.pixel_height
        return corner._replace(left=west, top=north) if north > -90 else None

    def record(self) -> dict[str, Any]:
        return {
            "product_data_type": self.product,
            "compression_ratio": self.compression_ratio,
            "scale_or_resolution": self.scale_text,
            "zone": self.zone,
            "producer": self.producer,
            **self.coverage.record(),
            "frame_rows": self.rows,
            "frame_columns": self.columns,
        }
