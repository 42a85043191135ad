"""The index of a zip archive (PKWARE's APPNOTE 6.3).

`zipfile` is not used: it refuses a whole archive for one bad name or a lost directory, and has
built an object for every member before their number can be checked.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from stat import S_ISLNK
from typing import NamedTuple

from rpffs.errors import FormatError
from rpffs.limits import KIB
from rpffs.media.archives.parts import ZipDisks, incomplete
from rpffs.media.archives.zip_members import CURSORS, LOCAL, SIZES_FOLLOW, STORED, Archive, Member
from rpffs.media.base import Blob
from rpffs.media.extents import Buffered, Joined, read_exactly
from rpffs.media.index import SECOND, Index, Place, check_entries, utc_ns

_CENTRAL = struct.Struct("<4sBBHHHHHIIIHHHHHII")
_END = struct.Struct("<4sHHHHIIH")
_END_64 = struct.Struct("<4s12xII8xQQQ")
_LOCATOR_SIZE = 20
_ENCRYPTED, _UTF8 = 0x1, 0x800
_IN_ZIP64_FIELD = 0xFFFFFFFF
_ZIP64, _NTFS_TIMES, _UNIX_TIME, _UNICODE_PATH = 0x1, 0xA, 0x5455, 0x7075
_UNIX = 3
_FOLDERS_GLANCED_AT = 64
_METHODS = {12: "bzip2", 14: "LZMA", 93: "Zstandard", 95: "xz", 98: "PPMd"}
_NTFS_EPOCH = 11_644_473_600 * SECOND


class _Header(NamedTuple):
    name: bytes
    fields: dict[int, bytes]
    flags: int
    method: int
    time: int
    date: int
    crc: int
    size: int
    packed: int
    offset: int
    is_link: bool = False


class _End(NamedTuple):
    at: int
    disk: int
    first_disk: int
    members: int
    size: int
    offset: int


class _Directory(NamedTuple):
    start: int
    end: int
    members: int
    disk_starts: list[int]


def is_zip(blob: Blob) -> bool:
    return blob.read(0, 4) in (b"PK\3\4", b"PK\5\6", b"PK\7\x08")


def ends_as_zip(blob: Blob) -> bool:
    """Whether the blob ends as a zip does, like a self-extractor or a split zip's last part."""
    return any(
        blob.read(end.at - end.size, 4) == b"PK\1\2"
        if end.size <= end.at
        else end.first_disk < end.disk
        for end in _end_records(blob)
    )


def is_whole_zip(blob: Blob) -> bool:
    """Whether the blob is a complete zip, with its directory at the offset that it states.

    The last piece of a split zip fails this test.
    """
    return is_zip(blob) and any(end.offset + end.size == end.at for end in _end_records(blob))


def starts_readable(blob: Blob) -> bool:
    """Whether the zip's first file is unencrypted, and packed by a method that rpffs reads."""
    at = 4 if blob.read(0, 4) == b"PK\7\x08" else 0
    for _ in range(_FOLDERS_GLANCED_AT):
        fixed = blob.read(at, LOCAL.size)
        if len(fixed) < LOCAL.size or not fixed.startswith(b"PK\3\4"):
            break
        _, flags, method, _, _, _, packed, size, *lengths = LOCAL.unpack(fixed)
        if size or flags & SIZES_FOLLOW:
            return not flags & _ENCRYPTED and (method == STORED or method in CURSORS)
        at += LOCAL.size + sum(lengths) + packed
    return False


def read_zip(blob: Blob) -> Index:
    blob, directory = _find_directory(blob)
    index = Index(blob)
    archive = Archive(blob)
    for header in _central(index, directory) if directory else _salvage(index):
        path = _name(header).replace("\\", "/")
        names = index.split_path(path)
        if path.endswith("/") or not names:
            index.count_entry()
            index.add_folders(names).set_time(_mtime(header))
        elif header.is_link:
            index.skip("/" + "/".join(names), "a symbolic link")
        else:
            place = _place(index, archive, header, "/" + "/".join(names))
            folder = index.add_folders(names[:-1])
            index.add_file(folder, names[-1], header.size, _mtime(header), place)
    if index.faults and not index.places:
        raise FormatError("this zip archive is damaged or cut short; copy it again")
    return index


def _place(index: Index, archive: Archive, header: _Header, path: str) -> Place:
    if header.flags & _ENCRYPTED:
        return index.unsupported(path, "encrypted")
    if header.method != STORED and header.method not in CURSORS:
        method = _METHODS.get(header.method, f"zip method {header.method}")
        return index.unsupported(path, f"packed with {method}")
    return Member(archive, header.offset, header.packed, header.size, header.crc)


def _end_records(blob: Blob) -> Iterator[_End]:
    """The candidate end-of-directory records, last first.

    Some may be false, and belong to a stored member or to a comment.
    """
    start = max(blob.size - 65 * KIB, 0)
    tail = blob.read(start, blob.size - start)
    at = len(tail) - _END.size + 4
    while at > 0 and (at := tail.rfind(b"PK\5\6", 0, at)) >= 0:
        _, disk, first_disk, _, count, size, offset, _ = _END.unpack_from(tail, at)
        end = start + at
        locator = blob.read(max(end - _LOCATOR_SIZE, 0), _LOCATOR_SIZE)
        if locator.startswith(b"PK\6\7"):
            # A stub or an earlier part moves it from where it is said to be.
            stated = int.from_bytes(locator[8:16], "little")
            for end in (start + at - _LOCATOR_SIZE - _END_64.size, stated):
                record = blob.read(end, _END_64.size) if 0 <= end < blob.size else b""
                if len(record) == _END_64.size and record.startswith(b"PK\6\6"):
                    _, disk, first_disk, count, size, offset = _END_64.unpack(record)
                    yield _End(end, disk, first_disk, count, size, offset)
                    break
        else:
            yield _End(end, disk, first_disk, count, size, offset)


def _find_directory(blob: Blob) -> tuple[Blob, _Directory | None]:
    """The archive and its central directory, or None for the directory if that is lost.

    Files that are only named like parts of the archive are left out of the returned blob.
    """
    parts = list(blob.blobs) if isinstance(blob, ZipDisks) else [blob]
    has_stub = not is_zip(parts[-1])
    for end in _end_records(blob):
        if end.disk >= len(parts):
            if has_stub or end.offset + end.size == end.at:
                raise incomplete(f".z{len(parts):02}")
            continue
        archive = Joined([*parts[: end.disk], parts[-1]])
        if end.first_disk > end.disk:
            continue
        stop = end.at - (blob.size - archive.size)
        stub = stop - end.size - end.offset - archive.starts[end.first_disk]
        if stub == 0 or (has_stub and stub > 0 and not end.disk):
            check_entries(end.members)
            starts = [start + stub for start in archive.starts[:-1]]
            directory = _Directory(stop - end.size, stop, end.members, starts)
            return archive if end.disk else parts[-1], directory
    return blob, None


def _central(index: Index, directory: _Directory) -> Iterator[_Header]:
    at, end, count, disk_starts = directory
    blob = Buffered(index.blob, 256 * KIB)
    while at + _CENTRAL.size <= end:
        fixed = _CENTRAL.unpack(read_exactly(blob, at, _CENTRAL.size))
        magic, _, system, _, flags, method, time, date, crc, packed, size = fixed[:11]
        name_size, extra_size, comment_size, disk, _, attributes, offset = fixed[11:]
        following = at + _CENTRAL.size + name_size + extra_size + comment_size
        if magic != b"PK\1\2" or following > end:
            break
        rest = blob.read(at + _CENTRAL.size, name_size + extra_size)
        fields = _fields(rest[name_size:])
        size, packed, offset = _widened(fields, size, packed, offset)
        offset += disk_starts[min(disk, len(disk_starts) - 1)]
        is_link = system == _UNIX and S_ISLNK(attributes >> 16)
        name = rest[:name_size]
        yield _Header(name, fields, flags, method, time, date, crc, size, packed, offset, is_link)
        at = following
        count -= 1
    if count > 0 or at < end:
        index.damaged("", "its directory is damaged, and the members after that are left out")


def _salvage(index: Index) -> Iterator[_Header]:
    """The members of a zip whose directory is lost, found by walking their local headers."""
    index.cut_short()
    blob = index.blob
    at = 4 if blob.read(0, 4) == b"PK\7\x08" else 0
    while len(fixed := blob.read(at, LOCAL.size)) == LOCAL.size:
        magic, flags, method, time, date, crc, packed, size, *lengths = LOCAL.unpack(fixed)
        rest = blob.read(at + LOCAL.size, sum(lengths))
        if magic != b"PK\3\4" or flags & SIZES_FOLLOW or len(rest) < sum(lengths):
            return
        fields = _fields(rest[lengths[0] :])
        size, packed = _widened(fields, size, packed)
        yield _Header(rest[: lengths[0]], fields, flags, method, time, date, crc, size, packed, at)
        at = min(at + LOCAL.size + len(rest) + packed, blob.size)


def _fields(extra: bytes) -> dict[int, bytes]:
    fields = {}
    at = 0
    while at + 4 <= len(extra):
        kind, size = struct.unpack_from("<HH", extra, at)
        fields[kind] = extra[at + 4 : at + 4 + size]
        at += 4 + size
    return fields


def _widened(fields: dict[int, bytes], *values: int) -> tuple[int, ...]:
    """`values`, with each one that overflowed 32 bits taken from the zip64 field.

    That field holds, in order, only the values that did not fit.
    """
    if _ZIP64 not in fields:
        return values
    field = fields[_ZIP64]
    wide = (int.from_bytes(field[at : at + 8], "little") for at in range(0, len(field), 8))
    return tuple(next(wide, value) if value == _IN_ZIP64_FIELD else value for value in values)


def _name(header: _Header) -> str:
    unicode = header.fields.get(_UNICODE_PATH)
    if unicode and unicode[1:5] == zlib.crc32(header.name).to_bytes(4, "little"):
        return os.fsdecode(unicode[5:])
    with suppress(UnicodeDecodeError):  # Unix programs write UTF-8 without saying so.
        return header.name.decode()
    return os.fsdecode(header.name) if header.flags & _UTF8 else header.name.decode("cp437")


def _mtime(header: _Header) -> int | None:
    unix = header.fields.get(_UNIX_TIME, b"")
    if len(unix) >= 5 and unix[0] & 1:
        return int.from_bytes(unix[1:5], "little") * SECOND
    ntfs = header.fields.get(_NTFS_TIMES, b"")
    if ntfs[4:8] == b"\1\0\x18\0":
        return int.from_bytes(ntfs[8:16], "little") * 100 - _NTFS_EPOCH
    day = (1980 + (header.date >> 9), header.date >> 5 & 15, header.date & 31)
    return utc_ns((*day, header.time >> 11, header.time >> 5 & 63, (header.time & 31) * 2))
