"""The raster of a frame that is stored uncompressed."""

from collections.abc import Callable, Hashable
from functools import partial

from rpffs.raster import alpha
from rpffs.raster.base import Pixels, RasterInfo, Window
from rpffs.raster.cache import BlockCache
from rpffs.raster.tiles import assemble, tile_window, tiles_under


class PlainRaster:
    """It works tile by tile, since blocks that are absent or shared take no room in the file."""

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

    def prepare(self) -> None:
        for column, row in tiles_under(self._whole(0)):
            self._tile(0, column, row)

    def read(self, window: Window, level: int = 0) -> Pixels:
        return assemble(window, partial(self._tile, 0))

    def blend(self, window: Window, level: int) -> Pixels:
        pixels = assemble(window, partial(self._tile, level))
        return pixels if level else self._add_alpha(pixels, window)

    def _tile(self, level: int, column: int, row: int) -> Pixels:
        """As stored at level 0, and with alpha at the others."""
        window = tile_window(column, row, *self._whole(level)[2:])
        make = partial(self._reduce, window, level) if level else partial(self._load, window)
        return self._cache.get((self._key, level, column, row), make)

    def _reduce(self, window: Window, level: int) -> Pixels:
        finer = Window(*(2 * number for number in window)).overlap(self._whole(level - 1))
        assert finer is not None
        return alpha.halve(self.blend(finer, level - 1))

    def _whole(self, level: int) -> Window:
        shape = self.info.shape
        return Window(0, 0, alpha.reduced(shape.width, level), alpha.reduced(shape.height, level))
