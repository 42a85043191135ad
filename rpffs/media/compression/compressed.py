"""A gzip, bzip2 or xz file as the blob that it unpacks to."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rpffs import limits
from rpffs.media.base import Blob
from rpffs.media.compression.blocks import XZ_MAGIC, bzip2_cursor, xz_cursor
from rpffs.media.compression.cursors import Cursor, DeflateCursor
from rpffs.media.compression.stream import Stream
from rpffs.runtime.progress import Advance, tracking

_COMPRESSIONS: dict[bytes, Callable[[Blob], Cursor]] = {
    b"\x1f\x8b\x08": DeflateCursor,
    b"BZh": bzip2_cursor,
    XZ_MAGIC: xz_cursor,
}


class _Metered:
    """A blob that reports progress in packed bytes read, since the unpacked size is unknown."""

    def __init__(self, blob: Blob) -> None:
        self.size = blob.size
        self._blob = blob
        self._reached = 0
        self._advance: Advance | None = None

    def read(self, offset: int, length: int) -> bytes:
        if (advance := self._advance) and offset + length > self._reached:
            advance(offset + length - self._reached)
            self._reached = offset + length
        return self._blob.read(offset, length)

    @contextmanager
    def tracked(self) -> Iterator[None]:
        with tracking("unpacking", self.size, "bytes") as self._advance:
            yield
        self._advance = None


class Unpacked:
    def __init__(self, packed: Blob, cursor: Callable[[Blob], Cursor]) -> None:
        metered = _Metered(packed)
        self._stream = Stream(cursor(metered), limits.INFLATED_BYTES)
        self.tracked = metered.tracked
        self.head = self._stream.head
        self.verify = self._stream.verify

    @property
    def size(self) -> int:
        """The unpacked size, or the largest allowed size until the end has been reached."""
        return limits.INFLATED_BYTES if self._stream.size is None else self._stream.size

    def read(self, offset: int, length: int) -> bytes:
        return self._stream.read(offset, length)


def unpacked(blob: Blob) -> Unpacked | None:
    start = blob.read(0, 6)
    for magic, cursor in _COMPRESSIONS.items():
        if start.startswith(magic):
            return Unpacked(blob, cursor)
    return None
