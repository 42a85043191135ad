"""One entry of a disk cache, in format 2.

Its name is `v2-`, a rank in two hex digits, and the rest of its key's SHA-256. It holds a
little-endian CRC-32 of its name and payload, then the payload: a folder's records as deflated
JSON, a deflated tile, or a mosaic's statistics. It appears by rename, so several mounts can share
a folder without locks.

The tiles of format 1 are still used. Its positions lack the dates, so they are not.
"""

import hashlib
import os
import re
import time
import zlib
from collections.abc import Callable
from contextlib import suppress

LARGEST_ENTRY = 64 << 20
INDEX_RANK = 32
"""Above every overview level: an entry of a higher rank stays longer."""

_NAME = re.compile(r"v\d+-[0-9a-f]{64}(\.[0-9a-f]+)?")
_V1_RANK = 5
_TOUCH_SECONDS = 600


def entry_name(key: bytes, rank: int) -> str:
    return f"v2-{rank:02x}{hashlib.sha256(key).hexdigest()[2:]}"


def v1_entry_name(key: bytes) -> str:
    return f"v1-{hashlib.sha256(key).hexdigest()}"


def is_entry_name(name: str) -> bool:
    """Also that of one which was never finished."""
    return _NAME.fullmatch(name) is not None


def rank_of(name: str) -> int:
    return _V1_RANK if name.startswith("v1-") else int(name.partition("-")[2][:2], 16)


def read_entry(folder: int, name: str, *, touch: bool = False) -> memoryview | None:
    """None if it is absent or damaged. With `touch`, its time says when it was last used."""
    with suppress(OSError):
        descriptor = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
        try:
            status = os.fstat(descriptor)
            data = memoryview(os.read(descriptor, min(status.st_size, LARGEST_ENTRY)))
            if touch and status.st_mtime < time.time() - _TOUCH_SECONDS:
                with suppress(OSError):
                    os.utime(descriptor)
        finally:
            os.close(descriptor)
        if data[:4] == _checksum(name, data[4:]):
            return data[4:]
    return None


def write_entry(
    folder: int,
    name: str,
    payload: bytes | memoryview,
    set_access: Callable[[int], None] = lambda descriptor: None,
) -> None:
    partial = f"{name}.{os.urandom(6).hex()}"
    try:
        descriptor = os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=folder)
        with open(descriptor, "wb") as file:
            set_access(descriptor)
            file.write(_checksum(name, payload) + payload)
        os.replace(partial, name, src_dir_fd=folder, dst_dir_fd=folder)
    except OSError:
        with suppress(OSError):
            os.unlink(partial, dir_fd=folder)
        raise


def _checksum(name: str, payload: bytes | memoryview) -> bytes:
    return zlib.crc32(payload, zlib.crc32(name.encode())).to_bytes(4, "little")
