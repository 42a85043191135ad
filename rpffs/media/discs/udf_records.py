"""UDF's tagged descriptors and file entries (ECMA-167 part 4)."""

from binascii import crc_hqx
from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import IntEnum
from struct import unpack_from
from typing import NamedTuple

from rpffs.errors import FormatError
from rpffs.media.base import Blob
from rpffs.media.extents import HOLE, Extent, ExtentBlob
from rpffs.media.index import utc_ns


class Tag(IntEnum):
    ANCHOR = 2
    POINTER = 3
    PARTITION = 5
    LOGICAL_VOLUME = 6
    TERMINATOR = 8
    FILE_SET = 256
    FILE_IDENTIFIER = 257
    ALLOCATION_EXTENT = 258
    INDIRECT_ENTRY = 259
    FILE_ENTRY = 261
    EXTENDED_FILE_ENTRY = 266


FILE_ENTRIES = (Tag.FILE_ENTRY, Tag.EXTENDED_FILE_ENTRY)
_SHORT, _LONG, _EMBEDDED = 0, 1, 3
_RECORDED, _CONTINUATION = 0, 3
_WRITE_ONCE_STRATEGY = 4096


class Address(NamedTuple):
    partition: int
    block: int


class Entry(NamedTuple):
    """A file or folder. Its extents are offsets in the image."""

    kind: int
    size: int
    mtime_ns: int | None
    extents: list[Extent]


def u16(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2], "little")


def u32(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 4], "little")


def address_at(data: bytes, at: int) -> Address:
    """The address in the long allocation descriptor at offset `at`."""
    return Address(u16(data, at + 8), u32(data, at + 4))


def checked(data: bytes, block: int | None, *tags: int) -> bytes:
    """`data`, if it is a sound descriptor of one of these kinds that belongs at `block`."""
    if len(data) < 16 or u16(data, 0) not in tags or block not in (None, u32(data, 12)):
        raise FormatError("a UDF descriptor is missing")
    checksum = (sum(data[:16]) - data[4]) & 0xFF
    if checksum != data[4] or crc_hqx(data[16 : 16 + u16(data, 10)], 0) != u16(data, 8):
        raise FormatError("a UDF descriptor fails its checksum")
    return data


def _timestamp(data: bytes, at: int) -> int | None:
    zone, *fields, hundredths, ten_thousandths, millionths = unpack_from("<Hh8B", data, at)
    minutes_east = ((zone & 0xFFF) ^ 0x800) - 0x800
    whole = utc_ns(fields, minutes_east if zone >> 12 == 1 and abs(minutes_east) <= 1440 else 0)
    fraction = hundredths * 10_000 + ten_thousandths * 100 + millionths
    return None if whole is None else whole + 1000 * fraction


class Partitions:
    """Reads by logical address. For one thread, while the index is built."""

    def __init__(self, blob: Blob, block_size: int, spaces: Sequence[ExtentBlob]) -> None:
        self._blob = blob
        self._block_size = block_size
        self._spaces = spaces
        # Sound structures do not overlap, so together they are smaller than the image.
        self._allowance = 2 * blob.size

    def _spend(self, size: int) -> None:
        self._allowance -= size
        if self._allowance < 0:
            raise FormatError("its UDF structures overlap")

    def _locate(self, address: Address, length: int, skip: int = 0) -> list[Extent]:
        offset = address.block * self._block_size + skip
        if (
            address.partition >= len(self._spaces)
            or offset + length > self._spaces[address.partition].size
        ):
            raise FormatError("a UDF address lies outside its partition")
        extents = self._spaces[address.partition].locate(offset, length)
        self._spend(16 * (len(extents) - 1))
        return extents

    def descriptor(self, address: Address, *tags: int) -> bytes:
        block = ExtentBlob(self._blob, self._locate(address, self._block_size))
        return checked(block.read(0, block.size), address.block, *tags)

    def content(self, entry: Entry, most: int) -> bytes:
        if entry.size > min(most, self._blob.size):
            raise FormatError(f"a UDF table claims {entry.size:,} bytes")
        self._spend(entry.size)
        return ExtentBlob(self._blob, entry.extents).read(0, entry.size)

    def entry(self, address: Address) -> Entry:
        address, data = self._newest_entry(address)
        time_at, lengths_at = (84, 168) if u16(data, 0) == Tag.FILE_ENTRY else (92, 208)
        start = lengths_at + 8 + u32(data, lengths_at)
        length = u32(data, lengths_at + 4)
        if start + length > len(data):
            raise FormatError("a UDF file entry overruns its block")
        size = int.from_bytes(data[56:64], "little")
        form = data[34] & 7
        if form == _EMBEDDED:
            extents = self._locate(address, min(size, length), start) if size else []
        elif form in (_SHORT, _LONG):
            extents = list(self._extents(data[start : start + length], form, address, size))
        else:
            raise FormatError("it has extended allocation descriptors, which UDF forbids")
        if sum(extent.length for extent in extents) != size:
            raise FormatError("its extents are shorter than its size")
        return Entry(data[27], size, _timestamp(data, time_at), extents)

    def _newest_entry(self, address: Address) -> tuple[Address, bytes]:
        """The latest version of a file entry, with its address.

        On write-once media, the block after an entry may point to its successor.
        """
        seen = set()
        while address not in seen:
            seen.add(address)
            data = self.descriptor(address, *FILE_ENTRIES)
            pointer = b""
            if u16(data, 20) == _WRITE_ONCE_STRATEGY:
                with suppress(FormatError):
                    after = Address(address.partition, address.block + 1)
                    pointer = self.descriptor(after, Tag.INDIRECT_ENTRY)
            if not u32(pointer, 36):
                return address, data
            self._spend(self._block_size)
            address = address_at(pointer, 36)
        raise FormatError("its UDF entries form a loop")

    def _extents(self, table: bytes, form: int, home: Address, left: int) -> Iterator[Extent]:
        width = 8 if form == _SHORT else 16
        seen = set()
        at = 0
        while left and at + width <= len(table):
            state, length = divmod(u32(table, at), 1 << 30)
            address = address_at(table, at)
            if form == _SHORT:
                address = Address(home.partition, address.block)
            at += width
            if not length:
                return
            if state == _CONTINUATION:
                if address in seen:
                    raise FormatError("its UDF extents form a loop")
                seen.add(address)
                self._spend(self._block_size)
                data = self.descriptor(address, Tag.ALLOCATION_EXTENT)
                table, at = data[24 : 24 + u32(data, 20)], 0
                continue
            length = min(length, left)
            left -= length
            yield from (
                self._locate(address, length) if state == _RECORDED else [Extent(HOLE, length)]
            )
