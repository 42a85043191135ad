"""Plain files and block devices as blobs.

A file is opened anew for every read. That costs microseconds, and it means that no descriptor is
held, a replaced file is always noticed, and a disc that comes back simply works again.
"""

import errno
import fcntl
import os
import struct
import threading
import time
import zlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from rpffs.errors import NoDiscError, SourceChangedError, SourceError
from rpffs.media.access import Access
from rpffs.media.base import Stat
from rpffs.media.host.cached_stat import cached_version
from rpffs.media.host.stalls import touching
from rpffs.runtime.parallel import in_background

# O_NONBLOCK: a FIFO put in a file's place must not hang us, and a drive's door stays unlocked.
_OPEN_FLAGS = os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW
_BLKGETDISKSEQ = 0x80081280
_CDROM_DRIVE_STATUS, _CDSL_CURRENT = 0x5326, 2**31 - 1
_CDS_WITHOUT_DISC = (1, 2, 3)  # No disc, tray open, not ready.
_CDROMMULTISESSION, _AS_SECTOR = 0x5310, 1
_SESSION = struct.Struct("ixB2x")
_DESCRIPTORS = (16 * 2048, 32 * 2048)
_LARGEST_READ_EXACTLY = 4 << 20
_LINGER_SECONDS = 2.0


class _HostBlob(ABC):
    __slots__ = ("_path", "_stat", "size")

    def __init__(self, real_path: str, stat: Stat) -> None:
        self._path = real_path
        self._stat = stat
        self.size = stat.size

    def read(self, offset: int, length: int) -> bytes:
        return self.read_many([(offset, length)])[0]

    def read_many(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        wanted = [(offset, max(0, min(length, self.size - offset))) for offset, length in ranges]
        total = sum(length for _, length in wanted)
        if not total:
            return [b""] * len(wanted)
        retry = partial(self.read_many, ranges)
        with touching(self._path, retry):
            descriptor = os.open(self._path, _OPEN_FLAGS)
            try:
                parts = self._read(descriptor, wanted)
                # After the read, so that a change during it shows too.
                is_same = self._is_same(descriptor)
            finally:
                os.close(descriptor)
        if not is_same:
            cause = "changed while it was open; open it again"
            raise SourceChangedError(cause, file=self._path, retry=retry)
        if sum(map(len, parts)) < total:
            cause = "the medium gave fewer bytes than it has; check it"
            raise SourceError(cause, file=self._path, retry=retry)
        return parts

    def _read(self, descriptor: int, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        return [_read_fully(descriptor, *each) for each in ranges]

    @abstractmethod
    def _is_same(self, descriptor: int) -> bool: ...


class FileBlob(_HostBlob):
    __slots__ = ()

    def is_known_unchanged(self) -> bool:
        """Whether the kernel's caches show the file to be unchanged.

        This never waits, so False may only mean that the kernel cannot tell at once.
        """
        return cached_version(self._path) == self._stat[:3]

    def _read(self, descriptor: int, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        # A frame is read whole or at its ends, and the kernel's guesses only add requests. The
        # first advice doubles the size of a request, and the second ends the guessing.
        if self.size <= _LARGEST_READ_EXACTLY:
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_SEQUENTIAL)
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_RANDOM)
        return super()._read(descriptor, ranges)

    def _is_same(self, descriptor: int) -> bool:
        now = os.fstat(descriptor)
        version = (now.st_size, now.st_mtime_ns, now.st_ctime_ns)
        return version == self._stat[:3] and not _diverted(descriptor, self._path)


class DeviceBlob(_HostBlob):
    """The disc that was in a drive when `stat` was taken."""

    def __init__(self, real_path: str, stat: Stat) -> None:
        super().__init__(real_path, stat)
        self._verified_sequence: bytes | None = None
        self._lingering = threading.Lock()

    def _read(self, descriptor: int, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        # Each read of an empty drive would put errors in the kernel's log.
        return super()._read(descriptor, ranges) if self._is_same(descriptor) else []

    def _is_same(self, descriptor: int) -> bool:
        sequence = None
        with suppress(OSError):  # The kernel counts changes of media since 5.15.
            sequence = fcntl.ioctl(descriptor, _BLKGETDISKSEQ, bytes(8))
        if sequence is None or sequence != self._verified_sequence:
            if _disc_stat(descriptor, self._path, self._stat.access) != self._stat:
                return False
            self._verified_sequence = sequence
        self._linger(descriptor)
        return True

    def last_session(self) -> int | None:
        """The first sector of the disc's last session, or None if this is no optical drive."""
        with touching(self._path):
            descriptor = os.open(self._path, _OPEN_FLAGS)
            try:
                answer = fcntl.ioctl(descriptor, _CDROMMULTISESSION, _SESSION.pack(0, _AS_SECTOR))
            except OSError:
                return None
            finally:
                os.close(descriptor)
        return max(int(_SESSION.unpack(answer)[0]), 0)

    def _linger(self, descriptor: int) -> None:
        """Keep the device open for a moment after a read.

        The kernel drops what it has read ahead when a device's last descriptor closes.
        """
        if self._lingering.acquire(blocking=False):
            kept = os.dup(descriptor)
            if not in_background(partial(self._let_go, kept, _LINGER_SECONDS)):
                self._let_go(kept, 0)

    def _let_go(self, descriptor: int, seconds: float) -> None:
        time.sleep(seconds)
        os.close(descriptor)
        self._lingering.release()


def device_stat(real_path: str, access: Access) -> Stat:
    with touching(real_path, partial(device_stat, real_path, access)):
        try:
            descriptor = os.open(real_path, _OPEN_FLAGS)
        except OSError as error:
            if error.errno == errno.ENOMEDIUM:  # As card readers answer.
                raise _no_disc(real_path, access) from None
            raise
        try:
            return _disc_stat(descriptor, real_path, access)
        finally:
            os.close(descriptor)


def _disc_stat(descriptor: int, path: str, access: Access) -> Stat:
    """A Stat for the disc in a drive.

    A device node's times say nothing of the disc, so a CRC of its volume descriptors serves as the
    change time.
    """
    if _is_empty_drive(descriptor) or not (size := os.lseek(descriptor, 0, os.SEEK_END)):
        raise _no_disc(path, access)
    return Stat(size, 0, zlib.crc32(_read_fully(descriptor, *_DESCRIPTORS)), access)


def _no_disc(path: str, access: Access) -> NoDiscError:
    retry = partial(device_stat, path, access)
    return NoDiscError("there is no disc in the drive; put one in", file=path, retry=retry)


def _is_empty_drive(descriptor: int) -> bool:
    """Whether this is an optical drive with no disc, which may still report a size.

    Other devices refuse the ioctl.
    """
    try:
        return fcntl.ioctl(descriptor, _CDROM_DRIVE_STATUS, _CDSL_CURRENT) in _CDS_WITHOUT_DISC
    except OSError:
        return False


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
