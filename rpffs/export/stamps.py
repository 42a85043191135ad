"""The extended attribute by which an export knows its own files.

A stamp reads `3:SIZE:TIME:REVISION:RECIPE`. The file's size and time stand there in plain
hexadecimal, so that any release can tell whether it was edited. The recipe is a digest of what
the file was made from, and means something only within one revision. A file that may lack
something has no recipe.
"""

import os
import re
from enum import Enum, auto

from rpffs.export.attributes import attribute, where_supported

REVISION = 2
"""Raise it whenever the same sources and options give other bytes, times or inode numbers."""

_NAME = "user.rpffs.export"
_OLD_FORMATS = re.compile(rb"(2:)?[0-9a-f]{24}")
_SECOND = 10**9
_FURTHEST_SHIFT = 3602 * _SECOND  # As far as `made_time` moves a time.


class Standing(Enum):
    """How a file that already exists in the folder relates to this export."""

    FINISHED = auto()
    DOUBTFUL = auto()
    """We wrote it and it is unedited, but it may have a hole, or another release's bytes."""
    PROTECTED = auto()
    """We wrote it, but it was edited since, or made from other sources or options."""
    FOREIGN = auto()
    """Nothing shows that we wrote it."""


def stamp(descriptor: int, mtime_ns: int, recipe: str | None) -> None:
    """Give a file its time and its stamp, as far as the filesystem keeps such things."""
    with where_supported():
        os.utime(descriptor, ns=(mtime_ns, mtime_ns))
        value = _seal(os.fstat(descriptor)) + f"{REVISION}:{recipe or ''}".encode()
        os.setxattr(descriptor, _NAME, value)


def standing(descriptor: int, recipe: str, old_times: range) -> Standing:
    state, value = os.fstat(descriptor), attribute(descriptor, _NAME)
    if value is None:
        return Standing.FOREIGN
    if _OLD_FORMATS.fullmatch(value):
        # These old digests cannot be recomputed, so judge by the times: an edit makes a file's
        # mtime and ctime equal.
        is_unedited = state.st_mtime_ns in old_times and state.st_mtime_ns != state.st_ctime_ns
        return Standing.DOUBTFUL if is_unedited else Standing.PROTECTED
    if not value.startswith(_seal(state)):
        return Standing.PROTECTED
    revision, _, stamped = value.removeprefix(_seal(state)).partition(b":")
    if revision != b"%d" % REVISION or not stamped:
        return Standing.DOUBTFUL
    return Standing.FINISHED if stamped == recipe.encode() else Standing.PROTECTED


def old_times(mtime_ns: int, newest_source_ns: int) -> range:
    """The times that releases 1.0 and 1.1 may have given a file that is now to have `mtime_ns`.

    They never dated a file past its sources' last second, whereas an edit comes after the export.
    """
    end = max((newest_source_ns // _SECOND + 1) * _SECOND, _FURTHEST_SHIFT)
    return range(mtime_ns - _FURTHEST_SHIFT, min(mtime_ns + _FURTHEST_SHIFT, end))


def _seal(state: os.stat_result) -> bytes:
    return b"3:%x:%x:" % (state.st_size, state.st_mtime_ns)
