"""Files that need no drawing: a source file passed through, or a document generated once."""

import hashlib
import zlib
from collections.abc import Iterable

import numpy as np

from rpffs.media.base import Blob, Verified
from rpffs.raster.cache import BlockCache
from rpffs.views.base import Bytes, Chunk, ChunkedView, View

_CHUNK_BYTES = 1 << 18


class BlobView(View):
    def __init__(self, blob: Blob) -> None:
        self._blob = Verified(blob)
        self.size = blob.size

    def read(self, offset: int, length: int) -> Bytes:
        return self._blob.read(offset, length)


class DocumentView(ChunkedView):
    """A generated document, held deflated, since a large volume's toc.json is tens of megabytes."""

    def __init__(self, pieces: Iterable[bytes], cache: BlockCache) -> None:
        self._deflated: list[bytes] = []
        digest, size, pending = hashlib.sha256(), 0, bytearray()
        for piece in pieces:
            digest.update(piece)
            size += len(piece)
            pending += piece
            while len(pending) >= _CHUNK_BYTES:
                self._deflated.append(zlib.compress(pending[:_CHUNK_BYTES], 1))
                del pending[:_CHUNK_BYTES]
        self._deflated.append(zlib.compress(pending, 1))
        self.digest = digest.digest()
        super().__init__(size, cache, self.digest)

    def chunk_start(self, offset: int) -> int:
        return offset - offset % _CHUNK_BYTES

    def make_chunk(self, start: int) -> Chunk:
        return np.frombuffer(zlib.decompress(self._deflated[start // _CHUNK_BYTES]), np.uint8)
