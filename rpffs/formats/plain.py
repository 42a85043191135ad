"""The raster of a frame that is stored uncompressed."""

from collections.abc import Callable, Hashable
from functools import partial

from rpffs.raster.base import Pixels, RasterInfo, Window
from rpffs.raster.cache import BlockCache
from rpffs.raster.tiles import assemble, halved_tile, tile_window, tiles_under, whole_level


class PlainRaster:
    """An uncompressed frame's pixels, read and cached tile by tile.

    A small file may hold a huge picture, since absent or shared blocks take no room in it.
    """

    def __init__(
        self,
        info: RasterInfo,
        load: Callable[[Window], Pixels],
        add_alpha: Callable[[Pixels, Window], Pixels],
        cache: BlockCache,
        key: Hashable,
    ) -> None:
        self.info = info
        self._load = load
        self._add_alpha = add_alpha
        self._cache = cache
        self._key = key

    def prepare(self, window: Window | None = None, level: int = 0) -> None:
        for column, row in tiles_under(window or whole_level(self.info.shape, level)):
            self._tile(level, column, row)

    def read(self, window: Window, level: int = 0) -> Pixels:
        return assemble(window, partial(self._tile, 0))

    def blend(self, window: Window, level: int) -> Pixels:
        pixels = assemble(window, partial(self._tile, level))
        return pixels if level else self._add_alpha(pixels, window)

    def _tile(self, level: int, column: int, row: int) -> Pixels:
        """One cached tile. It holds the stored pixels at level 0, and has alpha at other levels."""
        shape = self.info.shape
        if level:
            make = partial(halved_tile, self.blend, shape, level, column, row)
        else:
            make = partial(self._load, tile_window(column, row, shape.width, shape.height))
        return self._cache.get((self._key, level, column, row), make)
