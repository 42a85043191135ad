"""Blobs that are runs of another blob's bytes."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

from rpffs.errors import FormatError
from rpffs.media.base import Blob, verify

HOLE = -1
CUT_SHORT = "it runs past the end of its container, which was cut short; copy that again"


class Extent(NamedTuple):
    """A run of bytes in a blob. An `offset` of HOLE stands for zeros that are not stored."""

    offset: int
    length: int


def read_exactly(blob: Blob, offset: int, length: int) -> bytes:
    if offset < 0 or offset + length > blob.size:
        raise FormatError(CUT_SHORT)
    return blob.read(offset, length)


def joined(extents: Iterable[Extent]) -> list[Extent]:
    """The same bytes in as few extents as can hold them."""
    runs: list[Extent] = []
    for extent in extents:
        if runs and runs[-1].offset != HOLE and sum(runs[-1]) == extent.offset:
            runs[-1] = Extent(runs[-1].offset, runs[-1].length + extent.length)
        elif extent.length:
            runs.append(extent)
    return runs


def lie_within(extents: Iterable[Extent], size: int) -> bool:
    return all(offset == HOLE or offset + length <= size for offset, length in extents)


class ExtentBlob:
    def __init__(self, blob: Blob, extents: Sequence[Extent]) -> None:
        self._blob = blob
        self._extents = extents
        self._starts = list(accumulate((extent.length for extent in extents), initial=0))
        self.size = self._starts[-1]

    def locate(self, offset: int, length: int) -> list[Extent]:
        """Where a range lies in the blob beneath."""
        end = min(offset + length, self.size)
        number = bisect_right(self._starts, offset) - 1
        found = []
        while offset < end:
            start = self._extents[number].offset
            count = min(end, self._starts[number + 1]) - offset
            skipped = 0 if start == HOLE else offset - self._starts[number]
            found.append(Extent(start + skipped, count))
            offset += count
            number += 1
        return found

    def read(self, offset: int, length: int) -> bytes:
        return b"".join(
            bytes(count) if start == HOLE else read_exactly(self._blob, start, count)
            for start, count in self.locate(offset, length)
        )

    def verify(self) -> None:
        verify(self._blob)


def section(blob: Blob, start: int, end: int) -> Blob:
    """The bytes from `start` to `end` as a blob, cut short if `blob` ends sooner."""
    return ExtentBlob(blob, [Extent(start, max(min(end, blob.size) - start, 0))])


class Joined:
    """Several blobs, joined end to end as one."""

    def __init__(self, blobs: Sequence[Blob]) -> None:
        self.blobs = blobs
        self.starts = list(accumulate((blob.size for blob in blobs), initial=0))
        self.size = self.starts[-1]

    def read(self, offset: int, length: int) -> bytes:
        end = min(offset + length, self.size)
        pieces = []
        while offset < end:
            number = bisect_right(self.starts, offset) - 1
            count = min(end, self.starts[number + 1]) - offset
            pieces.append(read_exactly(self.blobs[number], offset - self.starts[number], count))
            offset += count
        return b"".join(pieces)

    def verify(self) -> None:
        for blob in self.blobs:
            verify(blob)


class Buffered:
    """Serves small reads that lie close together from one larger read. For one thread."""

    def __init__(self, blob: Blob, window: int) -> None:
        self.size = blob.size
        self._blob = blob
        self._window = window
        self._start = 0
        self._data = b""

    def read(self, offset: int, length: int) -> bytes:
        if offset < self._start or offset + length > self._start + len(self._data):
            self._data = self._blob.read(offset, max(length, self._window))
            self._start = offset
        return self._data[offset - self._start : offset - self._start + length]
