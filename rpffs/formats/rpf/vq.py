"""Vector quantisation: every 12-bit code names one of 4,096 kernels of 4 x 4 pixels.

The cache keeps the codes and kernels, not the pixels. Looking pixels up is quicker than
touching fresh memory for them, and takes a seventh of the room.
"""

from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from rpffs.formats.binary import read_exactly
from rpffs.formats.rpf.colors import Colors
from rpffs.formats.rpf.subframes import KERNEL_SIDE, KERNELS, SUBFRAME_BYTES, TABLE_BYTES, Subframes
from rpffs.media.base import Blob
from rpffs.raster import alpha
from rpffs.raster.base import Pixels, RasterInfo, Window
from rpffs.raster.cache import BlockCache

_CODES_A_SIDE = 64
_ABSENT = KERNELS
"""One more kernel, all no-data, stands for absent subframes."""
_ROW_STARTS = (np.arange(KERNEL_SIDE) * (KERNELS + 1))[:, None]
_KERNEL_LEVEL = 2
_LAST_PACKED_LEVEL = 4


class Quantised(NamedTuple):
    codes: Pixels
    kernels: Pixels
    """Presented values, by kernel row, code, kernel column and band."""

    @property
    def nbytes(self) -> int:
        return self.codes.nbytes + self.kernels.nbytes


def read_quantised(blob: Blob, subframes: Subframes, colors: Colors) -> Quantised:
    side = _CODES_A_SIDE
    codes = np.full((subframes.down, side, subframes.across, side), _ABSENT, np.uint16)
    kernels = np.full((KERNEL_SIDE, KERNELS + 1, KERNEL_SIDE, 1), colors.nodata or 0, np.uint8)
    stored = {index: at for index, at in enumerate(subframes.addresses) if at is not None}
    if stored:
        first = min(*stored.values(), *subframes.table_addresses)
        end = max(
            max(stored.values()) + SUBFRAME_BYTES, max(subframes.table_addresses) + TABLE_BYTES
        )
        data = read_exactly(blob, first, end - first, "pixels")
        for row, address in enumerate(subframes.table_addresses):
            values = data[address - first :][:TABLE_BYTES].translate(colors.translation)
            kernels[row, :KERNELS, :, 0] = np.frombuffer(values, np.uint8).reshape(KERNELS, -1)
        view = memoryview(data)
        packed = b"".join(view[at - first : at - first + SUBFRAME_BYTES] for at in stored.values())
        rows, columns = np.divmod(list(stored), subframes.across)
        codes[rows, :, columns, :] = _unpack(packed).reshape(-1, side, side)
    return Quantised(codes.reshape(subframes.down * side, -1), kernels)


def _unpack(packed: bytes) -> Pixels:
    """Three bytes hold two codes: the top of the first 16 bits and the bottom of the last."""
    pairs = len(packed) // 3
    codes = np.empty((pairs, 2), np.uint16)
    np.right_shift(np.ndarray((pairs,), ">u2", packed, 0, (3,)), 4, out=codes[:, 0])
    np.bitwise_and(np.ndarray((pairs,), ">u2", packed, 1, (3,)), 0xFFF, out=codes[:, 1])
    return codes


def _expand(codes: Pixels, kernels: Pixels, window: Window) -> Pixels:
    """Look up whole kernel rows, in the order in which the picture needs them."""
    side, count, _, bands = kernels.shape
    (top, y), (left, x) = divmod(window.y, side), divmod(window.x, side)
    needed = codes[top : -(-(window.y + window.height) // side), None]
    needed = needed[..., left : -(-(window.x + window.width) // side)]
    rows = kernels.reshape(side * count, -1).take(needed + _ROW_STARTS[:side], axis=0, mode="clip")
    picture = rows.reshape(len(needed) * side, -1, bands)
    return picture[y : y + window.height, x : x + window.width]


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
        self._load = partial(read_quantised, blob, subframes, colors)
        self._colors = colors
        self._cache = cache
        self._key = key

    def prepare(self) -> None:
        self._quantised()

    def read(self, window: Window, level: int = 0) -> Pixels:
        return _expand(*self._quantised(), window)

    def blend(self, window: Window, level: int) -> Pixels:
        if level > _KERNEL_LEVEL:
            picture = self._cache.get((self._key, level), lambda: self._thumbnail(level))
            return picture[window.within(Window(0, 0, 0, 0))]
        quantised = self._quantised()
        kernels = self._cache.get((self._key, level), lambda: self._colored(quantised, level))
        return _expand(quantised.codes, kernels, window)

    def _quantised(self) -> Quantised:
        return self._cache.get((self._key, "codes"), self._load)

    def _colored(self, quantised: Quantised, level: int) -> Pixels:
        """Colour and average the 4,096 kernels, not the two million pixels."""
        if level == 0:
            words = alpha.as_words(self._colors.with_alpha)
            return alpha.as_bytes(words.take(quantised.kernels[..., 0], mode="clip"))
        means = alpha.average(alpha.bands_of(self._kernel_sums(quantised, level)))
        return np.ascontiguousarray(means.swapaxes(1, 2))

    def _kernel_sums(self, quantised: Quantised, level: int) -> Pixels:
        by_position = quantised.kernels[..., 0].swapaxes(1, 2)
        sums: Pixels = alpha.spread(self._colors.with_alpha).take(by_position, mode="clip")
        for _ in range(level):
            sums = alpha.sum_quads(sums)
        return sums

    def _thumbnail(self, level: int) -> Pixels:
        # A zoomed-out view passes over many frames once: their codes would only crowd the cache.
        quantised = self._cache.peek((self._key, "codes")) or self._load()
        sums = self._kernel_sums(quantised, _KERNEL_LEVEL)[0, 0].take(quantised.codes, mode="clip")
        for _ in range(_KERNEL_LEVEL, min(level, _LAST_PACKED_LEVEL)):
            sums = alpha.sum_quads(sums)
        bands = alpha.bands_of(sums)
        for _ in range(_LAST_PACKED_LEVEL, level):
            bands = alpha.sum_quads(bands.astype(np.uint32))
        return alpha.average(bands)
