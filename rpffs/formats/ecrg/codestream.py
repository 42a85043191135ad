"""Checks a JPEG 2000 codestream's frame before any C code sees it.

The format is built to decode from a prefix, so a codestream cut short would come out blurred.
"""

import struct
from typing import NamedTuple

from rpffs.errors import FormatError
from rpffs.formats.binary import RECOPY, damaged

_START = b"\xff\x4f\xff\x51"
_CODING_STYLE, _TILE_PART, _END = 0xFF52, 0xFF90, 0xFFD9
_SRGB_BOX = b"colr\x01\x00\x00\x00\x00\x00\x10"
_MOST_TILES = 4096


class Codestream(NamedTuple):
    data: bytes
    levels: int
    is_one_tile: bool

    @property
    def nbytes(self) -> int:
        return len(self.data)


def check_codestream(data: bytes, width: int, height: int) -> Codestream:
    if not data.startswith(_START):
        data = _unbox(data)
    try:
        is_one_tile = _check_size(data, width, height)
        offset, levels = 2, None
        while (segment := struct.unpack_from(">HH", data, offset))[0] != _TILE_PART:
            if segment[0] < 0xFF00:
                raise damaged("its JPEG 2000 header is broken")
            if segment[0] == _CODING_STYLE:
                (levels,) = struct.unpack_from("B", data, offset + 9)
            offset += 2 + segment[1]
        while (marker := struct.unpack_from(">H", data, offset)[0]) == _TILE_PART:
            (length,) = struct.unpack_from(">I", data, offset + 6)
            offset = offset + length if length else max(offset + 12, len(data.rstrip(b"\0")) - 2)
    except struct.error:
        marker = levels = None
    if marker != _END or levels is None:
        raise FormatError(f"its JPEG 2000 codestream is cut short; {RECOPY}")
    return Codestream(data, levels, is_one_tile)


def _unbox(data: bytes) -> bytes:
    """The standard wants a bare codestream. JP2 boxes that change no colour do no harm."""
    start = data.find(b"jp2c" + _START, 0, 4096)
    if start < 0 or _SRGB_BOX not in data[:start] or b"pclr" in data[:start]:
        raise damaged("its pixels are not a JPEG 2000 codestream")
    return data[start + 4 :]


def _check_size(data: bytes, width: int, height: int) -> bool:
    *extent, tile_width, tile_height, tile_x, tile_y, bands = struct.unpack_from(">8IH", data, 8)
    if extent != [width, height, 0, 0] or tile_x or tile_y or not (tile_width and tile_height):
        raise damaged("its JPEG 2000 codestream has another size than its NITF header")
    if bands != 3 or data[42:51] != b"\x07\x01\x01" * 3:
        raise FormatError("its JPEG 2000 codestream is not 8-bit RGB; check that it is ECRG")
    tiles = -(-width // tile_width) * -(-height // tile_height)
    if tiles > _MOST_TILES:
        raise damaged(f"its JPEG 2000 codestream claims {tiles:,} tiles")
    return bool(tiles == 1)
