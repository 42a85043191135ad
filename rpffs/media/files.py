"""Plain files and block devices as blobs.

A file is opened anew for every read. That costs microseconds, and it means that no descriptor is
held, a replaced file is always noticed, and a disc that comes back simply works again.
"""

import fcntl
import os
import threading
import zlib
from contextlib import suppress

from rpffs.errors import SourceChangedError, SourceError
from rpffs.media.access import Access
from rpffs.media.base import Stat
from rpffs.media.stalls import touching

# O_NONBLOCK: a FIFO put in a file's place must not hang us, and a drive's door stays unlocked.
_OPEN_FLAGS = os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW
_BLKGETDISKSEQ = 0x80081280
_DESCRIPTORS = (16 * 2048, 32 * 2048)
_LINGER_SECONDS = 2.0


class FileBlob:
    __slots__ = ("_path", "_stat", "size")

    def __init__(self, real_path: str, stat: Stat) -> None:
        self._path = real_path
        self._stat = stat
        self.size = stat.size

    def read(self, offset: int, length: int) -> bytes:
        length = min(length, self.size - offset)
        if length <= 0:
            return b""
        with touching(self._path):
            descriptor = os.open(self._path, _OPEN_FLAGS)
            try:
                data = _read_fully(descriptor, offset, length)
                # After the read, so that a write during it shows too.
                now = os.fstat(descriptor)
                diverted = _diverted(descriptor, self._path)
            finally:
                os.close(descriptor)
        if diverted or (now.st_size, now.st_mtime_ns, now.st_ctime_ns) != self._stat[:3]:
            raise _changed(self._path)
        return _whole(data, length, self._path)


class DeviceBlob:
    """The disc that was in a drive when `stat` was taken."""

    def __init__(self, real_path: str, stat: Stat) -> None:
        self._path = real_path
        self._stat = stat
        self._verified_sequence: bytes | None = None
        self._lingering = threading.Lock()
        self.size = stat.size

    def read(self, offset: int, length: int) -> bytes:
        length = min(length, self.size - offset)
        if length <= 0:
            return b""
        with touching(self._path):
            descriptor = os.open(self._path, _OPEN_FLAGS)
            try:
                data = _read_fully(descriptor, offset, length)
                self._verify(descriptor)
                self._linger(descriptor)
            finally:
                os.close(descriptor)
        return _whole(data, length, self._path)

    def _verify(self, descriptor: int) -> None:
        sequence = None
        with suppress(OSError):  # The kernel counts changes of media since 5.15.
            sequence = fcntl.ioctl(descriptor, _BLKGETDISKSEQ, bytes(8))
        if sequence is None or sequence != self._verified_sequence:
            if _disc_stat(descriptor, self._path, self._stat.access) != self._stat:
                raise _changed(self._path)
            self._verified_sequence = sequence

    def _linger(self, descriptor: int) -> None:
        """The kernel drops what it has read ahead when a device's last descriptor closes."""
        if self._lingering.acquire(blocking=False):
            timer = threading.Timer(_LINGER_SECONDS, self._let_go, [os.dup(descriptor)])
            timer.daemon = True
            timer.start()

    def _let_go(self, descriptor: int) -> None:
        os.close(descriptor)
        self._lingering.release()


def device_stat(real_path: str, access: Access) -> Stat:
    descriptor = os.open(real_path, _OPEN_FLAGS)
    try:
        return _disc_stat(descriptor, real_path, access)
    finally:
        os.close(descriptor)


def _disc_stat(descriptor: int, path: str, access: Access) -> Stat:
    """A device node's times say nothing of the disc, so its volume descriptors stand for it."""
    size = os.lseek(descriptor, 0, os.SEEK_END)
    if not size:
        raise SourceError("no medium found; put a disc in the drive", file=path)
    return Stat(size, 0, zlib.crc32(_read_fully(descriptor, *_DESCRIPTORS)), access)


def _read_fully(descriptor: int, offset: int, length: int) -> bytes:
    parts = []
    while length and (part := os.pread(descriptor, length, offset)):
        parts.append(part)
        offset += len(part)
        length -= len(part)
    return b"".join(parts)


def _diverted(descriptor: int, real_path: str) -> bool:
    """Whether a folder on the way has been swapped for a link since it was listed."""
    try:
        return os.readlink(f"/proc/self/fd/{descriptor}").lower() != real_path.lower()
    except OSError:
        return False


def _whole(data: bytes, length: int, path: str) -> bytes:
    if len(data) < length:
        raise SourceError("the medium gave fewer bytes than the file has; check it", file=path)
    return data


def _changed(path: str) -> SourceChangedError:
    return SourceChangedError("changed while it was open; open it again", file=path)
