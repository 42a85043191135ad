"""Finds the blocks of bzip2 and xz files, so that unpacking can start at any of them."""

import zlib
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from itertools import chain
from types import ModuleType
from typing import NamedTuple

from rpffs.errors import FormatError, UnsupportedError
from rpffs.limits import KIB, MIB
from rpffs.media.base import Blob
from rpffs.media.compression.cursors import Block, BlockCursor, Codec, damaged
from rpffs.media.extents import read_exactly

XZ_MAGIC = b"\xfd7zXZ\0"
_CHUNK = 64 * KIB
_XZ_MEMORY = 256 * MIB
_MOST_XZ_BLOCKS = 100_000

_BZIP2_BLOCK = 0x314159265359
_BZIP2_END = 0x177245385090
_MARK_BITS = 48
_MOST_BZIP2_BLOCK_BYTES = 3 * MIB
# A mark may start at any bit. These are the five whole bytes that it covers at each shift.
_BZIP2_PATTERNS = [
    (shift, (mark << 8 - shift).to_bytes(7)[1:6])
    for mark in (_BZIP2_BLOCK, _BZIP2_END)
    for shift in range(8)
]


def _optional(module: str, tool: str) -> ModuleType:
    try:
        return import_module(module)
    except ModuleNotFoundError:
        raise UnsupportedError(
            f"it is packed with {tool}, and this Python was built without {module}; "
            f"unpack it with {tool}, or use another Python"
        ) from None


def bzip2_cursor(packed: Blob) -> BlockCursor:
    decoder = _optional("bz2", "bzip2").BZ2Decompressor
    return BlockCursor(Codec(partial(_bzip2_block, packed), decoder, 5 * MIB, OSError))


def _bits(packed: Blob, start: int, count: int) -> int:
    length = (start % 8 + count + 7) // 8
    value = int.from_bytes(packed.read(start // 8, length).ljust(length, b"\0"))
    return value >> (-(start + count) % 8) & (1 << count) - 1


def _bzip2_block(packed: Blob, bit: int) -> Block | None:
    """The block at or after `bit`, made into a stream of its own."""
    while True:
        if bit % 8 == 0 and packed.read(bit // 8, 3) == b"BZh":
            bit += 32
        if _bits(packed, bit, _MARK_BITS) != _BZIP2_END:
            break
        bit = (bit + _MARK_BITS + 32 + 7) // 8 * 8
        if packed.read(bit // 8, 3) != b"BZh":
            return None
    end = _next_bzip2_mark(packed, bit + _MARK_BITS)
    if end is None:
        return None  # Cut short. The blocks before this one have passed their own CRCs.
    crc = _bits(packed, bit + _MARK_BITS, 32)  # A one-block stream has the CRC of its block.
    stream = (_bits(packed, bit, end - bit) << _MARK_BITS | _BZIP2_END) << 32 | crc
    count = end - bit + _MARK_BITS + 32
    return Block(iter([b"BZh9" + (stream << -count % 8).to_bytes((count + 7) // 8)]), end)


def _next_bzip2_mark(packed: Blob, bit: int) -> int | None:
    for start in range(bit // 8, bit // 8 + _MOST_BZIP2_BLOCK_BYTES, _CHUNK):
        window = packed.read(start, _CHUNK + 6)
        if not window:
            return None
        marks = [
            found
            for shift, pattern in _BZIP2_PATTERNS
            for at in _occurrences(window, pattern)
            if (found := (start + at - 1) * 8 + shift) >= bit
            and _bits(packed, found, _MARK_BITS) in (_BZIP2_BLOCK, _BZIP2_END)
        ]
        if marks:
            return min(marks)
    raise damaged("a block has no end")


def _occurrences(window: bytes, pattern: bytes) -> Iterator[int]:
    at = 0
    while (at := window.find(pattern, at + 1)) > 0:
        yield at


class _XzBlock(NamedTuple):
    header: bytes
    start: int
    end: int
    size: int | None


def xz_cursor(packed: Blob) -> BlockCursor:
    lzma = _optional("lzma", "xz")
    try:
        blocks = _xz_blocks(packed)
    except FormatError:  # Its start can still show that it is a tar.
        blocks = [_XzBlock(b"", 0, packed.size, None)]

    def block_at(number: int) -> Block | None:
        if number == len(blocks):
            return None
        header, start, end, size = blocks[number]
        chunks = (packed.read(at, min(_CHUNK, end - at)) for at in range(start, end, _CHUNK))
        return Block(chain([header], chunks), number + 1, size)

    decoder = partial(lzma.LZMADecompressor, lzma.FORMAT_XZ, _XZ_MEMORY)
    return BlockCursor(Codec(block_at, decoder, 9 * MIB, lzma.LZMAError))


def _xz_blocks(packed: Blob) -> list[_XzBlock]:
    """The blocks of an xz file, in order, from the index that ends each of its streams."""
    blocks: list[_XzBlock] = []
    end = packed.size
    while end:
        tail = read_exactly(packed, max(end - _CHUNK, 0), min(end, _CHUNK))
        end -= len(tail) - len(tail.rstrip(b"\0"))
        footer = read_exactly(packed, end - 12, 12)
        index_size = 4 * (int.from_bytes(footer[4:8], "little") + 1)
        if footer[10:] != b"YZ" or index_size > MIB or len(blocks) > _MOST_XZ_BLOCKS:
            raise damaged("it has no usable index")
        end -= 12 + index_size
        index = read_exactly(packed, end, index_size)
        if zlib.crc32(index[:-4]) != int.from_bytes(index[-4:], "little"):
            raise damaged("its index fails its CRC")
        count, *numbers = [*_variable_integers(index[1:-4]), 0]
        stored = [(size + 3) // 4 * 4 for size in numbers[0 : 2 * count : 2]]
        header = read_exactly(packed, end - sum(stored) - 12, 12)
        if not header.startswith(XZ_MAGIC) or len(numbers) < 2 * count:
            raise damaged("its index is wrong")
        for length, size in reversed(list(zip(stored, numbers[1::2], strict=False))):
            blocks.append(_XzBlock(header, end - length, end, size))
            end -= length
        end -= 12
    return blocks[::-1]


def _variable_integers(data: bytes) -> Iterator[int]:
    value = shift = 0
    for byte in data:
        value |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80 or shift >= 63:
            yield value
            value = shift = 0
