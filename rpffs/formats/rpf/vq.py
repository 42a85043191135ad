"""Vector quantisation: every 12-bit code names one of 4,096 kernels of 4 x 4 pixels.

The cache keeps the codes and kernels, not the pixels. Looking pixels up is quicker than
touching fresh memory for them, and takes a seventh of the room.
"""

from collections.abc import Hashable
from functools import lru_cache

import numpy as np

from rpffs.formats.frame import VqLayout
from rpffs.formats.rpf import _vq
from rpffs.formats.rpf.colors import Colors
from rpffs.formats.rpf.subframes import (
    KERNEL_SIDE,
    KERNELS,
    SUBFRAME_SIDE,
    Packed,
    Subframes,
    read_packed,
)
from rpffs.media.base import Blob, Verified
from rpffs.raster.base import Pixels, RasterInfo, Shape, Window
from rpffs.raster.cache import BlockCache

_KERNEL_LEVEL = 2
"""At this level a kernel is one pixel."""
_GROUP_CODES = 4


def thumbnail(packed: Packed, colors: Colors, level: int) -> Pixels:
    """The whole frame reduced by eight or more, summed straight from its codes."""
    data, tables, subframes, across = packed
    side, bands = SUBFRAME_SIDE >> level, colors.inks.shape[1]
    picture = np.empty((len(subframes) // across * side, across * side, bands), np.uint8)
    _vq.reduce(data, tables, subframes, across, colors.inks, level, bands, picture)
    return picture


def _codebook(packed: Packed, inks: Pixels, level: int) -> Pixels:
    """The 4,096 kernels, coloured with `inks` and reduced to `level`.

    That is far less work than colouring and averaging the frame's two million pixels.
    """
    side, bands = KERNEL_SIDE >> level, inks.shape[1]
    codebook = np.empty((KERNELS, side, side, bands), np.uint8)
    _vq.codebook(packed.data, packed.tables, inks, level, bands, codebook)
    return codebook


def _expand(packed: Packed, codebook: Pixels, window: Window, level: int, absent: int) -> Pixels:
    """Draw the whole groups of codes that the window touches, and cut the window out of them."""
    data, _, subframes, across = packed
    _, side, _, bands = codebook.shape
    group_width = _GROUP_CODES * side
    (left, x), (top, y) = divmod(window.x, group_width), divmod(window.y, side)
    right, bottom = x + window.width, y + window.height
    groups, rows = -(-right // group_width), -(-bottom // side)
    picture = np.empty((rows * side, groups * group_width, bands), np.uint8)
    area = (left, top, groups, rows)
    _vq.expand(data, subframes, across, codebook, level, bands, absent, area, picture)
    return picture[y:bottom, x:right]


class VqRaster:
    def __init__(
        self,
        info: RasterInfo,
        blob: Blob,
        subframes: Subframes,
        colors: Colors,
        cache: BlockCache,
        key: Hashable,
    ) -> None:
        self.info = info
        self._blob = blob
        self._subframes = subframes
        self._colors = colors
        self._cache = cache
        self._key = key

    def prepare(self, window: Window | None = None, level: int = 0) -> None:
        packed = self._packed()
        if window is None:
            self._plain_codebook(packed)
        elif level <= _KERNEL_LEVEL:
            self._colored_codebook(packed, level)

    def read(self, window: Window, level: int = 0) -> Pixels:
        packed = self._packed()
        return _expand(packed, self._plain_codebook(packed), window, 0, self._colors.nodata or 0)

    def blend(self, window: Window, level: int) -> Pixels:
        packed = self._packed()
        if level <= _KERNEL_LEVEL:
            return _expand(packed, self._colored_codebook(packed, level), window, level, 0)
        x, y, width, height = window
        return thumbnail(packed, self._colors, level)[y : y + height, x : x + width]

    def _packed(self) -> Packed:
        key = (self._key, "codes")
        return self._cache.get(key, lambda: read_packed(self._blob, self._subframes))

    def _plain_codebook(self, packed: Packed) -> Pixels:
        key = (self._key, "values")
        return self._cache.get(key, lambda: _codebook(packed, self._colors.values[:, None], 0))

    def _colored_codebook(self, packed: Packed, level: int) -> Pixels:
        key = (self._key, level)
        return self._cache.get(key, lambda: _codebook(packed, self._colors.inks, level))


def raster_by_layout(layout: VqLayout, blob: Blob, cache: BlockCache) -> VqRaster:
    """A frame's raster, from the layout that an earlier parse of its headers gave.

    `cache` must not be shared with another frame, since the raster has no key of its own.
    """
    info, subframes, colors = _unpacked(layout)
    return VqRaster(info, Verified(blob), subframes, colors, cache, None)


@lru_cache(maxsize=64)
def _unpacked(layout: VqLayout) -> tuple[RasterInfo, Subframes, Colors]:
    across, down, addresses, tables, code, bands, colors = layout
    table = np.frombuffer(colors, np.uint8).reshape(-1, bands)
    info = RasterInfo(Shape(across * SUBFRAME_SIDE, down * SUBFRAME_SIDE), None)
    return info, Subframes(across, down, [*addresses], [*tables], code), Colors(table, code)
