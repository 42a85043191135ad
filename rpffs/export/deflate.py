"""Writes a virtual GeoTIFF to a real file, as it is or deflated, one block at a time."""

import os
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from rpffs.errors import FormatError
from rpffs.raster.base import Integers
from rpffs.raster.runs import scattered
from rpffs.views.base import Bytes
from rpffs.views.geotiff import GeoTiffView
from rpffs.views.tiff_header import Directory, make_header
from rpffs.views.tiff_layout import Layout, Level

_BAND_BLOCKS = 48
_BATCH_BLOCKS = 8
_TABLE_STEP = 1 << 18
_SAMPLED_LEVELS, _SAMPLED_BLOCKS = 3, 32
_EFFORT = 4  # zlib's usual 6 is several times slower on charts, for a few per cent.

Work = Callable[[], list[bytes]]
Run = Callable[[Iterable[Work]], Iterator[list[bytes]]]
"""A function that runs pieces of work, perhaps in parallel, and yields their results in order."""


def write_at(descriptor: int, data: Bytes, offset: int) -> None:
    rest = memoryview(data)
    while rest:
        written = os.pwrite(descriptor, rest, offset)
        rest, offset = rest[written:], offset + written


def batches(level: Level) -> list[list[int]]:
    """The level's stored blocks in batches, ordered in vertical bands, since a whole row of a wide
    mosaic would not fit in the cache."""
    bands: dict[int, list[int]] = defaultdict(list)
    for slot in range(level.stored_blocks):
        bands[level.window(slot).x // level.block_width // _BAND_BLOCKS].append(slot)
    return [
        slots[first : first + _BATCH_BLOCKS]
        for _, slots in sorted(bands.items())
        for first in range(0, len(slots), _BATCH_BLOCKS)
    ]


def block_range(level: Level, slot: int) -> tuple[int, int]:
    """The offset and length of a stored block in the uncompressed file."""
    length = level.last_block_bytes if slot == level.blocks - 1 else level.block_bytes
    return level.start + slot * level.block_bytes, length


def write_deflated(
    tiff: GeoTiffView, descriptor: int, run: Run, advance: Callable[[int], None]
) -> None:
    """Write the GeoTIFF with deflated blocks. The header and tables keep their places, and the
    coarsest overview's pixels come first, as in a Cloud Optimized GeoTIFF.

    `advance` is called with each count of uncompressed bytes done.
    """
    layout = tiff.layout
    position = _tables_end(layout)
    directories: list[Directory] = []
    for level in reversed(layout.levels):
        # Each slot's offset and length. The last, which slot -1 picks, is the shared blank block.
        places = np.zeros((level.stored_blocks + 1, 2), np.int64)
        groups = batches(level)
        results = run(partial(_deflate, tiff, level, slots) for slots in groups)
        if level.stored_blocks < level.blocks:
            position = _append(descriptor, position, places, [-1], [_blank(level)])
        for slots, blocks in zip(groups, results, strict=True):
            position = _append(descriptor, position, places, slots, blocks)
            advance(len(slots) * level.block_bytes)
        if position > np.iinfo(layout.entry_type).max:
            raise FormatError("compressing makes it too large for its TIFF; export it as it is")
        _write_tables(descriptor, layout, level, places)
        directory = layout.directory(level)
        if level.blocks == 1:
            directory = directory._replace(offsets=int(places[0, 0]), counts=int(places[0, 1]))
        directories.insert(0, directory)
    header = make_header(
        tiff.info, directories, tiled=layout.tiled, big=layout.big, deflated=True,
        differenced=_is_differenced(tiff), band_tags=tiff.band_tags(),
    )  # fmt: skip
    if len(header) > layout.header_bytes:
        raise FormatError("its markings and tags do not fit a TIFF header; export it as it is")
    write_at(descriptor, header, 0)


def deflated_size(tiff: GeoTiffView) -> int:
    """Estimate the deflated size, from sample blocks of the levels that hold nearly
    all the bytes."""
    size, share = _tables_end(tiff.layout), 1.0
    for number, level in enumerate(tiff.layout.levels):
        if number < _SAMPLED_LEVELS:
            slots = scattered(_SAMPLED_BLOCKS, level.stored_blocks)
            share = sum(map(len, _deflate(tiff, level, slots))) / len(slots) / level.block_bytes
        size += round(share * level.stored_bytes)
    return size


def _tables_end(layout: Layout) -> int:
    last = layout.levels[-1]
    return last.tables_start + 2 * last.blocks * layout.entry_type.itemsize


def _is_differenced(tiff: GeoTiffView) -> bool:
    """Whether to use TIFF's predictor. Differences of palette indices or of floats
    only add noise."""
    shape = tiff.info.shape
    return shape.color != "palette" and shape.dtype in ("uint8", "uint16", "int16")


def _blank(level: Level) -> bytes:
    return zlib.compress(bytes(level.block_bytes))


def _deflate(tiff: GeoTiffView, level: Level, slots: list[int]) -> list[bytes]:
    shape, blocks = tiff.info.shape, []
    for slot in slots:
        data = tiff.read(*block_range(level, slot))
        if _is_differenced(tiff):
            rows = np.frombuffer(data, np.dtype(shape.dtype).newbyteorder("<"))
            rows = rows.reshape(-1, level.block_width * shape.bands)
            changes = rows.copy()
            changes[:, shape.bands :] -= rows[:, : -shape.bands]
            data = changes.data
        blocks.append(zlib.compress(data, _EFFORT))
    return blocks


def _append(
    descriptor: int, position: int, places: Integers, slots: list[int], blocks: list[bytes]
) -> int:
    write_at(descriptor, b"".join(blocks), position)
    for slot, block in zip(slots, blocks, strict=True):
        places[slot] = position, len(block)
        position += len(block)
    return position


def _write_tables(descriptor: int, layout: Layout, level: Level, places: Integers) -> None:
    width = layout.entry_type.itemsize
    columns = places.T.astype(layout.entry_type)
    for first in range(0, level.blocks, _TABLE_STEP):
        blocks = np.arange(first, min(first + _TABLE_STEP, level.blocks))
        slots = level.slots(blocks)
        for table, column in enumerate(columns):
            start = level.tables_start + (table * level.blocks + first) * width
            write_at(descriptor, column[slots].tobytes(), start)
