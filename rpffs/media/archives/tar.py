"""tar archives, plain or compressed. `tarfile` decodes the headers."""

import io
import tarfile
from collections.abc import Iterator
from contextlib import suppress
from math import isfinite
from typing import IO, cast

from rpffs.limits import KIB, MIB
from rpffs.media.base import Blob
from rpffs.media.compression.compressed import Unpacked
from rpffs.media.extents import HOLE, Buffered, Extent
from rpffs.media.index import SECOND, Index, Place, check_inflated

_BLOCK = tarfile.BLOCKSIZE
_MOST_HEADER_BYTES = 64 * KIB
_SEARCHED_AFTER_DAMAGE = 64 * MIB
_MAGIC_AT = 257
_RECORDS = (10 * KIB, 32 * KIB, 64 * KIB)
# What tarfile raises for a header that it cannot decode.
_BAD_HEADER = (tarfile.TarError, ValueError, IndexError, OverflowError, RecursionError)


def _is_header(block: bytes) -> bool:
    with suppress(*_BAD_HEADER):
        return bool(tarfile.TarInfo.frombuf(block, "latin-1", "strict"))
    return False


def is_tar(blob: Blob) -> bool:
    return _is_header(blob.read(0, _BLOCK))


def read_tar(blob: Blob) -> Index:
    is_packed = isinstance(blob, Unpacked)
    index = Index(blob, packed=is_packed)
    _Reader(index, blob if is_packed else Buffered(blob, 4 * KIB)).read()
    return index


class _Headers(io.RawIOBase):
    """The file object that `tarfile` reads. It limits the bytes of header read for one member."""

    def __init__(self, blob: Blob) -> None:
        self._blob = blob
        self.start(0)

    def start(self, offset: int) -> None:
        self._position = offset
        self._allowance = _MOST_HEADER_BYTES
        self.met_end = False

    def tell(self) -> int:
        return self._position

    def read(self, size: int = -1) -> bytes:
        if not 0 <= size <= self._allowance:
            raise tarfile.ReadError("oversized header")
        data = self._blob.read(self._position, size)
        self._allowance -= size
        self._position += len(data)
        self.met_end = len(data) < size
        return data


class _Reader:
    def __init__(self, index: Index, blob: Blob) -> None:
        self._index = index
        self._blob = blob
        self._archive_start = 0

    def read(self) -> None:
        for member in self._members():
            self._add(member)

    def _members(self) -> Iterator[tarfile.TarInfo]:
        file = _Headers(self._blob)
        # Opened for writing, it reads nothing by itself. `next` would hide why an archive ends.
        archive = tarfile.TarFile(fileobj=cast(IO[bytes], file), mode="w")
        offset: int | None = 0
        while offset is not None:
            file.start(offset)
            try:
                member = tarfile.TarInfo.fromtarfile(archive)
            except _BAD_HEADER:
                member = None
            if member and member.size >= 0 and archive.offset >= file.tell() and not file.met_end:
                yield member
                offset = archive.offset
            elif file.met_end:
                self._index.cut_short()
                return
            else:
                offset = self._after_gap(offset)

    def _after_gap(self, offset: int) -> int | None:
        """The offset of the next header after zeros or a bad header, or None if there is none.

        Zeros end an archive. A header after them starts another archive, or they were a lost
        sector.
        """
        if (following := self._next_archive(offset)) is not None:
            self._archive_start = following
            return following
        following = self._next_header(offset + _BLOCK)
        if following is not None or any(self._blob.read(offset, 2 * _BLOCK)):
            self._index.damaged("", f"the header at byte {offset:,} is damaged; members are lost")
        return following

    def _next_archive(self, offset: int) -> int | None:
        """The offset of another archive that was appended with `cat`, if there is one.

        It follows two blocks of zeros, perhaps padded to a whole record.
        """
        least = offset + 2 * _BLOCK
        for end in (least + (self._archive_start - least) % size for size in (1, *_RECORDS)):
            if _is_header(self._blob.read(end, _BLOCK)):
                return None if any(self._blob.read(offset, end - offset)) else end
        return None

    def _next_header(self, offset: int) -> int | None:
        for start in range(offset, offset + _SEARCHED_AFTER_DAMAGE, 64 * KIB):
            window = self._blob.read(start, 64 * KIB)
            if not window:
                break
            for at in range(0, len(window), _BLOCK):
                if window.startswith(b"ustar", at + _MAGIC_AT) and _is_header(
                    window[at : at + _BLOCK]
                ):
                    return start + at
        return None

    def _add(self, member: tarfile.TarInfo) -> None:
        index = self._index
        names = index.split_path(member.name)
        path = "/" + "/".join(names)
        mtime_ns = int(member.mtime) * SECOND if isfinite(member.mtime) else None
        if member.isdir() or member.type == b"D" or not names:  # D is GNU's incremental folder.
            index.count_entry()
            index.add_folders(names).set_time(mtime_ns)
            return
        if member.isreg():
            check_inflated(member.size)
            size, place = member.size, self._place(member)
        elif member.islnk() and (row := self._row(member.linkname)) is not None:
            size, place = index.sizes[row], index.places[row]
        else:
            kinds = {tarfile.SYMTYPE: "a symbolic link", tarfile.LNKTYPE: "a link to no member"}
            index.skip(path, kinds.get(member.type, "a special file"))
            return
        folder = index.add_folders(names[:-1])
        folder.files.pop(names[-1], None)  # In a tar, a later member replaces an earlier one.
        index.add_file(folder, names[-1], size, mtime_ns, place)

    def _row(self, path: str) -> int | None:
        *parents, name = self._index.split_path(path) or [""]
        folder = self._index.root
        for parent in parents:
            if parent not in folder.folders:
                return None
            folder = folder.folders[parent]
        return folder.files.get(name)

    def _place(self, member: tarfile.TarInfo) -> Place:
        runs = cast(list[tuple[int, int]] | None, member.sparse)
        extents = []
        done, stored = 0, member.offset_data
        for start, length in [(0, member.size)] if runs is None else runs:
            if length:
                if not done <= start < start + length <= member.size:
                    return "its map of holes is damaged; copy the archive again"
                extents += [Extent(HOLE, start - done), Extent(stored, length)]
                done, stored = start + length, stored + length
        self._blob.read(stored - 1, 1)  # If it is packed, only this shows whether it is whole.
        return self._index.place_of([*extents, Extent(HOLE, member.size - done)])
