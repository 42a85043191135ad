"""Buffers the many small reads of a frame's metadata, so that few of them reach the medium."""

from rpffs.media.base import Blob

_FETCHED_BYTES = 4096


class NearbyBlob:
    """A blob that reads ahead by 4 KiB. It is meant for brief use by one thread."""

    def __init__(self, blob: Blob) -> None:
        self._blob = blob
        self.size = blob.size
        self._start, self._data = 0, b""

    def read(self, offset: int, length: int) -> bytes:
        if not self._start <= offset <= self._start + len(self._data) - length:
            self._start, self._data = offset, self._blob.read(offset, max(length, _FETCHED_BYTES))
        return self._data[offset - self._start : offset - self._start + length]
