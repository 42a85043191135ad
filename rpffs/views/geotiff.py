"""Any raster as an uncompressed GeoTIFF. An offset maps to a block, and a block to a window."""

from bisect import bisect_right
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpffs.errors import FormatError
from rpffs.mosaic.statistics import Statistics, for_shape
from rpffs.raster.base import Raster, Window
from rpffs.raster.tiles import read_padded
from rpffs.runtime.waiting import about_to_wait, if_ready
from rpffs.views.base import Bytes, View
from rpffs.views.tiff_header import PAGE, make_header
from rpffs.views.tiff_layout import LARGEST_TILE, Coverage, Layout

_LARGEST_PEEK = 1 << 20


class Sparse(NamedTuple):
    """The extra facts for a GeoTIFF of many frames: where the frames lie, and
    the band statistics."""

    coverage: Coverage
    statistics: Callable[[], list[Statistics]]
    largest_tile: int = LARGEST_TILE


class GeoTiffView(View):
    """A raster as a GeoTIFF file. The view caches no pixels: each raster caches what is costly."""

    def __init__(self, raster: Raster, strips: bool = False, sparse: Sparse | None = None):
        shape = raster.info.shape
        self.info = raster.info
        self.layout = layout = (
            Layout(shape, strips, sparse.coverage, sparse.largest_tile)
            if sparse
            else Layout(shape, strips)
        )
        self._raster = raster
        self._sparse = sparse
        self._dtype = np.dtype(shape.dtype).newbyteorder("<")
        self._starts = [level.start for level in layout.levels]
        self._table_starts = [level.tables_start for level in layout.levels]
        self.size = layout.size
        self.pixels_start = layout.levels[0].start
        # Statistics always take the same room, so they can wait until their own bytes are read.
        self._header = self._make_header([Statistics().tags()] * shape.bands if sparse else [])
        end = len(self._header)
        self._unsampled = range(end - end % PAGE if sparse else end, end)
        if len(self._header) > layout.header_bytes:
            raise FormatError("its markings and tags do not fit a TIFF header; narrow the mount")

    def band_tags(self) -> list[dict[str, str]]:
        bands = for_shape(self._sparse.statistics(), self.info.shape) if self._sparse else []
        return [band.tags() for band in bands]

    def _make_header(self, band_tags: list[dict[str, str]]) -> bytes:
        layout = self.layout
        directories = [layout.directory(level) for level in layout.levels]
        return make_header(
            self.info, directories, tiled=layout.tiled, big=layout.big, band_tags=band_tags
        )

    def peek(self, offset: int, length: int) -> Bytes | None:
        return if_ready(self.read, offset, length) if length <= _LARGEST_PEEK else None

    def read(self, offset: int, length: int) -> Bytes:
        end = min(offset + length, self.size)
        parts = []
        while offset < end:
            if offset >= self._starts[0]:
                part = self._pixels(offset, end)
            else:
                part = self._front_matter(offset, min(end, self._starts[0]))
            parts.append(part)
            offset += len(part)
        return parts[0] if len(parts) == 1 else b"".join(parts)

    def _front_matter(self, offset: int, end: int) -> Bytes:
        layout = self.layout
        if offset < layout.header_bytes:
            end = min(end, layout.header_bytes)
            if max(offset, self._unsampled.start) < min(end, self._unsampled.stop):
                self._header = self._make_header(self.band_tags())
                self._unsampled = range(0)
            return self._header[offset:end].ljust(end - offset, b"\0")
        level = layout.levels[bisect_right(self._table_starts, offset) - 1]
        width = layout.entry_type.itemsize
        first, skip = divmod(offset - level.tables_start, width)
        if first >= 2 * level.blocks:
            return bytes(end - offset)
        stop = min(-(-(end - level.tables_start) // width), 2 * level.blocks)
        entries = layout.table(level, first, stop).astype(layout.entry_type)
        return entries.tobytes()[skip : skip + end - offset]

    def _pixels(self, offset: int, end: int) -> Bytes:
        """Pixel bytes from `offset` toward `end`, stopping at the end of a row of tiles at the
        latest. Only the pixel rows that are asked for are decoded."""
        number = bisect_right(self._starts, offset) - 1
        level = self.layout.levels[number]
        if level.tiled:
            slot, inside = divmod(offset - level.start, level.block_bytes)
            block = level.window(slot)
            count = min((end - offset) // level.block_bytes, level.across - slot % level.across)
            if count > 1 and not inside and level.pixel_bytes == 1 and not level.runs:
                return self._tiles(number, block, count)
        else:
            inside, block = offset - level.start, Window(0, 0, level.width, level.height)
        row_bytes = block.width * level.pixel_bytes
        if row_bytes > _LARGEST_PEEK:
            about_to_wait()
        first, skip = divmod(inside, row_bytes)
        stop = min(-(-(inside + end - offset) // row_bytes), block.height)
        rows = self._rows(number, Window(block.x, block.y + first, block.width, stop - first))
        return rows[skip : skip + end - offset]

    def _tiles(self, number: int, first: Window, count: int) -> memoryview:
        """The bytes of `count` adjacent tiles, in one read: a small tile costs less to fill
        than to request."""
        rows = self._rows(number, first._replace(width=first.width * count))
        return np.asarray(rows).reshape(first.height, count, -1).swapaxes(0, 1).ravel().data

    def _rows(self, number: int, wanted: Window) -> memoryview:
        pixels = np.ascontiguousarray(read_padded(self._raster, wanted, number), self._dtype)
        return pixels.reshape(-1).view(np.uint8).data
