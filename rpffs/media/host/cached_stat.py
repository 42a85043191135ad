"""A `stat` that the kernel answers from its caches or not at all, so the event loop may ask.

Handing a `stat` to a thread adds a third to the time in which GDAL reads a cached chart.
"""

import os
import struct
from ctypes import c_char_p, c_int, c_long, c_size_t, c_uint, create_string_buffer

from rpffs.runtime.foreign import from_libc

_syscall = from_libc("syscall", c_long, c_long, c_long, c_char_p, c_char_p, c_size_t)
_statx = from_libc("statx", c_int, c_int, c_char_p, c_int, c_uint, c_char_p)
_OPENAT2 = 437  # The same on every architecture but MIPS, where it fails.
_AT_FDCWD = -100
_RESOLVE_NO_SYMLINKS, _RESOLVE_CACHED = 0x04, 0x20
_HOW = struct.pack("=QQQ", os.O_PATH | os.O_CLOEXEC, 0, _RESOLVE_NO_SYMLINKS | _RESOLVE_CACHED)
_AT_EMPTY_PATH, _AT_STATX_DONT_SYNC = 0x1000, 0x4000
_STATX_SIZE_AND_TIMES = 0x200 | 0x80 | 0x40
_STATX = struct.Struct("=I36xQ48xqI4xqI")


def cached_version(real_path: str) -> tuple[int, int, int] | None:
    """Size, modification time and change time, or None if the answer would take a wait."""
    path = os.fsencode(real_path)
    descriptor = _syscall(_OPENAT2, _AT_FDCWD, path, _HOW, len(_HOW))
    if descriptor < 0:
        return None
    answer = create_string_buffer(256)
    flags = _AT_EMPTY_PATH | _AT_STATX_DONT_SYNC
    failed = _statx(descriptor, b"", flags, _STATX_SIZE_AND_TIMES, answer)
    os.close(descriptor)
    known, size, changed, changed_ns, modified, modified_ns = _STATX.unpack_from(answer)
    if failed or known & _STATX_SIZE_AND_TIMES != _STATX_SIZE_AND_TIMES:
        return None
    return size, modified * 10**9 + modified_ns, changed * 10**9 + changed_ns
