"""What a run gave its user, in a form that can be compared."""

import os
import stat
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

from tests.sweep.library import MARKING

_END = 256 << 10


class File(NamedTuple):
    digest: int = 0
    size: object = 0
    time: int = 0
    mode: int = 0
    is_marked: bool = False


@dataclass
class Outcome:
    files: dict = field(default_factory=dict)
    status: int | None = None
    """A command's. The API and a mount have none, and may tell of a failure in the log."""
    text: str = ""
    later: "Outcome | None" = None
    """What the same library or mount gave once the failure had passed."""


def described(file, *, whole):
    """Unless `whole`, a large file is read at its ends, where its first and coarsest tiles lie."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    head = file.read(_END)
    if not whole and size > 8 * _END:
        file.seek(size - _END)
    digest = zlib.crc32(head)
    while data := file.read(_END):
        digest = zlib.crc32(data, digest)
    return File(digest, size, is_marked=MARKING in head)


def files_below(root, *, whole=True):
    """Files and folders by their paths, without those that cannot be read."""
    found = {}
    for folder, folders, names in os.walk(root):
        folders.sort()
        for name in sorted(folders + names):
            path = f"{folder}/{name}"
            try:
                found[os.path.relpath(path, root)] = _file_at(path, whole)
            except OSError:
                continue
    return found


def _file_at(path, whole):
    if stat.S_ISDIR(mode := os.stat(path).st_mode):
        return File(mode=stat.S_IMODE(mode))
    with open(path, "rb") as file:
        state = os.fstat(file.fileno())
        content = described(file, whole=whole)
    return content._replace(time=state.st_mtime_ns, mode=stat.S_IMODE(state.st_mode))
