"""Tunes memory management: glibc's fresh pages cost more than decoding into them."""

import gc
import mmap
from contextlib import suppress
from ctypes import c_int, c_size_t

from rpffs.limits import MIB
from rpffs.runtime.foreign import from_libc

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_KEPT = 32 * MIB
LIBRARY_BYTES = 32 * MIB
"""If a shared library fails to load with this much memory free, it is really missing."""
_mallopt = from_libc("mallopt", c_int, c_int, c_int)
_malloc_trim = from_libc("malloc_trim", c_int, c_size_t)


def keep_freed_memory(kept: int = _KEPT) -> None:
    """Tune malloc and the garbage collector to reuse memory.

    This affects the whole process, so call it only in rpffs's own processes.
    """
    gc.set_threshold(100_000, 10, 20)  # Collecting took a quarter of the time of a large listing.
    # Fresh pages for every tile cost a reader of whole frames 5 to 15% of its time.
    _mallopt(_M_MMAP_THRESHOLD, 32 * MIB)
    _mallopt(_M_TRIM_THRESHOLD, kept)
    # An arena for each thread would take 64 MiB of `ulimit -v`, and keep its evicted blocks from
    # the next decode.
    _mallopt(_M_ARENA_MAX, 1)


def collect_young_garbage() -> None:
    """Free recent reference cycles, such as error tracebacks that hold buffers.

    At our raised threshold a busy daemon could gather hours of them. The oldest generation, which
    holds the map library's objects, is skipped, so this is quick.
    """
    gc.collect(1)


def release_free_memory() -> None:
    _malloc_trim(0)


def require_memory(size: int) -> None:
    """Raises MemoryError unless this process could have that many more bytes."""
    for _ in range(2):
        with suppress(OSError):
            return mmap.mmap(-1, size, mmap.MAP_PRIVATE).close()
        release_free_memory()
    raise MemoryError
