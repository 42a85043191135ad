"""A web tile as a PNG. Its deflate blocks are uncompressed, so its size is
known without drawing."""

import struct
import zlib
from collections.abc import Callable, Hashable, Mapping

import numpy as np

from rpffs.common.text import printable_ascii
from rpffs.raster.base import Pixels
from rpffs.raster.cache import BlockCache
from rpffs.raster.tiles import TILE
from rpffs.views.base import Chunk, ChunkedView

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_RGBA = 6
_ROW_BYTES = 1 + 4 * TILE  # Each row begins with the number of its filter.
_ZLIB_HEADER = b"\x78\x01"
_BLOCK_HEAD = struct.Struct("<?HH")
_BLOCK_STARTS = range(0, TILE * _ROW_BYTES, 0xFFFF)
_STREAM_BYTES = len(_ZLIB_HEADER) + len(_BLOCK_STARTS) * _BLOCK_HEAD.size + TILE * _ROW_BYTES + 4
_FILTER_SUB = 1
_EFFORT = 4


def png_size(tags: Mapping[str, str]) -> int:
    return len(_file(tags, b"")) + _STREAM_BYTES


class PngView(ChunkedView):
    def __init__(
        self, draw: Callable[[], Pixels], tags: Mapping[str, str], cache: BlockCache, key: Hashable
    ) -> None:
        """`draw` gives RGBA, or grey and alpha."""
        super().__init__(png_size(tags), cache, key)
        self._draw = draw
        self._tags = tags

    def chunk_start(self, offset: int) -> int:
        return 0

    def make_chunk(self, start: int) -> Chunk:
        return np.frombuffer(_file(self._tags, _stored(self._rows().reshape(-1).data)), np.uint8)

    def compressed(self) -> bytes:
        """The same PNG with real compression, so its size cannot be known in advance."""
        rows = self._rows()
        rows[:, 0] = _FILTER_SUB
        rows[:, 5:] -= rows[:, 1:-4].copy()
        return _file(self._tags, zlib.compress(rows.data, _EFFORT))

    def _rows(self) -> Chunk:
        pixels = self._draw()
        if pixels.shape[2] == 2:  # Tablets know RGBA best.
            pixels = pixels.take([0, 0, 0, 1], axis=2)
        rows = np.zeros((TILE, _ROW_BYTES), np.uint8)
        rows[:, 1:] = pixels.reshape(TILE, -1)
        return rows


def _stored(rows: memoryview) -> bytes:
    """Wrap the rows in a zlib stream of uncompressed blocks. zlib itself is not used, because the
    length of its blocks differs between versions."""
    parts: list[bytes | memoryview] = [_ZLIB_HEADER]
    for start in _BLOCK_STARTS:
        block = rows[start : start + _BLOCK_STARTS.step]
        parts += [
            _BLOCK_HEAD.pack(start == _BLOCK_STARTS[-1], len(block), len(block) ^ 0xFFFF),
            block,
        ]
    return b"".join([*parts, zlib.adler32(rows).to_bytes(4)])


def _file(tags: Mapping[str, str], stream: bytes) -> bytes:
    texts = (f"{name}\0{printable_ascii(text)}".encode() for name, text in tags.items())
    return b"".join([
        _SIGNATURE,
        _chunk(b"IHDR", struct.pack(">IIBB3x", TILE, TILE, 8, _RGBA)),
        *(_chunk(b"tEXt", text) for text in texts),
        _chunk(b"IDAT", stream),
        _chunk(b"IEND", b""),
    ])  # fmt: skip


def _chunk(kind: bytes, data: bytes) -> bytes:
    return len(data).to_bytes(4) + kind + data + zlib.crc32(data, zlib.crc32(kind)).to_bytes(4)
