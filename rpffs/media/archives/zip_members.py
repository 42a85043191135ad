"""The bytes of a zip archive's members."""

import struct
import threading
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from weakref import WeakValueDictionary

from rpffs.errors import FormatError
from rpffs.limits import KIB, MIB
from rpffs.media.base import Blob
from rpffs.media.compression.cursors import Cursor, Deflate64Cursor, DeflateCursor
from rpffs.media.compression.stream import Stream
from rpffs.media.extents import CUT_SHORT, Extent, ExtentBlob, read_exactly
from rpffs.runtime.progress import tracking
from rpffs.runtime.turns import turn

LOCAL = struct.Struct("<4s2xHHHHIIIHH")
STORED = 0
CURSORS: dict[int, Callable[[Blob, tuple[int, int]], Cursor]] = {
    8: DeflateCursor,
    9: Deflate64Cursor,
}
SIZES_FOLLOW = 0x8
_HEAD_STEP = 16 * KIB
_FRAME_HEAD = 32 * KIB
_DISC_HEAD = 96 * KIB
_LARGE = 4 * MIB


class Archive:
    """An open zip. Readers of one member share its stream, for as long as any of it is cached."""

    def __init__(self, blob: Blob) -> None:
        self.blob = blob
        self._streams: WeakValueDictionary[tuple[int, ...], Stream] = WeakValueDictionary()
        self._lock = threading.Lock()
        self._crcs: dict[tuple[int, int], int] = {}

    def stored_crc(self, member: "Member", content: Blob) -> int:
        """The CRC of an uncompressed member's bytes, computed only once.

        A disc image takes long, so other readers wait for the first one's result.
        """
        key = (member.offset, member.size)
        if key not in self._crcs:
            with turn(self, key):
                if key not in self._crcs:
                    crc = 0
                    with tracking("checking a zip", member.size, "bytes") as advance:
                        for offset in range(0, member.size, MIB):
                            crc = zlib.crc32(content.read(offset, MIB), crc)
                            advance(MIB)
                    self._crcs[key] = crc
        return self._crcs[key]

    def stream(self, member: "Member", method: int, packed: Blob) -> Stream:
        key = (member.offset, member.packed, member.size, member.crc)
        with self._lock:
            stream = self._streams.get(key)
            if stream is None:
                stream = Stream(CURSORS[method](packed, (member.size, member.crc)), member.size)
                self._streams[key] = stream
            return stream


@dataclass(frozen=True, slots=True)
class Member:
    archive: Archive
    offset: int
    packed: int
    size: int
    crc: int

    def __call__(self) -> Blob:
        blob = self.archive.blob
        header = LOCAL.unpack(read_exactly(blob, self.offset, LOCAL.size))
        magic, flags, method, _, _, crc, _, _, name_size, extra_size = header
        if (
            magic != b"PK\3\4"
            or (crc != self.crc and not flags & SIZES_FOLLOW)
            or not (method in CURSORS or (method == STORED and self.packed == self.size))
        ):
            raise FormatError("its header and the archive's directory disagree; copy it again")
        start = self.offset + LOCAL.size + name_size + extra_size
        if start + self.packed > blob.size:
            raise FormatError(CUT_SHORT)
        packed = ExtentBlob(blob, [Extent(start, self.packed)])
        if method == STORED:
            return _Stored(self, packed)
        return _Deflated(self.archive.stream(self, method, packed), self.size)


class _Stored:
    def __init__(self, member: Member, content: Blob) -> None:
        self.size = content.size
        self._content = content
        self._member = member

    def read(self, offset: int, length: int) -> bytes:
        data = self._content.read(offset, length)
        if len(data) == self.size:
            self._require(zlib.crc32(data))
        return data

    def verify(self) -> None:
        self._require(self._member.archive.stored_crc(self._member, self._content))

    def _require(self, crc: int) -> None:
        if crc != self._member.crc:
            raise FormatError("it fails its CRC; copy the archive again")


class _Deflated:
    """A compressed member.

    Its first bytes are served unchecked, so that listing is cheap, and the rest only once the CRC
    has passed.
    """

    def __init__(self, stream: Stream, size: int) -> None:
        self.size = size
        self._stream = stream
        head = _FRAME_HEAD if size < _LARGE else _DISC_HEAD
        self._head = head if head < size else 0

    def read(self, offset: int, length: int) -> bytes:
        end = min(offset + length, self.size)
        if offset >= end:
            return b""
        if self._stream.size is None and end <= self._head:
            head = self._stream.head(min(end + -end % _HEAD_STEP, self._head))
            if len(head) >= end:
                return head[offset:end]
        self.verify()
        return self._stream.read(offset, end - offset)

    def verify(self) -> None:
        if self._stream.size is None and self.size > _LARGE:
            with turn(self._stream, "first pass"):
                if self._stream.size is None:
                    self._unpack()
        self._stream.verify()

    def _unpack(self) -> None:
        with tracking("unpacking", self.size, "bytes") as advance:
            for offset in range(0, self.size + MIB, MIB):
                self._stream.read(min(offset, self.size), 1)
                advance(MIB)
