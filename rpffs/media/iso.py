"""ISO 9660 with Joliet and Rock Ridge.

pycdlib decodes the records, but the walk is ours. `PyCdlib.open` reads every tree on the disc,
keeps them all, and refuses the image for one fault in any of them.
"""

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pycdlib.dr import DirectoryRecord
from pycdlib.headervd import PrimaryOrSupplementaryVD
from pycdlib.pycdlibexception import PyCdlibException

from rpffs.errors import FormatError
from rpffs.media.base import Blob
from rpffs.media.extents import Extent, read_exactly
from rpffs.media.index import Folder, Index, LimitError, Place, utc_ns

_SECTOR = 2048
_ASSOCIATED = 0x04
_CONTINUES = 0x80
_NAME_AT = 33
_MOST_CONTINUATIONS = 16
_MOST_EMPTY_SECTORS = 64
_ZISOFS = b"ZF\x10\x01"


@contextmanager
def _decoding(what: str) -> Iterator[None]:
    try:
        yield
    except (PyCdlibException, struct.error, ValueError, IndexError) as error:
        raise FormatError(f"{what} is damaged ({error})") from error


def has_rock_ridge(blob: Blob, descriptor: bytes) -> bool:
    (block_size,) = struct.unpack_from("<H", descriptor, 128)
    (root,) = struct.unpack_from("<I", descriptor, 158)
    return b"SP\x07\x01\xbe\xef" in blob.read(root * block_size, 64)


def read_iso(blob: Blob, descriptor: bytes) -> Index:
    """The tree of a primary volume descriptor, or of Joliet's supplementary one."""
    return _Tree(blob, descriptor).read()


class _Tree:
    def __init__(self, blob: Blob, descriptor: bytes) -> None:
        self._blob = blob
        self._index = Index(blob)
        self._joliet = descriptor[0] == 2
        self._rock_ridge = not self._joliet and has_rock_ridge(blob, descriptor)
        self._xa = descriptor[1024:1032] == b"CD-XA001"
        (self._volume_blocks,) = struct.unpack_from("<I", descriptor, 80)
        (self._block_size,) = struct.unpack_from("<H", descriptor, 128)
        if self._block_size not in (512, 1024, 2048):
            raise FormatError(f"its ISO 9660 block size is {self._block_size}")
        # Left unparsed: records take only its encoding, and its other fields are often wrong.
        self._volume = PrimaryOrSupplementaryVD(descriptor[0])
        self._volume.encoding = "utf-8"
        self._root = DirectoryRecord()
        with _decoding("the root folder's record"):
            self._root.parse(self._volume, descriptor[156:190], None)
        self._sectors_seen: set[int] = set()

    def read(self) -> Index:
        if self._volume_blocks * self._block_size > self._blob.size:
            self._index.cut_short(faults=0)  # Each file that is lost will count.
        self._walk(self._root, self._index.root)
        return self._index

    def _walk(self, directory: DirectoryRecord, folder: Folder) -> bool:
        """True if it held only the folders that Rock Ridge moves here from deep in the tree."""
        folder.set_time(_mtime(directory))
        extents: list[Extent] = []
        unfinished = b""
        relocated = False
        for record, raw in self._records(directory, folder):
            if extents and record.file_ident != unfinished:
                self._index.damaged(folder.path, "a file's last extent is missing; it is left out")
                extents = []
            name, ridge = self._name(record), record.rock_ridge
            if ridge and ridge.relocated_record():
                relocated = True
            elif ridge and ridge.is_symlink():
                self._index.skip(f"{folder.path}/{name}", "a symbolic link")
            elif record.file_flags & _ASSOCIATED:
                self._index.skip(f"{folder.path}/{name}", "an associated file (a resource fork)")
            elif record.isdir or (ridge and ridge.child_link_record_exists()):
                if self._walk(record, self._index.add_folder(folder, name)):
                    folder.folders.pop(name, None)
            else:
                block = record.extent_location() + record.xattr_len
                extents.append(Extent(block * self._block_size, record.data_length))
                unfinished = record.file_ident
                if not record.file_flags & _CONTINUES:
                    size = sum(extent.length for extent in extents)
                    place = self._place(record, raw, extents)
                    self._index.add_file(folder, name, size, _mtime(record), place)
                    extents = []
        if extents:
            self._index.damaged(folder.path, "a file's last extent is missing; it is left out")
        return relocated and not folder.files and not folder.folders

    def _place(self, record: DirectoryRecord, raw: bytes, extents: list[Extent]) -> Place:
        if record.interleave_gap_size:
            return "it is stored interleaved, which rpffs does not read; copy it from the disc"
        if _ZISOFS in raw[_NAME_AT + record.len_fi :]:
            return "it is compressed with zisofs, which rpffs does not read; copy it from the disc"
        return self._index.place_of(extents)

    def _name(self, record: DirectoryRecord) -> str:
        if self._joliet:
            return record.file_ident.decode("utf-16-be", "replace")
        return os.fsdecode(record.rock_ridge.name() if record.rock_ridge else record.file_ident)

    def _records(
        self, directory: DirectoryRecord, folder: Folder
    ) -> Iterator[tuple[DirectoryRecord, bytes]]:
        """Those that can be read, less `.` and `..`."""
        try:
            for raw in self._raw_records(directory, folder):
                try:
                    record = self._decode(raw, directory, folder)
                except FormatError as error:
                    self._index.damaged(folder.path, f"{error.cause}; a member is left out")
                    continue
                if record.file_ident not in (b"\0", b"\1"):
                    yield record, raw
                elif directory.is_root and not directory.children:
                    directory.children.append(record)  # pycdlib looks here for Rock Ridge's SP.
        except LimitError:
            raise
        except FormatError as error:
            if directory.is_root and not directory.children:
                raise FormatError(f"its root folder cannot be read: {error.cause}") from error
            self._index.damaged(folder.path, f"this folder cannot be read in full: {error.cause}")

    def _raw_records(self, directory: DirectoryRecord, folder: Folder) -> Iterator[bytes]:
        ridge = directory.rock_ridge
        if ridge and ridge.child_link_record_exists():
            start = ridge.child_link_extent() * self._block_size
            size = int.from_bytes(read_exactly(self._blob, start + 10, 4), "little")
        else:
            start = (directory.extent_location() + directory.xattr_len) * self._block_size
            size = directory.data_length
        empty = 0
        for offset in range(start, start + max(size, 1), _SECTOR):
            if offset in self._sectors_seen:
                raise FormatError("it leads back to another folder")
            self._sectors_seen.add(offset)
            sector = read_exactly(self._blob, offset, min(_SECTOR, start + size - offset))
            if offset == start and sector[32:34] != b"\1\0":
                raise FormatError("no folder is stored where its record points")
            empty += not sector[0]
            if empty > _MOST_EMPTY_SECTORS:
                break
            at = 0
            while at < len(sector) and sector[at]:
                raw = sector[at : at + sector[at]]
                if len(raw) < sector[at] or len(raw) <= _NAME_AT or len(raw) < _NAME_AT + raw[32]:
                    raise FormatError("one of its records has a wrong length")
                yield raw
                at += len(raw)
            if sector[at:].strip(b"\0"):
                raise FormatError("one of its records has no length")
        if empty:
            self._index.faults += 1
            message = "part of this folder is blank, so members may be missing"
            self._index.notice(folder.path, "container-damaged", message)

    def _decode(self, raw: bytes, parent: DirectoryRecord, folder: Folder) -> DirectoryRecord:
        if raw[10:14] != raw[17:13:-1] and raw[32:34] not in (b"\1\0", b"\1\1"):
            self._index.faults += 1  # Some writers get the big-endian size wrong: only a doubt.
        if self._rock_ridge:
            with suppress(FormatError):
                return self._decode_rock_ridge(raw, parent)
        record = DirectoryRecord()
        with _decoding("a record"):
            record.parse(self._volume, raw[: _NAME_AT + raw[32]], parent)
        if self._rock_ridge and _ZISOFS not in raw:
            self._index.faults += 1
            message = "some Rock Ridge names cannot be read, so ISO 9660 names stand for them"
            self._index.notice(folder.path, "member-renamed", message)
        return record

    def _decode_rock_ridge(self, raw: bytes, parent: DirectoryRecord) -> DirectoryRecord:
        record = DirectoryRecord()
        with _decoding("a Rock Ridge record"):
            record.parse(self._volume, raw, parent, self._xa)
            ridge = record.rock_ridge
            if ridge is None or record.file_ident in (b"\0", b"\1"):
                return record
            more = ridge.dr_entries.ce_record
            for _ in range(_MOST_CONTINUATIONS):
                if more is None:
                    return record
                offset = more.bl_cont_area * self._block_size + more.offset_cont_area
                area = read_exactly(self._blob, offset, min(more.len_cont_area, _SECTOR))
                ridge.parse(area, False, ridge.bytes_to_skip, True, record.file_ident)
                assert ridge.ce_entries is not None
                more, ridge.ce_entries.ce_record = ridge.ce_entries.ce_record, None
        raise FormatError("a Rock Ridge record never ends")


def _mtime(record: DirectoryRecord) -> int | None:
    date = record.date
    year = 1900 + date.years_since_1900
    fields = (year, date.month, date.day_of_month, date.hour, date.minute, date.second)
    return utc_ns(fields, 15 * date.gmtoffset if -48 <= date.gmtoffset <= 56 else 0)
