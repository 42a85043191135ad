"""How many concurrent reads suit a medium."""

import os
import stat
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import NamedTuple

from rpffs.media.base import Blob
from rpffs.media.extents import ExtentBlob
from rpffs.media.host.stalls import touching
from rpffs.runtime.turns import turn

_SHARE_READERS = 32
_DISC_FILESYSTEMS = ("iso9660", "udf")
_LOCAL_WITHOUT_DEVICE = ("tmpfs", "ramfs", "btrfs", "zfs", "overlay", "bcachefs")


class Pace(NamedTuple):
    readers: int
    """How many threads to use for small reads. A local disk answers before a thread can start."""
    drive: int | None = None
    """An optical drive's device number. Readers side by side would keep its one head seeking."""

    def turn(self) -> AbstractContextManager[object]:
        return turn("drive", self.drive) if self.drive else nullcontext()


LOCAL = Pace(1)


def pace_of(path: str, above: tuple[int, Pace] | None) -> tuple[int, Pace]:
    """The device that holds a path, and its pace. `above` is the answer for the folder above."""
    with touching(path):
        status = os.lstat(path)
    if above and above[0] == status.st_dev:
        return above
    filesystem = _filesystem(status.st_dev)
    if stat.S_ISBLK(status.st_mode) or filesystem in _DISC_FILESYSTEMS:
        return status.st_dev, Pace(1, status.st_rdev or status.st_dev)
    is_local = os.major(status.st_dev) or filesystem in (None, *_LOCAL_WITHOUT_DEVICE)
    return status.st_dev, LOCAL if is_local else Pace(_SHARE_READERS)


def place_on_disc(blob: Blob) -> int:
    """Where a file of a disc image starts. A mounted disc does not tell."""
    extents = blob.locate(0, 1) if isinstance(blob, ExtentBlob) else []
    return extents[0].offset if extents else 0


def _filesystem(device: int) -> str | None:
    number = f"{os.major(device)}:{os.minor(device)}".encode()
    with suppress(OSError), open("/proc/self/mountinfo", "rb") as mounts:
        for fields in map(bytes.split, mounts):
            if fields[2] == number:
                return os.fsdecode(fields[fields.index(b"-") + 1])
    return None
