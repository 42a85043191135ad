"""Any raster as an uncompressed GeoTIFF. An offset maps to a block, and a block to a window."""

from bisect import bisect_right

import numpy as np

from rpffs.errors import FormatError
from rpffs.raster.base import Raster, Window
from rpffs.views.base import Bytes, View
from rpffs.views.tiff_header import make_header
from rpffs.views.tiff_layout import Coverage, Layout, Level
from rpffs.waiting import about_to_wait, if_ready

_LARGEST_PEEK = 1 << 20


class GeoTiffView(View):
    """It keeps no pixels: each raster caches whatever is dear to make."""

    def __init__(self, raster: Raster, strips: bool = False, coverage: Coverage | None = None):
        shape = raster.info.shape
        layout = Layout(shape, strips, coverage)
        self._raster = raster
        self._layout = layout
        self._dtype = np.dtype(shape.dtype).newbyteorder("<")
        self._starts = [level.start for level in layout.levels]
        self._table_starts = [level.tables_start for level in layout.levels]
        self.size = layout.size
        self.pixels_start = layout.levels[0].start
        directories = [layout.directory(level) for level in layout.levels]
        self._header = make_header(raster.info, directories, tiled=layout.tiled, big=layout.big)
        if len(self._header) > layout.header_bytes:
            raise FormatError("its markings and tags do not fit a TIFF header; narrow the mount")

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
        layout = self._layout
        if offset < layout.header_bytes:
            end = min(end, layout.header_bytes)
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
        """To the end of a row of tiles at most, decoding only the rows that are asked for."""
        number = bisect_right(self._starts, offset) - 1
        level = self._layout.levels[number]
        if level.tiled:
            slot, inside = divmod(offset - level.start, level.block_bytes)
            block = level.window(slot)
            count = min((end - offset) // level.block_bytes, level.across - slot % level.across)
            if count > 1 and not inside and level.pixel_bytes == 1 and not level.runs:
                return self._tiles(number, level, block, count)
        else:
            inside, block = offset - level.start, Window(0, 0, level.width, level.height)
        row_bytes = block.width * level.pixel_bytes
        if row_bytes > _LARGEST_PEEK:
            about_to_wait()
        first, skip = divmod(inside, row_bytes)
        stop = min(-(-(inside + end - offset) // row_bytes), block.height)
        rows = self._rows(
            number, level, Window(block.x, block.y + first, block.width, stop - first)
        )
        return rows[skip : skip + end - offset]

    def _tiles(self, number: int, level: Level, first: Window, count: int) -> memoryview:
        """Several of a row at once: a small tile costs less to fill than to ask for."""
        rows = self._rows(number, level, first._replace(width=first.width * count))
        return np.asarray(rows).reshape(first.height, count, -1).swapaxes(0, 1).ravel().data

    def _rows(self, number: int, level: Level, wanted: Window) -> memoryview:
        present = wanted.overlap(Window(0, 0, level.width, level.height))
        if present == wanted:
            pixels = np.ascontiguousarray(self._raster.read(wanted, number), self._dtype)
        else:
            bands = self._raster.info.shape.bands
            pixels = np.zeros((wanted.height, wanted.width, bands), self._dtype)
            if present:
                pixels[present.within(wanted)] = self._raster.read(present, number)
        return pixels.reshape(-1).view(np.uint8).data
