"""The NITF image subheader, and pixels that are stored uncompressed."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rpffs import limits
from rpffs.common.text import field_text
from rpffs.errors import FormatError
from rpffs.formats.binary import damaged, read_exactly, require_within, unpack_at
from rpffs.formats.marking import Marking
from rpffs.formats.nitf import Extension, Fields, Nitf
from rpffs.media.base import Blob
from rpffs.raster.base import Pixels, Window

UNCOMPRESSED = ("NC", "NM")
NULL_OFFSET = 0xFFFFFFFF
_CORNER = re.compile(r"(\d\d)(\d\d)(\d\d)([NS])(\d{2,3})(\d\d)(\d\d)([EW])")


class Image(NamedTuple):
    identifier: str
    date: str
    title: str
    marking: Marking
    source: str
    height: int
    width: int
    representation: str
    category: str
    corner_text: str
    comments: list[str]
    compression: str
    bands: int
    lookup_tables: list[bytes]
    mode: str
    blocks_across: int
    blocks_down: int
    block_width: int
    block_height: int
    bits: int
    extensions: list[Extension]
    data_start: int
    data_length: int

    def extension(self, tag: str) -> Extension | None:
        return next((found for found in self.extensions if found.tag == tag), None)

    def rough_corners(self) -> list[tuple[float, float]]:
        """IGEOLO's longitudes and latitudes: to a second of arc, and in no sure order."""

        def degrees(whole: str, minutes: str, seconds: str, side: str) -> float:
            value = int(whole) + int(minutes) / 60 + int(seconds) / 3600
            return -value if side in "SW" else value

        found = _CORNER.findall(self.corner_text)
        return [(degrees(*corner[4:]), degrees(*corner[:4])) for corner in found]


def image_identifier(blob: Blob, nitf: Nitf) -> str:
    """The first image's IID, which names the product even when the rest is damaged."""
    images = nitf.segments["image"]
    return field_text(blob.read(images[0].start + 2, 10)) if images else ""


def read_image(blob: Blob, nitf: Nitf) -> Image:
    if not nitf.segments["image"]:
        raise damaged("it holds no image")
    segment = nitf.segments["image"][0]
    fields = Fields(blob, segment.start, nitf.version, "image subheader")
    if fields.raw(2) != b"IM":
        raise damaged("its image subheader is not where the header says")
    identifier, date, _, title = fields.text(10), fields.text(14), fields.raw(17), fields.text(80)
    marking = fields.security()
    fields.raw(1)
    source = fields.text(42)
    height, width = fields.number(8, "NROWS"), fields.number(8, "NCOLS")
    _, representation, category, _ = fields.raw(3), fields.text(8), fields.text(8), fields.raw(3)
    has_corners = fields.raw(1) != (b"N" if nitf.version == "2.0" else b" ")
    corner_text = fields.text(60) if has_corners else ""
    comments = [fields.text(80) for _ in range(fields.number(1, "NICOM"))]
    compression = fields.text(2)
    if compression not in UNCOMPRESSED:
        fields.raw(4)
    bands = fields.number(1, "NBANDS") or fields.number(5, "XBANDS")
    tables = []
    for _ in range(bands):
        fields.raw(12)
        if count := fields.number(1, "NLUTS"):
            entries = fields.number(5, "NELUT")
            tables += [fields.raw(entries) for _ in range(count)]
    mode = fields.text(2)[-1:]
    across, down = fields.number(4, "NBPR"), fields.number(4, "NBPC")
    block_width, block_height = fields.number(4, "NPPBH"), fields.number(4, "NPPBV")
    bits = fields.number(2, "NBPP")
    fields.raw(20)
    extensions = fields.extensions("UDIDL", segment.data_start)
    extensions += fields.extensions("IXSHDL", segment.data_start)
    return Image(
        identifier, date, title, marking, source, height, width, representation, category,
        corner_text, comments, compression, bands, tables, mode, across, down,
        block_width or width, block_height or height, bits, extensions, segment.data_start,
        segment.data_length,
    )  # fmt: skip


def check_size(width: int, height: int, file_bytes: int) -> None:
    if not (0 < width <= limits.FRAME_SIDE and 0 < height <= limits.FRAME_SIDE):
        raise FormatError(
            f"claims {width:,} x {height:,} pixels, and the limit is {limits.FRAME_SIDE:,} a side; "
            "check that it is a frame"
        )
    if width * height > max(limits.FRAME_FREE_PIXELS, file_bytes * limits.FRAME_PIXELS_A_BYTE):
        raise FormatError(
            f"claims {width:,} x {height:,} pixels in only {file_bytes:,} bytes, and the limit is "
            f"{limits.FRAME_PIXELS_A_BYTE:,} to a byte; check that it is a frame"
        )


@dataclass(frozen=True)
class PlainPixels:
    """Uncompressed 8-bit blocks, as tools that rewrap frames leave them."""

    image: Image
    addresses: list[int | None]
    pad_code: int | None

    def read(self, blob: Blob, fill: int, window: Window) -> Pixels:
        image = self.image
        height, width = image.block_height, image.block_width
        pixels = np.full((window.height, window.width, image.bands), fill, np.uint8)
        for row in range(window.y // height, -(-(window.y + window.height) // height)):
            for column in range(window.x // width, -(-(window.x + window.width) // width)):
                address = self.addresses[row * image.blocks_across + column]
                block = Window(column * width, row * height, width, height)
                if address is not None and (part := block.overlap(window)):
                    rows, columns = part.within(block)
                    pixels[part.within(window)] = self._rows(blob, address, rows)[:, columns]
        return pixels

    def _rows(self, blob: Blob, address: int, rows: slice) -> Pixels:
        image = self.image
        bands, width, count = image.bands, image.block_width, rows.stop - rows.start

        def stored(start: int, row_bytes: int) -> Pixels:
            data = read_exactly(blob, start + rows.start * row_bytes, count * row_bytes, "pixels")
            return np.frombuffer(data, np.uint8).reshape(count, -1)

        if image.mode == "P":
            return stored(address, width * bands).reshape(count, width, bands)
        if image.mode == "R":
            return stored(address, width * bands).reshape(count, bands, width).swapaxes(1, 2)
        plane = width * image.block_height
        return np.dstack([stored(address + band * plane, width) for band in range(bands)])


def locate_plain_pixels(blob: Blob, image: Image) -> PlainPixels:
    count = image.blocks_across * image.blocks_down
    block_bytes = image.block_width * image.block_height * image.bands
    if image.bits != 8 or (image.mode == "S" and image.bands > 1 and count > 1):
        raise FormatError("its uncompressed pixels are not 8-bit blocks; use the original frame")
    if (
        image.blocks_across != -(-image.width // image.block_width)
        or image.blocks_down != -(-image.height // image.block_height)
        or count > limits.FRAME_SIDE
    ):
        raise damaged("its blocks do not add up to its size")
    start, pad_code = image.data_start, None
    offsets: tuple[int, ...] | range = range(0, count * block_bytes, block_bytes)
    if image.compression == "NM":
        skip, entry_bytes, _, code_bits = unpack_at(blob, start, ">IHHH", "block mask")
        if code_bits:
            (pad_code,) = unpack_at(blob, start + 10, "B", "block mask")
        if entry_bytes:
            offsets = unpack_at(blob, start + 10 + -(-code_bits // 8), f">{count}I", "block mask")
        start += skip
    addresses = [None if offset == NULL_OFFSET else start + offset for offset in offsets]
    if present := [address for address in addresses if address is not None]:
        require_within(blob, max(present), block_bytes, "pixels")
    return PlainPixels(image, addresses, pad_code)
