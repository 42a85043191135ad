"""One entry of a disk cache, in format 3.

Its name is `v3-`, a rank in two hex digits, a clearance in one, and the rest of its key's SHA-256.
The clearance is the lowest `cache_marked` that admits all its frames, counted from 0, so a listing
alone shows whether any entry is above a setting.

It holds a little-endian CRC-32 of its name and content, then the content. That is a label, which
`labels.py` describes, and a payload: a folder's records as deflated JSON, a deflated tile, or a
mosaic's statistics. It appears by rename, so several mounts can share a folder without locks.

Entries of format 2 are still used. They have the same keys, but no clearance and no label. So are
the tiles of format 1. Format 1's frame positions lack the dates, so they are ignored.
"""

import hashlib
import os
import re
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from rpffs.index.labels import Label, read_label

LARGEST_ENTRY = 64 << 20
INDEX_RANK = 32
"""The rank of index entries. It is above every overview level's, so they are evicted last."""

_NAME = re.compile(r"v\d+-[0-9a-f]{64}(\.[0-9a-f]+)?")
_V1_RANK = 5
_TOUCH_SECONDS = 600
_CHECKSUM_BYTES = 4


class Key(NamedTuple):
    rank: int
    digest: str

    @staticmethod
    def of(facts: bytes, rank: int) -> "Key":
        return Key(rank, hashlib.sha256(facts).hexdigest())

    def name(self, clearance: int) -> str:
        return f"v3-{self.rank:02x}{clearance:x}{self.digest[3:]}"

    @property
    def v2_name(self) -> str:
        return f"v2-{self.rank:02x}{self.digest[2:]}"


def v1_entry_name(key: bytes) -> str:
    return f"v1-{hashlib.sha256(key).hexdigest()}"


def is_entry_name(name: str) -> bool:
    """Whether this is the name of a cache entry, or of the temporary file of an unfinished one."""
    return _NAME.fullmatch(name) is not None


def rank_of(name: str) -> int:
    return _V1_RANK if name.startswith("v1-") else int(name.partition("-")[2][:2], 16)


def clearance_of(name: str) -> int | None:
    """The clearance in an entry's name, or None if the entry is not in format 3."""
    return int(name[5], 16) if name.startswith("v3-") else None


def label_of(folder: int, name: str) -> Label | None:
    """Read an entry's label, or return None if it has no valid one. The payload is not checked."""
    if clearance_of(name) is None:
        return None
    with open(name, "rb", opener=partial(_open, folder)) as file:
        file.seek(_CHECKSUM_BYTES)
        return read_label(file.read)


def _open(folder: int, name: str, flags: int = os.O_RDONLY) -> int:
    return os.open(name, flags | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)


def read_entry(folder: int, name: str, *, touch: bool = False) -> memoryview | None:
    """Read an entry's content, or return None if the entry is absent or damaged.

    With `touch`, its modification time is updated to record the use.
    """
    with suppress(OSError):
        descriptor = _open(folder, name)
        try:
            status = os.fstat(descriptor)
            data = memoryview(os.read(descriptor, min(status.st_size, LARGEST_ENTRY)))
            if touch and status.st_mtime < time.time() - _TOUCH_SECONDS:
                with suppress(OSError):
                    os.utime(descriptor)
        finally:
            os.close(descriptor)
        content = data[_CHECKSUM_BYTES:]
        if data[:_CHECKSUM_BYTES] == _checksum(name, content):
            return content
    return None


def write_entry(
    folder: int,
    name: str,
    content: bytes | memoryview,
    set_access: Callable[[int], None] = lambda descriptor: None,
) -> None:
    unfinished = f"{name}.{os.urandom(6).hex()}"
    try:
        descriptor = os.open(unfinished, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=folder)
        with open(descriptor, "wb") as file:
            set_access(descriptor)
            file.write(_checksum(name, content) + content)
        os.replace(unfinished, name, src_dir_fd=folder, dst_dir_fd=folder)
    except OSError:
        with suppress(OSError):
            os.unlink(unfinished, dir_fd=folder)
        raise


def _checksum(name: str, content: bytes | memoryview) -> bytes:
    return zlib.crc32(content, zlib.crc32(name.encode())).to_bytes(_CHECKSUM_BYTES, "little")
