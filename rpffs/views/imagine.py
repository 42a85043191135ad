"""A raster of bytes as an ERDAS IMAGINE file.

The header comes first: a fixed reserve, and room for the lists of blocks. Then come the pixels in
stripes of 256 rows, each layer's part in turn, so that one pass decodes each stripe once.
"""

from collections.abc import Hashable

import numpy as np
from numpy.typing import NDArray

from rpffs.errors import FormatError
from rpffs.limits import GIB, KIB
from rpffs.raster.base import Raster, Shape, Window
from rpffs.raster.cache import BlockCache
from rpffs.views.base import Chunk, ChunkedView
from rpffs.views.imagine_header import BLOCK_BYTES, BLOCK_ROW, BLOCK_SIDE, imagine_header

_RESERVE = 64 * KIB
_STRIPE_BLOCKS = 4
_LARGEST_FILE = 2 * GIB  # Many readers take the file's offsets as signed.


class _Plan:
    def __init__(self, shape: Shape) -> None:
        self.bands = shape.bands
        self.across = -(-shape.width // BLOCK_SIDE)
        self.down = -(-shape.height // BLOCK_SIDE)
        blocks = self.across * self.down * self.bands
        self.pixels_start = _RESERVE + -(-blocks * BLOCK_ROW.itemsize // BLOCK_BYTES) * BLOCK_BYTES
        self.size = self.pixels_start + blocks * BLOCK_BYTES
        self.row_bytes = self.across * BLOCK_BYTES
        if shape.dtype != "uint8" or self.size >= _LARGEST_FILE:
            raise FormatError("IMAGINE files are made only of bytes, under 2 GiB; use format=tif")

    def rows(self, stripe: int) -> int:
        """The number of rows of blocks in a stripe. The last stripe may have fewer
        than the others."""
        return min(_STRIPE_BLOCKS, self.down - stripe * _STRIPE_BLOCKS)

    def start(self, stripe: int, band: int) -> int:
        rows_before = stripe * _STRIPE_BLOCKS * self.bands + band * self.rows(stripe)
        return self.pixels_start + rows_before * self.row_bytes

    def part_at(self, offset: int) -> tuple[int, int]:
        """The stripe and band that hold the byte at `offset`."""
        rows_before = (offset - self.pixels_start) // self.row_bytes
        stripe, row = divmod(rows_before, _STRIPE_BLOCKS * self.bands)
        return stripe, row // self.rows(stripe)

    def block_offsets(self, band: int) -> NDArray[np.int64]:
        return np.concatenate(
            [
                self.start(stripe, band) + BLOCK_BYTES * np.arange(self.rows(stripe) * self.across)
                for stripe in range(-(-self.down // _STRIPE_BLOCKS))
            ]
        )


def imagine_size(shape: Shape) -> int:
    return _Plan(shape).size


class ImagineView(ChunkedView):
    def __init__(self, raster: Raster, cache: BlockCache, key: Hashable) -> None:
        self._raster = raster
        self._plan = _Plan(raster.info.shape)
        super().__init__(self._plan.size, cache, key)

    def chunk_start(self, offset: int) -> int:
        plan = self._plan
        return 0 if offset < plan.pixels_start else plan.start(*plan.part_at(offset))

    def make_chunk(self, start: int) -> Chunk:
        return self._pixels(*self._plan.part_at(start)) if start else self._header()

    def _header(self) -> Chunk:
        plan = self._plan
        offsets = np.stack([plan.block_offsets(band) for band in range(plan.bands)])
        header = imagine_header(self._raster.info, offsets)
        if len(header) > plan.pixels_start:
            raise FormatError("the tags are too long for an IMAGINE header; use format=tif")
        return np.frombuffer(header.ljust(plan.pixels_start, b"\0"), np.uint8)

    def _pixels(self, stripe: int, band: int) -> Chunk:
        shape, rows, across = self._raster.info.shape, self._plan.rows(stripe), self._plan.across
        top = stripe * _STRIPE_BLOCKS * BLOCK_SIDE
        height = min(rows * BLOCK_SIDE, shape.height - top)
        padded = np.zeros((rows * BLOCK_SIDE, across * BLOCK_SIDE), np.uint8)
        pixels = self._raster.read(Window(0, top, shape.width, height))
        padded[:height, : shape.width] = pixels[:, :, band]
        return padded.reshape(rows, BLOCK_SIDE, across, BLOCK_SIDE).swapaxes(1, 2).ravel()
