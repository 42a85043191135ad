"""Places in deflate, Deflate64, gzip, bzip2 and xz data from which unpacking can go on."""

import copy
import threading
import zlib
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, cast

from rpffs.errors import FormatError
from rpffs.limits import KIB
from rpffs.media.base import Blob

_CHUNK = 64 * KIB
_DEFLATE64_STEP = 256  # The decoder takes no limit, and a byte may unpack to 30,000.
_SINGLE_BYTES = [bytes([byte]) for byte in range(256)]


class Decoder(Protocol):
    """The interface of the decompressors in `bz2` and `lzma`, modules that a Python may lack."""

    @property
    def eof(self) -> bool: ...

    @property
    def needs_input(self) -> bool: ...

    def decompress(self, data: bytes, max_length: int) -> bytes: ...


class Cursor(Protocol):
    """A position in compressed data, from which unpacking can go on.

    Only one thread may use a cursor at a time, and it is unusable once it has raised.
    """

    position: int

    @property
    def cost(self) -> int:
        """The bytes of memory that the cursor holds."""

    def read(self, most: int) -> bytes:
        """Unpack from 1 to `most` bytes, or none at the end.

        The data is known to be sound only once the end has been reached.
        """

    def fork(self) -> "Cursor":
        """An independent cursor, here or at the nearest earlier place that allows one."""


def damaged(detail: object) -> FormatError:
    return FormatError(
        f"its compressed data is damaged or cut short ({detail}); copy the archive again"
    )


class DeflateCursor:
    """Reads gzip, or bare deflate data whose size and CRC-32 are `expected`."""

    def __init__(self, packed: Blob, expected: tuple[int, int] | None = None) -> None:
        self.position = 0
        self._packed = packed
        self._expected = expected
        self._offset = 0
        self._crc = 0
        self._inflater = zlib.decompressobj(-15 if expected else 31)

    @property
    def cost(self) -> int:
        return 41 * KIB + len(self._inflater.unconsumed_tail) + len(self._inflater.unused_data)

    def read(self, most: int) -> bytes:
        while not self._inflater.eof or self._next_gzip_member():
            # A fork keeps the input that was not used, so little more is given than is needed.
            needed = most * (self._offset + 1) // (self.position + 2)
            chunk = self._packed.read(self._offset, min(needed + KIB, _CHUNK))
            try:
                data = self._inflater.decompress(chunk, most)
            except zlib.error as error:
                raise damaged(error) from error
            inflater = self._inflater
            unused = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            self._offset += len(chunk) - len(unused)
            self.position += len(data)
            if self._expected:
                self._crc = zlib.crc32(data, self._crc)
            if data:
                return data
            if not chunk and not inflater.eof:
                raise damaged("it ends too soon")
        if self._expected not in (None, (self.position, self._crc)):
            raise damaged("it fails its CRC")
        return b""

    def _next_gzip_member(self) -> bool:
        if self._expected or self._packed.read(self._offset, 2) != b"\x1f\x8b":
            return False
        self._inflater = zlib.decompressobj(31)
        return True

    def fork(self) -> "DeflateCursor":
        twin = copy.copy(self)
        twin._inflater = self._inflater.copy()
        return twin


class Deflate64Cursor:
    """Reads Deflate64 data. The decoder cannot be copied, so a fork goes back to the start."""

    def __init__(self, packed: Blob, expected: tuple[int, int]) -> None:
        self.position = 0
        self._packed = packed
        self._expected = expected
        self._pieces = _inflate64(packed, expected)
        self._pending = memoryview(b"")

    @property
    def cost(self) -> int:
        return 80 * KIB + _CHUNK + len(cast(bytes, self._pending.obj))

    def read(self, most: int) -> bytes:
        if not self._pending:
            self._pending = memoryview(next(self._pieces, b""))
        data, self._pending = bytes(self._pending[:most]), self._pending[most:]
        self.position += len(data)
        return data

    def fork(self) -> "Deflate64Cursor":
        return Deflate64Cursor(self._packed, self._expected)


class _Feeder(threading.local):
    """inflate64 never frees an input, so it is given the same few objects again and again."""

    def __init__(self) -> None:
        self._buffer = bytearray(_DEFLATE64_STEP)

    def steps(self, chunk: bytes) -> Iterator[bytes | bytearray]:
        """Split `chunk` into inputs for the decoder.

        They share a buffer, so each must be used before the next is taken.
        """
        whole = len(chunk) - len(chunk) % _DEFLATE64_STEP
        for at in range(0, whole, _DEFLATE64_STEP):
            self._buffer[:] = chunk[at : at + _DEFLATE64_STEP]
            yield self._buffer
        yield from (_SINGLE_BYTES[byte] for byte in chunk[whole:])


_feeder = _Feeder()


def _inflate64(packed: Blob, expected: tuple[int, int]) -> Iterator[bytes]:
    import inflate64  # Few archives need it.

    inflater = inflate64.Inflater()
    offset = size = crc = 0
    while not inflater.eof:
        chunk = packed.read(offset, _CHUNK if offset else _CHUNK // 4)
        if not chunk:
            raise damaged("it ends too soon")
        offset += len(chunk)
        for step in _feeder.steps(chunk):
            try:
                data = inflater.inflate(step)
            except ValueError as error:
                raise damaged(error) from error
            size, crc = size + len(data), zlib.crc32(data, crc)
            if data:
                yield data
            if inflater.eof:
                break
    if (size, crc) != expected:
        raise damaged("it fails its CRC")


class Block(NamedTuple):
    """A part of a file that unpacks on its own."""

    chunks: Iterator[bytes]
    following: int
    size: int | None = None
    """The block's unpacked size, or None for a whole stream, which marks its own end."""


class Codec(NamedTuple):
    block_at: Callable[[int], Block | None]
    decoder: Callable[[], Decoder]
    cost: int
    complaint: type[Exception]


class BlockCursor:
    """Reads bzip2 or xz. Their decoders cannot be copied, so a fork restarts the current block."""

    def __init__(self, codec: Codec, address: int = 0, position: int = 0) -> None:
        self.position = position
        self._codec = codec
        self._address = address
        self._block_start = position
        self._open: tuple[Block, Decoder] | None = None

    @property
    def cost(self) -> int:
        return self._codec.cost if self._open else 0

    def read(self, most: int) -> bytes:
        while True:
            if self._open is None:
                block = self._codec.block_at(self._address)
                if block is None:
                    return b""
                self._open = block, self._codec.decoder()
            block, decoder = self._open
            if data := self._unpack(block, decoder, most):
                self.position += len(data)
                return data
            self._open = None
            if not decoder.eof and block.size != self.position - self._block_start:
                raise damaged("it ends too soon")
            self._address, self._block_start = block.following, self.position

    def fork(self) -> "BlockCursor":
        return BlockCursor(self._codec, self._address, self._block_start)

    def _unpack(self, block: Block, decoder: Decoder, most: int) -> bytes:
        while not decoder.eof:
            chunk = next(block.chunks, None) if decoder.needs_input else b""
            try:
                data = decoder.decompress(chunk or b"", most)
            except self._codec.complaint as error:
                raise damaged(error) from error
            if data or chunk is None:
                return data
        return b""
