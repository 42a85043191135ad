"""What every medium offers. All of it is thread-safe, and nothing needs closing."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from rpffs.media.access import Access


class Blob(Protocol):
    """The bytes of one file."""

    @property
    def size(self) -> int: ...

    def read(self, offset: int, length: int) -> bytes:
        """Read the whole range, stopping short only at `size`. Any failure is an rpffs Error."""


class Stat(NamedTuple):
    """One version of a file. Equal stats mean equal bytes, in this mount and the next."""

    size: int
    mtime_ns: int
    change_ns: int
    access: Access


class FolderState(NamedTuple):
    """One version of a folder. It differs whenever the folder's listing would."""

    identity: int
    """The inode of a host's folder, or the size of the file that stands for a folder."""
    mtime_ns: int
    change_ns: int
    access: Access


class Listing(NamedTuple):
    """A directory's names as stored, in any order.

    No name is empty, `.` or `..`, or contains `/` or NUL.
    """

    folders: Sequence[str]
    files: Sequence[str]


class Directory(Protocol):
    """One directory of a medium. Making one touches nothing."""

    @property
    def label(self) -> str:
        """The directory's path for messages, such as `/maps/disc.iso/RPF`."""

    def stat(self) -> FolderState: ...

    def list(self) -> Listing: ...

    def folder(self, name: str) -> "Directory": ...

    def stat_file(self, name: str) -> Stat:
        """A listed file's state now."""

    def open(self, name: str, stat: Stat) -> Blob:
        """That version of a listed file. Reads raise SourceChangedError once it is replaced."""


class BytesBlob:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self.size = len(data)

    def read(self, offset: int, length: int) -> bytes:
        return self._data[offset : offset + length]


def read_parts(blob: Blob, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
    """Read several (offset, length) ranges, opening the file only once if the blob can.

    On a network share, opening a file costs as much as reading from it.
    """
    read_many = getattr(blob, "read_many", None)
    return read_many(ranges) if read_many else [blob.read(*each) for each in ranges]


def verify(blob: Blob) -> None:
    """Raise FormatError unless the file passes the checksum that its container keeps of it.

    Reads alone do not check it, so that headers stay cheap. Most blobs have no checksum.
    """
    if check := getattr(blob, "verify", None):
        check()


class Verified:
    """A blob that gives no byte before `verify` has passed. Pixels are read through one."""

    __slots__ = ("_blob", "_is_sound", "size")

    def __init__(self, blob: Blob) -> None:
        self._blob = blob
        self._is_sound = False
        self.size = blob.size

    def read(self, offset: int, length: int) -> bytes:
        if not self._is_sound:
            verify(self._blob)
            self._is_sound = True
        return self._blob.read(offset, length)
