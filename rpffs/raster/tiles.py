"""Square tiles: the unit in which pixels are decoded, cached and laid out."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np

from rpffs.raster import alpha
from rpffs.raster.base import Pixels, Raster, Shape, Window
from rpffs.raster.cache import BlockCache

TILE = 256


def tile_window(column: int, row: int, width: int, height: int) -> Window:
    """A tile of an image of that size, cut short at its right and lower edges."""
    x, y = column * TILE, row * TILE
    return Window(x, y, min(TILE, width - x), min(TILE, height - y))


def whole_level(shape: Shape, level: int) -> Window:
    """All of a picture, halved `level` times."""
    return Window(0, 0, alpha.reduced(shape.width, level), alpha.reduced(shape.height, level))


def halved_tile(
    blend: Callable[[Window, int], Pixels], shape: Shape, level: int, column: int, row: int
) -> Pixels:
    """A tile averaged from the level below, which `blend(window, level)` gives with alpha."""
    window = tile_window(column, row, *whole_level(shape, level)[2:])
    finer = Window(*(2 * number for number in window)).overlap(whole_level(shape, level - 1))
    assert finer is not None
    return alpha.halve(blend(finer, level - 1))


def tiles_under(window: Window) -> list[tuple[int, int]]:
    """The (column, row) of each tile that the window touches, row by row from the top left."""
    columns = range(window.x // TILE, (window.x + window.width - 1) // TILE + 1)
    rows = range(window.y // TILE, (window.y + window.height - 1) // TILE + 1)
    return [(column, row) for row in rows for column in columns]


def around(*windows: Window) -> Window:
    x, y = min(window.x for window in windows), min(window.y for window in windows)
    right = max(window.x + window.width for window in windows)
    bottom = max(window.y + window.height for window in windows)
    return Window(x, y, right - x, bottom - y)


def assemble(window: Window, fetch: Callable[[int, int], Pixels]) -> Pixels:
    """Put a window together from the tiles that `fetch(column, row)` gives. If the window lies in
    one tile, the result is a view of that tile and not a copy."""
    whole: Pixels | None = None
    for column, row in tiles_under(window):
        pixels = fetch(column, row)
        tile = Window(column * TILE, row * TILE, TILE, TILE)
        part = window.overlap(tile)
        assert part is not None
        if part == window:
            return pixels[part.within(tile)]
        if whole is None:
            whole = np.empty((window.height, window.width, pixels.shape[2]), pixels.dtype)
        whole[part.within(window)] = pixels[part.within(tile)]
    assert whole is not None
    return whole


def read_padded(raster: Raster, window: Window, level: int) -> Pixels:
    """Like `raster.read`, but with zeros wherever the window extends outside the picture."""
    shape = raster.info.shape
    present = window.overlap(Window(0, 0, *shape.levels[level]))
    if present == window:
        return raster.read(window, level)
    pixels = np.zeros((window.height, window.width, shape.bands), shape.dtype)
    if present:
        pixels[present.within(window)] = raster.read(present, level)
    return pixels


class CachedRaster:
    """Keeps the tiles of a raster that decodes on every read."""

    def __init__(self, raster: Raster, cache: BlockCache, key: Hashable) -> None:
        self.info = raster.info
        self._raster = raster
        self._cache = cache
        self._key = key

    def read(self, window: Window, level: int = 0) -> Pixels:
        return assemble(window, partial(self._tile, level))

    def _tile(self, level: int, column: int, row: int) -> Pixels:
        window = tile_window(column, row, *self.info.shape.levels[level])
        return self._cache.get(
            (self._key, level, column, row), lambda: self._raster.read(window, level).copy()
        )
