"""Web Mercator, in which the world is a square of `size` pixels with its rows from the north."""

import math
from dataclasses import dataclass

import numpy as np

from rpffs.raster.resample import Axis, Floats

_LAST_LATITUDE = 89  # Well outside the square, and short of the pole's infinity.


def row_at(latitudes: Floats, size: int) -> Floats:
    angles = np.radians(latitudes.clip(-_LAST_LATITUDE, _LAST_LATITUDE))
    rows: Floats = size / 2 * (1 - np.arcsinh(np.tan(angles)) / math.pi)
    return rows


def latitude_at(row: float, size: int) -> float:
    return math.degrees(math.atan(math.sinh(math.pi * (1 - 2 * row / size))))


def detail_at(row: float, size: int) -> float:
    """How many pixels would fill 360 degrees of latitude, were they all as tall as in this row."""
    return size / math.cos(math.radians(latitude_at(row, size)))


@dataclass(frozen=True)
class MercatorRows(Axis):
    """An axis from a mosaic's rows to Web Mercator's. `origin` and `step` first map to evenly
    spaced rows from the equator, `down` of them in 360 degrees, which are then projected."""

    down: float
    size: int

    def to_target(self, edges: Floats) -> Floats:
        return row_at(super().to_target(edges) * -360 / self.down, self.size)

    def to_source(self, edge: float) -> float:
        return super().to_source(latitude_at(edge, self.size) * self.down / -360)
