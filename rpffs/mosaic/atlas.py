"""Draws an atlas. Each tile is filled from one series after another, until it has no gaps.

The frames that are read depend only on the tile and the library, so the pixels are the same
whatever is cached.
"""

import math
from contextlib import suppress
from functools import cache, partial

import numpy as np

from rpffs.formats.frame import BLEND_LEVELS
from rpffs.index.disk_cache import NotKeptError
from rpffs.mosaic.atlas_plan import AtlasPlan, Layer, Ordered
from rpffs.mosaic.atlas_sample import touch
from rpffs.mosaic.atlas_store import AtlasStore
from rpffs.mosaic.drawing import Drawing, MosaicRaster, Renderer
from rpffs.mosaic.plan import MosaicPlan
from rpffs.mosaic.store import NO_LEVEL
from rpffs.raster import alpha
from rpffs.raster.base import Integers, Pixels, Raster, Shape, Window
from rpffs.raster.recolor import recolored
from rpffs.raster.resample import Axis, resampled
from rpffs.raster.tiles import assemble, halved_tile, tile_window, whole_level

_LEAST_REDUCTION = 0.95  # Grids meant to have equal resolution differ slightly through rounding.


class AtlasRaster:
    def __init__(self, plan: AtlasPlan, renderer: Renderer, *, keeps: bool = True) -> None:
        """If `keeps` is false, the tiles of the underlying mosaics are not written to disk."""
        self.info = plan.info
        self.store = AtlasStore(plan, renderer.caches)
        self._plan = plan
        self._renderer = renderer
        self._painter = Painter(renderer, plan.info.shape, keeps=keeps)

    def read(self, window: Window, level: int = 0) -> Pixels:
        return assemble(window, partial(self._tile, level))

    def _tile(self, level: int, column: int, row: int) -> Pixels:
        window = tile_window(column, row, *self.info.shape.levels[level])
        key = (self._plan.version, level, column, row)
        return self._renderer.cache.get(key, partial(self._make_tile, window, level))

    def _make_tile(self, window: Window, level: int) -> Pixels:
        if (stored := self.store.get(window, level)) is not None:
            return stored
        pixels, is_whole = self.draw(window, level)
        with suppress(NotKeptError):
            if is_whole:
                self.store.put(window, level, pixels)
        return pixels

    def draw(self, window: Window, level: int) -> Drawing:
        return self._painter.draw(self._plan.in_order(level), window, level)


class Painter:
    """Draws layers from the top down, each filling the gaps left so far, with the
    bands of `shape`."""

    def __init__(self, renderer: Renderer, shape: Shape, *, keeps: bool = True) -> None:
        self._shape = shape
        self._mosaic = cache(partial(_open, renderer, keeps))

    def draw(self, layers: Ordered, window: Window, level: int) -> Drawing:
        pixels, holes = _blank(window, self._shape.bands), list[Window]()
        for layer, is_legible in layers:
            frames = layer.under(window, level)
            if not len(frames):
                continue
            gaps = pixels[..., -1] == 0
            if not gaps.any():
                break
            near, far = layer.places[frames, :2] >> level, -(-layer.places[frames, 2:] >> level)
            places = (np.hstack([near, far]) - window[:2] * 2).clip(0, window[2:] * 2)
            is_wanted = touch(gaps, places)
            if is_wanted.any():
                left, top = places[is_wanted, :2].min(axis=0).tolist()
                right, bottom = places[is_wanted, 2:].max(axis=0).tolist()
                part = Window(window.x + left, window.y + top, right - left, bottom - top)
                mosaic = self._mosaic(layer.plan, is_legible)
                colored = recolored(_Watched(mosaic, holes), self._shape.color)
                source = _Frames(colored, layer.frames[frames], is_wanted)
                inside = part.within(window)
                drawn = alpha.as_words(_carried(source, layer, part, level))
                np.copyto(alpha.as_words(pixels[inside]), drawn, where=gaps[inside])
        return Drawing(pixels, not holes)


def _open(renderer: Renderer, keeps: bool, mosaic: MosaicPlan, is_legible: bool) -> MosaicRaster:
    """Open a mosaic for the atlas to draw from. A series that only fills gaps is not drawn ahead,
    as most of it may never show."""
    if mosaic.is_sample or not keeps:
        return renderer.raster(mosaic, NO_LEVEL)
    return renderer.viewed(mosaic) if is_legible else renderer.raster(mosaic)


class _Watched:
    """Wraps a mosaic, and appends to `holes` each window that was drawn with a hole in it."""

    def __init__(self, mosaic: MosaicRaster, holes: list[Window]) -> None:
        self.info = mosaic.info
        self._mosaic, self._holes = mosaic, holes

    def read(self, window: Window, level: int = 0) -> Pixels:
        pixels, is_whole = self._mosaic.drawing(window, level)
        self._holes += [] if is_whole else [window]
        return pixels


class _Frames:
    """Draws only the wanted frames of a mosaic, whose own coarse tiles would read every frame."""

    def __init__(self, mosaic: Raster, edges: Integers, is_wanted: Pixels) -> None:
        self.shape = mosaic.info.shape
        self._mosaic, self._edges, self._is_wanted = mosaic, edges, is_wanted

    def read(self, window: Window, level: int) -> Pixels:
        """Read at any level, even past the mosaic's last. Frames that are not wanted may
        be left out."""
        if level <= min(BLEND_LEVELS, len(self.shape.overviews)):
            return self._mosaic.read(window, level)
        return assemble(window, partial(self._tile, level))

    def _tile(self, level: int, column: int, row: int) -> Pixels:
        window = tile_window(column, row, *whole_level(self.shape, level)[2:])
        x, y, width, height = (number << level for number in window)
        left, top, right, bottom = self._edges.T
        is_under = (left < x + width) & (right > x) & (top < y + height) & (bottom > y)
        is_wanted = self._is_wanted[is_under]
        if not is_wanted.any():
            return _blank(window, self.shape.bands)
        if is_wanted.all() and level <= len(self.shape.overviews):
            return self._mosaic.read(window, level)
        fewer = _Frames(self._mosaic, self._edges[is_under], is_wanted)
        return halved_tile(fewer.read, self.shape, level, column, row)


def own_level(rows: Axis, level: int) -> int:
    """The coarsest level of a mosaic that has at least the resolution of the output's `level`."""
    return max(0, math.floor(level - math.log2(rows.step * _LEAST_REDUCTION)))


def _carried(source: _Frames, layer: Layer, part: Window, level: int) -> Pixels:
    own = own_level(layer.y, level)
    _, _, width, height = whole_level(source.shape, own)
    columns = layer.x.halved(own, level).taps(part.x, part.width, width)
    rows = layer.y.halved(own, level).taps(part.y, part.height, height)
    window = Window(columns.start, rows.start, columns.length, rows.length)
    return resampled(source.read(window, own), columns, rows)


def _blank(window: Window, bands: int) -> Pixels:
    return np.zeros((window.height, window.width, bands), np.uint8)
