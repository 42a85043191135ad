"""What every virtual file offers, and the arithmetic that most of them share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable

import numpy as np
from numpy.typing import NDArray

from rpffs.raster.cache import BlockCache

Bytes = bytes | memoryview
Chunk = NDArray[np.uint8]


class View(ABC):
    """A file whose size is known before anything is decoded. Safe from any thread."""

    size: int
    pixels_start: int | None = None
    """For a raster, the offset of the first pixel byte. Reading from there on needs decoding."""

    @abstractmethod
    def read(self, offset: int, length: int) -> Bytes:
        """Return the whole range, cut short only by the end of the file, or raise
        an rpffs error."""

    def peek(self, offset: int, length: int) -> Bytes | None:
        """What `read` gives, if that needs no disk and no codec; otherwise None."""
        return None


class ChunkedView(View):
    """A file cut into chunks, each made when it is first read and kept in the block cache."""

    def __init__(self, size: int, cache: BlockCache, key: Hashable) -> None:
        """`key` must be unique to this file's content, as it identifies the chunks in the cache."""
        self.size = size
        self._cache = cache
        self._key = key

    @abstractmethod
    def chunk_start(self, offset: int) -> int:
        """Where the chunk that holds `offset` begins."""

    @abstractmethod
    def make_chunk(self, start: int) -> Chunk:
        """The whole chunk, as one contiguous row of bytes."""

    def read(self, offset: int, length: int) -> Bytes:
        data = self._gather(offset, length, self._chunk)
        assert data is not None
        return data

    def peek(self, offset: int, length: int) -> Bytes | None:
        return self._gather(offset, length, lambda start: self._cache.peek((self._key, start)))

    def _chunk(self, start: int) -> Chunk:
        return self._cache.get((self._key, start), lambda: self.make_chunk(start))

    def _gather(
        self, offset: int, length: int, fetch: Callable[[int], Chunk | None]
    ) -> Bytes | None:
        end = min(offset + length, self.size)
        parts = []
        while offset < end:
            start = self.chunk_start(offset)
            chunk = fetch(start)
            if chunk is None:
                return None
            part = chunk.data[offset - start : end - start]
            assert part, "a chunk ended before the next began"
            parts.append(part)
            offset += len(part)
        return parts[0] if len(parts) == 1 else b"".join(parts)
