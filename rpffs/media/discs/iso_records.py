"""ISO 9660 directory records and their Rock Ridge entries, decoded by pycdlib."""

import os
import struct
from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

from pycdlib.dr import DirectoryRecord
from pycdlib.headervd import PrimaryOrSupplementaryVD
from pycdlib.pycdlibexception import PyCdlibException
from pycdlib.rockridge import RRCERecord, RRCLRecord, RRNMRecord

from rpffs.errors import FormatError
from rpffs.media.base import Blob
from rpffs.media.extents import Extent, read_exactly
from rpffs.media.index import utc_ns

SECTOR = 2048
NAME_AT = 33
_ASSOCIATED, _CONTINUES = 0x04, 0x80
_DESCRIBED_BY_ATTRIBUTES = 0x18
_MOST_CONTINUATIONS = 16
_UNDECODABLE = (PyCdlibException, struct.error, ValueError, IndexError)


class Kind(Enum):
    FILE = "a file"
    FOLDER = "a folder"
    RELOCATED = "a folder that belongs elsewhere"
    LINK = "a symbolic link"
    ASSOCIATED = "an associated file (a resource fork)"


class IsoRecord(NamedTuple):
    identifier: bytes
    name: str
    kind: Kind
    extent: Extent
    mtime_ns: int | None
    continues: bool
    unsupported: str = ""
    doubt: str = ""


def rock_ridge_skip(blob: Blob, descriptor: bytes) -> int | None:
    """How many bytes of each record's system use area precede Rock Ridge; None if it is absent."""
    (block_size,) = struct.unpack_from("<H", descriptor, 128)
    (root,) = struct.unpack_from("<I", descriptor, 158)
    area = blob.read(root * block_size + NAME_AT + 1, 32)
    at = area.find(b"SP\x07\x01\xbe\xef", 0, len(area) - 1)
    return None if at < 0 else max(at, area[at + 6])


class Decoder:
    def __init__(self, blob: Blob, descriptor: bytes) -> None:
        (blocks,) = struct.unpack_from("<I", descriptor, 80)
        (self._block_size,) = struct.unpack_from("<H", descriptor, 128)
        if self._block_size not in (512, 1024, 2048):
            raise FormatError(f"its block size is {self._block_size}")
        self.volume_size = blocks * self._block_size
        self._blob = blob
        self._joliet = descriptor[0] == 2
        self._skip = None if self._joliet else rock_ridge_skip(blob, descriptor)
        # Left unparsed: records take only its encoding, and its other fields are often wrong.
        self._volume = PrimaryOrSupplementaryVD(descriptor[0])
        self._volume.encoding = "utf-8"
        self._any_parent = DirectoryRecord()
        self.root = self._plain(descriptor[156:190])

    def decode(self, raw: bytes) -> IsoRecord:
        record = self._plain(raw)
        if self._skip is None:
            return record
        try:
            return self._extended(record, raw[NAME_AT + (raw[32] | 1) + self._skip :])
        except (*_UNDECODABLE, FormatError):
            return record._replace(doubt="ISO 9660 names stand for damaged Rock Ridge names")

    def _plain(self, raw: bytes) -> IsoRecord:
        parsed = DirectoryRecord()
        try:
            parsed.parse(self._volume, _essentials(raw), self._any_parent)
        except _UNDECODABLE as error:
            raise FormatError(f"a record is damaged ({error})") from error
        identifier = parsed.file_ident
        kind = Kind.FOLDER if parsed.isdir else Kind.FILE
        block = parsed.extent_location() + parsed.xattr_len
        return IsoRecord(
            identifier,
            identifier.decode("utf-16-be", "replace") if self._joliet else os.fsdecode(identifier),
            Kind.ASSOCIATED if parsed.file_flags & _ASSOCIATED else kind,
            Extent(block * self._block_size, parsed.data_length),
            _mtime(parsed),
            bool(parsed.file_flags & _CONTINUES),
            "interleaved" if parsed.interleave_gap_size else "",
            "" if raw[10:14] == raw[17:13:-1] else "a record's two copies of its size disagree",
        )

    def _extended(self, record: IsoRecord, area: bytes) -> IsoRecord:
        name = b""
        for entry in self._entries(area):
            match entry[:2]:
                case b"NM":
                    part = RRNMRecord()
                    part.parse(entry)
                    name += part.posix_name
                case b"SL":
                    record = record._replace(kind=Kind.LINK)
                case b"RE":
                    record = record._replace(kind=Kind.RELOCATED)
                case b"ZF":
                    record = record._replace(unsupported="compressed with zisofs")
                case b"CL":
                    link = RRCLRecord()
                    link.parse(entry)
                    start = link.child_log_block_num * self._block_size
                    size = int.from_bytes(read_exactly(self._blob, start + 10, 4), "little")
                    record = record._replace(kind=Kind.FOLDER, extent=Extent(start, size))
        return record._replace(name=os.fsdecode(name)) if name else record

    def _entries(self, area: bytes) -> Iterator[bytes]:
        """The entries of a system use area, and of its continuation areas.

        They are split here, since pycdlib refuses an area that holds any entry unknown to it.
        """
        for _ in range(_MOST_CONTINUATIONS):
            more = None
            at = 0
            while at + 4 <= len(area) and area[at + 2] >= 4 and area[at : at + 2] != b"ST":
                entry = area[at : at + area[at + 2]]
                at += len(entry)
                if entry.startswith(b"CE"):
                    more = RRCERecord()
                    more.parse(entry)
                yield entry
            if more is None:
                return
            offset = more.bl_cont_area * self._block_size + more.offset_cont_area
            area = read_exactly(self._blob, offset, min(more.len_cont_area, SECTOR))
        raise FormatError("a Rock Ridge record never ends")


def _essentials(raw: bytes) -> bytes:
    """A record without the fields that rpffs does not use and that pycdlib might reject."""
    record = bytearray(raw[: NAME_AT + raw[32]])
    record[25] &= ~_DESCRIBED_BY_ATTRIBUTES  # A record format or permissions.
    record[28:32] = bytes(4)  # The two copies of the volume's number in its set.
    return bytes(record)


def _mtime(record: DirectoryRecord) -> int | None:
    date = record.date
    year = 1900 + date.years_since_1900
    fields = (year, date.month, date.day_of_month, date.hour, date.minute, date.second)
    return utc_ns(fields, 15 * date.gmtoffset if -48 <= date.gmtoffset <= 56 else 0)
