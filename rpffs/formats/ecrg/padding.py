"""Tells an ECRG frame's black padding from its chart.

Black is ink too, and source polygons can be a little off, so padding must be both: outside every
polygon, and black but for the noise of lossy coding.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rpffs import limits
from rpffs.raster import alpha
from rpffs.raster.base import Pixels, Window
from rpffs.raster.footprint import Point, project
from rpffs.raster.georef import WGS84, Georef
from rpffs.raster.tiles import TILE

_NOISE = 64
_POLAR_STEP_DEGREES = 0.25


class Padding:
    def __init__(self, rings: Sequence[Sequence[Point]], georef: Georef, width: int) -> None:
        """With no rings, or with more than the limits allow, nothing is known to be padding."""
        self._polygons: list[Pixels] = []
        room = limits.OUTLINE_POINTS
        for ring in rings:
            self._polygons.append(_edges(ring, georef, width))
            room -= len(self._polygons[-1])
            if room < 0 or len(rings) > limits.OUTLINE_POLYGONS:
                self._polygons = []
                break

    def add_alpha(self, rgb: Pixels, window: Window, level: int = 0) -> Pixels:
        """Add an alpha band to RGB or grey pixels, which is transparent over the padding."""
        is_grey = rgb.shape[2] == 1
        rgba = np.dstack([rgb, np.full_like(rgb, 255)]) if is_grey else alpha.opaque(rgb)
        # Work in strips to bound memory, since every edge is compared with every row.
        for top in range(0, window.height if self._polygons else 0, TILE):
            band = window._replace(y=window.y + top, height=min(TILE, window.height - top))
            self._clear(rgba[top : top + TILE], rgb[top : top + TILE], band, level)
        return rgba

    def _clear(self, rgba: Pixels, rgb: Pixels, window: Window, level: int) -> None:
        scale = 1 << level
        xs = (np.arange(window.x, window.x + window.width) + 0.5) * scale
        ys = (np.arange(window.y, window.y + window.height) + 0.5) * scale
        outside = np.ones((window.height, window.width), bool)
        for edges in self._polygons:
            inside = _inside(edges, xs, ys)
            if inside.all():
                return
            outside &= ~inside
        alpha.as_words(rgba)[outside & (rgb.max(axis=2) < _NOISE)] = 0


def _edges(ring: Sequence[Point], georef: Georef, width: int) -> Pixels:
    """A ring's edges as rows of x0, y0, x1, y1, in the frame's pixels."""
    points = np.array([*ring, ring[0]])
    if georef.crs is WGS84:
        if np.ptp(points[:, 0]) < 360:
            points[:, 0] = np.unwrap(points[:, 0], period=360)
        middle = (points[:, 0].min() + points[:, 0].max()) / 2
        points[:, 0] -= 360 * round((middle - georef.left - georef.pixel_width * width / 2) / 360)
    else:
        assert georef.crs is not None
        points = np.array([project(georef.crs, *point) for point in _along_parallels(ring)])
    pixels = (points - (georef.left, georef.top)) / (georef.pixel_width, -georef.pixel_height)
    return np.hstack([pixels[:-1], pixels[1:]])


def _along_parallels(ring: Sequence[Point]) -> list[Point]:
    """The closed ring with points added along its parallels, which curve on a polar frame."""
    points = []
    for (longitude, latitude), (to_longitude, to_latitude) in pairwise([*ring, ring[0]]):
        points.append((longitude, latitude))
        if latitude == to_latitude and len(points) <= limits.OUTLINE_POINTS:
            turn = math.remainder(to_longitude - longitude, 360)
            steps = math.ceil(abs(turn) / _POLAR_STEP_DEGREES)
            points += [(longitude + turn * step / steps, latitude) for step in range(1, steps)]
    return [*points, points[0]]


def _inside(edges: Pixels, xs: Pixels, ys: Pixels) -> Pixels:
    """A mask of the pixels inside a polygon, by the even-odd rule.

    It counts the edges that cross each row to the left of each pixel.
    """
    x0, y0, x1, y1 = edges.T
    edge, row = np.nonzero((y0[:, None] <= ys) != (y1[:, None] <= ys))
    crossing = x0[edge] + (ys[row] - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge]
    column = np.searchsorted(xs, crossing)
    if not np.any((column > 0) & (column < len(xs))):
        whole_rows: Pixels = np.bincount(row[column == 0], minlength=len(ys))[:, None] % 2 == 1
        return whole_rows
    flips = np.zeros((len(ys), len(xs) + 1), np.uint8)
    np.bitwise_xor.at(flips, (row, column), 1)
    return np.bitwise_xor.accumulate(flips, axis=1)[:, :-1].astype(bool)
