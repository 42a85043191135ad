"""Finds a UDF volume's partitions and file set (ECMA-167 part 3; OSTA UDF 2.2)."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from rpffs.errors import FormatError, UnsupportedError
from rpffs.limits import MIB
from rpffs.media.base import Blob
from rpffs.media.discs.udf_records import (
    FILE_ENTRIES,
    Address,
    Partitions,
    Tag,
    address_at,
    checked,
    u16,
    u32,
)
from rpffs.media.extents import Extent, ExtentBlob, read_exactly

_MOST_DESCRIPTORS = 256
_MOST_PARTITIONS = 16
_MOST_TABLE_BYTES = 4 * MIB
_VAT_SEARCH_BYTES = 64 * MIB
_UNUSED = 0xFFFFFFF0
_VAT_150, _VAT_200 = 0, 248


class Volume(NamedTuple):
    partitions: Partitions
    root: Address
    rolled_back: bool
    """The newest table of a write-once disc was unreadable, and an older one is in use."""


def open_volume(blob: Blob, session: int) -> Volume:
    """Open a UDF volume, trying each anchor's main descriptors and then its reserve ones."""
    failure = None
    tried = set()
    for block_size, anchor in _anchors(blob, session):
        for length, start in struct.iter_unpack("<II", anchor[16:32]):
            if (block_size, start, length) not in tried:
                tried.add((block_size, start, length))
                try:
                    return _Opener(blob, block_size).open(start, length)
                except FormatError as error:
                    failure = failure or error
    raise failure or FormatError("none of its anchors can be read")


def _anchors(blob: Blob, session: int) -> Iterator[tuple[int, bytes]]:
    # The end comes last: inside a compressed archive it is the costliest place to read.
    for place in (256, 512, -1, -257):
        for block_size in (2048, 512, 1024, 4096):
            block = (session if place > 0 else blob.size) // block_size + place
            with suppress(FormatError):
                data = read_exactly(blob, block * block_size, block_size)
                yield block_size, checked(data, block, Tag.ANCHOR)


class _Opener:
    def __init__(self, blob: Blob, block_size: int) -> None:
        self._blob = blob
        self._block_size = block_size
        self._rolled_back = False

    def open(self, start: int, length: int) -> Volume:
        logical = None
        areas = {}
        # Of two descriptors for one thing, that with the higher sequence number prevails.
        for data in sorted(self._descriptors(start, length), key=lambda data: u32(data, 16)):
            if u16(data, 0) == Tag.LOGICAL_VOLUME:
                logical = data
            elif u16(data, 0) == Tag.PARTITION:
                areas[u16(data, 22)] = self._run(u32(data, 188), u32(data, 192))
        if logical is None or u32(logical, 212) != self._block_size:
            raise FormatError("its logical volume descriptor is missing or wrong")
        spaces = [self._space(entry, areas) for entry in _partition_maps(logical)]
        partitions = Partitions(self._blob, self._block_size, spaces)
        file_set = partitions.descriptor(address_at(logical, 248), Tag.FILE_SET)
        return Volume(partitions, address_at(file_set, 400), self._rolled_back)

    def _run(self, block: int, count: int) -> Extent:
        return Extent(block * self._block_size, count * self._block_size)

    def _descriptors(self, block: int, length: int) -> Iterator[bytes]:
        for _ in range(_MOST_DESCRIPTORS):
            if length < self._block_size:
                return
            data = read_exactly(self._blob, *self._run(block, 1))
            if not any(data[:16]) or u16(data, 0) == Tag.TERMINATOR:
                return
            if u16(data, 0) in (Tag.POINTER, Tag.PARTITION, Tag.LOGICAL_VOLUME):
                whole = self._blob.read(block * self._block_size, 16 + u16(data, 10))
                yield checked(max(data, whole, key=len), block, u16(data, 0))
            if u16(data, 0) == Tag.POINTER:
                length, block = u32(data, 20), u32(data, 24)
            else:
                length, block = length - self._block_size, block + 1

    def _space(self, entry: bytes, areas: dict[int, Extent]) -> ExtentBlob:
        """A partition's logical blocks, in order, as extents of the image."""
        area = areas.get(u16(entry, 4 if entry[0] == 1 else 38))
        if area is None:
            raise FormatError("a partition descriptor is missing")
        plain = ExtentBlob(self._blob, [area])
        if entry[0] == 1:
            return plain
        kind = entry[5:28].rstrip(b"\0").decode("latin-1")
        if kind == "*UDF Sparable Partition":
            return ExtentBlob(self._blob, self._spared(entry, area))
        if kind == "*UDF Virtual Partition":
            return ExtentBlob(self._blob, self._virtual(plain, area))
        what = "is UDF 2.50 or later" if "Metadata" in kind else f"has a '{kind}'"
        raise UnsupportedError(
            f"it {what}, and rpffs reads UDF only up to 2.01; "
            "mount it with the system's udf driver and use that folder"
        )

    def _spared(self, entry: bytes, area: Extent) -> list[Extent]:
        tables = []
        for copy in range(min(entry[42], 4)):
            block = u32(entry, 48 + 4 * copy)
            with suppress(FormatError):
                head = read_exactly(self._blob, block * self._block_size, 56)
                size = max(56 + 8 * u16(head, 48), 16 + u16(head, 10))
                table = checked(read_exactly(self._blob, block * self._block_size, size), block, 0)
                if table[17:35] == b"*UDF Sparing Table":
                    tables.append(table)
        if not tables:
            raise FormatError("none of its sparing tables can be read")
        table = max(tables, key=lambda table: u32(table, 52))
        extents = []
        done = 0
        for packet, spare in sorted(struct.iter_unpack("<II", table[56 : 56 + 8 * u16(table, 48)])):
            start = packet * self._block_size
            if packet < _UNUSED and done <= start < area.length:
                moved = self._run(spare, u16(entry, 40))
                extents += [Extent(area.offset + done, start - done), moved]
                done = start + moved.length
        return [*extents, Extent(area.offset + done, max(area.length - done, 0))]

    def _virtual(self, plain: ExtentBlob, area: Extent) -> list[Extent]:
        physical = Partitions(self._blob, self._block_size, [plain] * _MOST_PARTITIONS)
        for block, data in self._written_blocks_backwards(area):
            if u16(data, 0) in FILE_ENTRIES and data[27] in (_VAT_150, _VAT_200):
                with suppress(FormatError):
                    first = area.offset // self._block_size
                    return [self._run(first + each, 1) for each in _vat(physical, block)]
            self._rolled_back = True
        raise FormatError("its virtual allocation table is missing; copy the disc to its very end")

    def _written_blocks_backwards(self, area: Extent) -> Iterator[tuple[int, bytes]]:
        size = self._block_size
        end = min(self._blob.size - area.offset, area.length) // size * size
        for stop in range(end, max(end - _VAT_SEARCH_BYTES, 0), -16 * size):
            start = max(stop - 16 * size, 0)
            chunk = self._blob.read(area.offset + start, stop - start)
            for at in range(len(chunk) - size, -1, -size):
                data = chunk[at : at + size]
                if data != bytes(size) and u16(data, 0) != Tag.ANCHOR:
                    yield (start + at) // size, data


def _partition_maps(logical: bytes) -> Iterator[bytes]:
    if u32(logical, 268) > _MOST_PARTITIONS:
        raise FormatError(f"it claims {u32(logical, 268)} partitions")
    rest = logical[440:]
    for _ in range(u32(logical, 268)):
        if rest[:2] not in (b"\1\6", b"\2\x40") or len(rest) < rest[1]:
            raise FormatError("a partition map is damaged")
        yield rest[: rest[1]]
        rest = rest[rest[1] :]


def _vat(physical: Partitions, block: int) -> list[int]:
    """For each virtual block, the block of the real partition that holds it now."""
    entry = physical.entry(Address(0, block))
    table = physical.content(entry, _MOST_TABLE_BYTES)
    if entry.kind == _VAT_200 and len(table) >= 152:
        table = table[u16(table, 0) :]
    elif table[-35:-13] == b"*UDF Virtual Alloc Tbl":
        table = table[:-36]
    else:
        raise FormatError("it is no virtual allocation table")
    return [each for (each,) in struct.iter_unpack("<I", table[: len(table) // 4 * 4])]
