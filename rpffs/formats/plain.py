"""The raster of a frame that is stored uncompressed."""

from collections.abc import Callable, Hashable

from rpffs.raster import alpha
from rpffs.raster.base import Pixels, RasterInfo, Window
from rpffs.raster.cache import BlockCache


class PlainRaster:
    def __init__(
        self,
        info: RasterInfo,
        load: Callable[[], Pixels],
        add_alpha: Callable[[Pixels, Window], Pixels],
        cache: BlockCache,
        key: Hashable,
    ) -> None:
        self.info = info
        self._whole = Window(0, 0, info.shape.width, info.shape.height)
        self._load = load
        self._add_alpha = add_alpha
        self._cache = cache
        self._key = key

    def prepare(self) -> None:
        self.read(self._whole)

    def read(self, window: Window, level: int = 0) -> Pixels:
        return self._cache.get((self._key, 0), self._load)[window.within(self._whole)]

    def blend(self, window: Window, level: int) -> Pixels:
        if level == 0:
            return self._add_alpha(self.read(window), window)
        picture = self._cache.get((self._key, level), lambda: self._reduce(level))
        return picture[window.within(self._whole)]

    def _reduce(self, level: int) -> Pixels:
        picture = self.blend(self._whole, 0)
        for _ in range(level):
            picture = alpha.halve(picture)
        return picture
