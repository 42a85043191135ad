"""Where everything lies in a virtual TIFF. It is all arithmetic on the shape.

The header's reserve comes first, then the block tables, then the blank block, if one is needed,
and then each level's blocks in reading order.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rpffs.errors import FormatError
from rpffs.raster.base import Integers, Shape, Window
from rpffs.raster.runs import Runs
from rpffs.raster.tiles import TILE
from rpffs.views.tiff_header import PAGE, Directory

PIXELS_START = 1 << 16
"""The earliest offset of pixels. The kernel's readahead after a header read stops short of it."""

_CLASSIC_LIMIT = 1 << 32
_STRIP_BYTES = 1 << 16
_MOST_BLOCKS = 1 << 28  # libtiff will not index many more.
LARGEST_TILE = 4096
QUICKEST_LARGE_TILE = 2048
"""The tile size at which a reader pans fastest, once 256-pixel tiles make too large a table."""
_ENTRY_BYTES = 16  # What libtiff takes for each tile, whenever QGIS draws.
_LIGHT_TABLE = 16 << 20
_TILES_HELD = 3  # A reader's table may be as large as the tiles that it holds anyway.
_HEADER_BYTES = 12 << 10
# Zeros after the blank block, so that the kernel's readahead does not decode the first frame.
_READAHEAD = 256 << 10
# The most header bytes for one character of a tag, which is escaped twice in XML and repeated in
# the description.
_ESCAPED_BYTES = 16
_TAGS_THAT_FIT = 2000

Coverage = Callable[[int], Integers]
"""For a level, rows of x, y, width and height outside which every pixel is zero."""


@dataclass
class Level:
    width: int
    height: int
    block_width: int
    block_height: int
    pixel_bytes: int
    tiled: bool
    runs: Runs | None = None
    tables_start: int = 0
    start: int = 0

    def __post_init__(self) -> None:
        self.across = -(-self.width // self.block_width)
        self.blocks = self.across * -(-self.height // self.block_height)
        self.block_bytes = self.block_width * self.block_height * self.pixel_bytes
        spare_rows = 0 if self.tiled else -self.height % self.block_height
        self.last_block_bytes = self.block_bytes - spare_rows * self.width * self.pixel_bytes

    @property
    def stored_blocks(self) -> int:
        return self.runs.count if self.runs else self.blocks

    def slots(self, blocks: Integers) -> Integers:
        """Each block's index among the stored blocks, or -1 if it is not stored."""
        return self.runs.slots(blocks) if self.runs else blocks

    @property
    def stored_bytes(self) -> int:
        if self.runs:
            return self.runs.count * self.block_bytes
        return (self.blocks - 1) * self.block_bytes + self.last_block_bytes

    def window(self, slot: int) -> Window:
        """The block in that slot, which may reach past the picture's edges."""
        row, column = divmod(self.runs.cell(slot) if self.runs else slot, self.across)
        width, height = self.block_width, self.block_height
        return Window(column * width, row * height, width, height)

    def mark_stored(self, boxes: Integers) -> None:
        near, block = boxes[:, :2], (self.block_width, self.block_height)
        self.runs = Runs(
            np.hstack([near // block, -(-(near + boxes[:, 2:]) // block)]), self.across
        )


class Layout:
    def __init__(
        self,
        shape: Shape,
        strips: bool,
        coverage: Coverage | None = None,
        largest_tile: int = LARGEST_TILE,
    ) -> None:
        """A file that would be over 4 GiB gets tiles even with `strips`, since no baseline
        reader could open it anyway. Tiles exceed `largest_tile` only if libtiff could not
        index them otherwise."""
        whole_bytes = sum(width * height for width, height in shape.levels) * shape.pixel_bytes
        self.tiled = not strips or whole_bytes > _CLASSIC_LIMIT * 0.99
        self.levels = [self._level(*size, shape.pixel_bytes, largest_tile) for size in shape.levels]
        self.blank_bytes = 0
        if coverage and self.tiled:
            for number, level in enumerate(self.levels):
                level.mark_stored(coverage(number))
            self.blank_bytes = max(level.block_bytes for level in self.levels) + _READAHEAD
        self.header_bytes = _HEADER_BYTES + 1024 * len(shape.overviews)
        if shape.color == "palette" and shape.dtype != "uint8":
            self.header_bytes += 6 << 16
        if coverage or shape.pixel_bytes > 4:  # Room for many frames' markings, or many bands.
            self.header_bytes += (24 << 10) + 300 * shape.pixel_bytes
        if shape.long_tags > _TAGS_THAT_FIT:
            self.header_bytes += -(-_ESCAPED_BYTES * shape.long_tags // PAGE) * PAGE
        self._arrange(big=False)
        if self.size >= _CLASSIC_LIMIT:
            self._arrange(big=True)

    def _level(self, width: int, height: int, pixel_bytes: int, largest_tile: int) -> Level:
        if not self.tiled:
            rows = min(max(1, _STRIP_BYTES // (width * pixel_bytes)), height)
            return Level(width, height, width, rows, pixel_bytes, tiled=False)
        for side in range(TILE, LARGEST_TILE + 1, TILE):
            count = -(-width // side) * -(-height // side)
            is_light = count * _ENTRY_BYTES <= max(
                _LIGHT_TABLE, _TILES_HELD * side**2 * pixel_bytes
            )
            if is_light or (side >= largest_tile and count <= _MOST_BLOCKS):
                break
        if max(width, height) >= 1 << 31 or count > _MOST_BLOCKS:
            raise FormatError(f"{width:,} x {height:,} pixels are too many for a TIFF; use bbox=")
        return Level(width, height, side, side, pixel_bytes, tiled=True)

    def _arrange(self, big: bool) -> None:
        self.big = big
        self.entry_type = np.dtype("<u8" if big else "<u4")
        position = self.header_bytes
        for level in self.levels:
            level.tables_start = position
            position += 2 * level.blocks * self.entry_type.itemsize
        self.blank_start = max(PIXELS_START, -(-position // PAGE) * PAGE)
        position = self.blank_start + self.blank_bytes
        for level in self.levels:
            level.start = position
            position += level.stored_bytes
        self.size = position

    def table(self, level: Level, first: int, stop: int) -> Integers:
        """Entries of a level's offsets followed by its byte counts, computed on demand."""
        blocks = np.arange(min(first, level.blocks), min(stop, level.blocks))
        slots = level.slots(blocks)
        offsets = np.where(slots < 0, self.blank_start, level.start + slots * level.block_bytes)
        counted = np.arange(max(first, level.blocks), max(stop, level.blocks))
        counts = np.where(
            counted == 2 * level.blocks - 1, level.last_block_bytes, level.block_bytes
        )
        return np.concatenate([offsets, counts])

    def directory(self, level: Level) -> Directory:
        offsets = level.tables_start
        counts = offsets + level.blocks * self.entry_type.itemsize
        if level.blocks == 1:
            offsets, counts = map(int, self.table(level, 0, 2))
        return Directory(
            level.width, level.height, level.block_width, level.block_height, level.blocks,
            offsets, counts,
        )  # fmt: skip
