"""The values that tell one version of a frame from another."""

import zlib
from functools import lru_cache
from typing import NamedTuple

from rpffs.common.digests import digest64
from rpffs.formats.marking import Marking
from rpffs.media.access import Access
from rpffs.raster.arc import Placement
from rpffs.raster.georef import Georef


class Version(NamedTuple):
    """All that the index knows of a file without reading it."""

    size: int
    mtime_ns: int
    change_ns: int
    access: Access
    """Who may read the file, allowing for the folders above it."""
    outside: tuple[int, ...]
    """A checksum of what other files say about it and of its container's size and time, and then
    the change time of each colour table."""


class Proof(NamedTuple):
    """What a frame's header said, for checking later that the frame is the same.

    The marking is kept apart because markings also lie beyond the bytes that the digest covers.
    """

    digest: int
    marking: Marking
    place: Placement | Georef | None


def frame_digest(key: str, stat: tuple[int, ...], outside_facts: object, more: object) -> int:
    return digest64((key, stat, outside_facts, more)) >> 1


@lru_cache(maxsize=1024)
def outside_of(facts: tuple[object, ...], *change_times: int) -> tuple[int, ...]:
    return zlib.crc32(ascii(facts).encode()), *change_times
