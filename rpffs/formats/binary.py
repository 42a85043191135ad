"""Reading fields from a file without trusting its lengths."""

import struct
from typing import Any

from rpffs.errors import FormatError
from rpffs.media.base import Blob

HEAD_BYTES = 16384
RECOPY = "copy it again from its disc"


class HeadBlob:
    """A blob whose first bytes, where the headers of a frame lie, are fetched in one read."""

    def __init__(self, blob: Blob) -> None:
        self._blob = blob
        self.size = blob.size
        self.head = blob.read(0, HEAD_BYTES)

    def read(self, offset: int, length: int) -> bytes:
        if offset + length <= len(self.head) or len(self.head) == self.size:
            return self.head[offset : offset + length]
        return self._blob.read(offset, length)


def require_within(blob: Blob, offset: int, length: int, what: str) -> None:
    if offset < 0 or offset + length > blob.size:
        raise FormatError(
            f"cut short or damaged: its {what} should end at byte {offset + length:,}, "
            f"but the file has {blob.size:,}; {RECOPY}"
        )


def read_exactly(blob: Blob, offset: int, length: int, what: str) -> bytes:
    require_within(blob, offset, length, what)
    return blob.read(offset, length)


def unpack_at(blob: Blob, offset: int, layout: str, what: str) -> tuple[Any, ...]:
    return struct.unpack(layout, read_exactly(blob, offset, struct.calcsize(layout), what))


def damaged(what: str) -> FormatError:
    return FormatError(f"damaged: {what}; {RECOPY}")
