"""Checks the structure of a JPEG 2000 codestream before any C code sees it.

The format is built to decode from a prefix, so a codestream cut short would come out blurred.
"""

import re
import struct
from collections.abc import Iterator

from rpffs import limits
from rpffs.errors import FormatError
from rpffs.formats.binary import RECOPY, damaged
from rpffs.formats.decoder import Codestream

_START = b"\xff\x4f\xff\x51"
_CODING_STYLE, _BAND_STYLE = 0xFF52, 0xFF53
_TILE_PART, _PACKETS, _END = 0xFF90, 0xFF93, 0xFFD9
_PACKET_LENGTHS = 0xFF58
_PACKED_HEADERS = (0xFF60, 0xFF61)
_BLOCK_BYTES, _TILE_BYTES = 1024, 16384  # About twice what OpenJPEG 2.5 keeps of each.
_SRGB_OR_GREY_BOX = re.compile(b"colr\x01\0\0\0\0\0[\x10\x11]")


def check_codestream(data: bytes, width: int, height: int, bands: int = 3) -> Codestream:
    if not data.startswith(_START):
        data = _unbox(data)
    try:
        tiles = _check_size(data, width, height, bands)
        headers = _Headers(data)
        offset = body = headers.read_header(2, len(data))
        levels = headers.levels if data.startswith(_TILE_PART.to_bytes(2), offset) else None
        while (marker := struct.unpack_from(">H", data, offset)[0]) == _TILE_PART:
            (length,) = struct.unpack_from(">I", data, offset + 6)
            end = offset + length if length else max(offset + 12, len(data.rstrip(b"\0")) - 2)
            body = headers.read_header(offset + 12, end) + 2
            offset = end
    except struct.error:
        marker = levels = None
    if marker != _END or levels is None or headers.ends_in_lost_packets(body, offset):
        raise FormatError(f"its JPEG 2000 codestream is cut short; {RECOPY}")
    table_bytes = bands * headers.check_bulk(width, height, tiles)
    return Codestream(data, levels, tiles == 1, bands, table_bytes)


class _Headers:
    """Reads a codestream's headers for their packet lengths and coding styles.

    The styles decide how much memory OpenJPEG allocates before it reads a pixel.
    """

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.levels: int | None = None
        self._layers = 1
        self._most_levels = 0
        self._block_bits = self._precinct_bits = 30
        """The base-2 logarithm of the fewest pixels in a code block, and in a precinct."""
        self._lengths: dict[bytes, bytes] = {}
        """The PLT segments of the header last read, by their numbers."""
        self._packs_headers = False

    def read_header(self, offset: int, end: int) -> int:
        """Read the main header or a tile part's header, and return the offset at which it ends."""
        data = self._data
        self._lengths = {}
        while offset + 2 < end:
            marker, length = struct.unpack_from(">HH", data, offset)
            if marker in (_TILE_PART, _PACKETS):
                break
            if marker < 0xFF00:
                raise damaged("its JPEG 2000 header is broken")
            if marker == _CODING_STYLE:
                flags, _, layers, _, self.levels = struct.unpack_from(">BBHBB", data, offset + 4)
                self._layers = max(self._layers, layers)
                self._read_style(flags, offset + 9)
            elif marker == _BAND_STYLE:
                self._read_style(struct.unpack_from("B", data, offset + 5)[0], offset + 6)
            elif marker == _PACKET_LENGTHS:
                self._lengths[data[offset + 4 : offset + 5]] = data[
                    offset + 5 : offset + 2 + length
                ]
            elif marker in _PACKED_HEADERS:
                self._packs_headers = True
            offset += 2 + length
        return offset

    def ends_in_lost_packets(self, start: int, end: int) -> bool:
        """Whether zeros have taken the place of packets at the end of the last tile part.

        Zeros alone prove nothing: a packet that begins with one is empty, as most of a blank
        frame's are. But an empty packet is one byte long, so a longer one has been wiped.
        """
        if self._packs_headers or not self._data.endswith(b"\0\0", start, end):
            return False
        zeros = start + len(self._data[start:end].rstrip(b"\0"))
        offset, is_wiped = start, False
        for length in _packet_lengths(b"".join(part for _, part in sorted(self._lengths.items()))):
            is_wiped |= offset >= zeros and length > 1
            offset += length
        return is_wiped and offset == end  # Lengths that do not add up cannot be trusted.

    def _read_style(self, flags: int, offset: int) -> None:
        levels, across, down = struct.unpack_from("BBB", self._data, offset)
        sizes = struct.unpack_from(f"{levels + 1}B", self._data, offset + 5) if flags & 1 else ()
        self._most_levels = max(self._most_levels, levels)
        self._block_bits = min(self._block_bits, across + down + 4)
        # Each level has a quarter of the pixels of the one before, and a precinct cuts its blocks.
        for level, size in enumerate(reversed(sizes)):
            wide, high = size & 15, size >> 4
            block = min(across + 2, max(wide - 1, 0)) + min(down + 2, max(high - 1, 0))
            self._precinct_bits = min(self._precinct_bits, wide + high + 2 * level)
            self._block_bits = min(self._block_bits, block + 2 * level)

    def check_bulk(self, width: int, height: int, tiles: int) -> int:
        """Refuse a codestream that is too costly to decode, or return the size of its tables.

        The size is that of a decoder's tables for one band, in bytes. Every count is an upper
        bound.
        """
        precincts = (tiles + (width * height >> self._precinct_bits)) * (self._most_levels + 1)
        coarsest = width * height >> 2 * (self.levels or 0)  # Overviews are made from all of it.
        blocks, packets = width * height >> self._block_bits, precincts * self._layers
        for count, what, limit in (
            (coarsest, "pixels at its coarsest level", limits.FRAME_FREE_PIXELS),
            (blocks, "code blocks", limits.JPEG2000_BLOCKS),
            (packets, "packets", limits.JPEG2000_PACKETS),
        ):
            if count > limit:
                raise FormatError(
                    f"its JPEG 2000 codestream claims up to {count:,} {what}, and the limit is "
                    f"{limit:,}; check that it is ECRG"
                )
        # A precinct has three subbands, each with at least one block and tables of its own.
        return (blocks + 6 * precincts) * _BLOCK_BYTES + 8 * packets + tiles * _TILE_BYTES


def _packet_lengths(table: bytes) -> Iterator[int]:
    """The packet lengths in a PLT table.

    Each byte holds seven bits, and its top bit is set if more follow.
    """
    length = 0
    for byte in table:
        length = (length << 7 | byte & 0x7F) & 0xFFFFFFFF
        if byte < 0x80:
            yield length
            length = 0


def _unbox(data: bytes) -> bytes:
    """Strip the JP2 boxes from around a codestream.

    The standard asks for a bare codestream, but boxes that change no colour do no harm.
    """
    start = data.find(b"jp2c" + _START, 0, 4096)
    if start < 0 or not _SRGB_OR_GREY_BOX.search(data, 0, start) or b"pclr" in data[:start]:
        raise damaged("its pixels are not a JPEG 2000 codestream")
    return data[start + 4 :]


def _check_size(data: bytes, width: int, height: int, bands: int) -> int:
    *extent, tile_width, tile_height, tile_x, tile_y, count = struct.unpack_from(">8IH", data, 8)
    if extent != [width, height, 0, 0] or tile_x or tile_y or not (tile_width and tile_height):
        raise damaged("its JPEG 2000 codestream has another size than its NITF header")
    if count != bands or not data.startswith(b"\x07\x01\x01" * bands, 42):
        kind = "RGB" if bands == 3 else "grey"
        raise FormatError(f"its JPEG 2000 codestream is not 8-bit {kind}; check that it is a frame")
    tiles = -(-width // tile_width) * -(-height // tile_height)
    if tiles > limits.JPEG2000_TILES:
        raise damaged(f"its JPEG 2000 codestream claims {tiles:,} tiles")
    return int(tiles)
