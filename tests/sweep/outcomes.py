"""What a run gave its user, in a form that can be compared."""

import contextlib
import os
import re
import stat
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from tests.sweep.library import MARKING

_END = 256 << 10
_LIKE_ANOTHER = re.compile(
    r"(catalog|atlas|mosaics)/(.*\.(prj|cpg|sh[px]|dbf|map|TAG)|\..*|.*ECRG.*\.tfw|charts.tfw)"
)


class File(NamedTuple):
    content: int = 0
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


def is_worth_reading(path):
    """Each derived file that is opened costs a look at every source, so one of a sort will do."""
    return not _LIKE_ANOTHER.fullmatch(path)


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
            relative = path[len(str(root)) + 1 :]
            if whole or is_worth_reading(relative):
                with contextlib.suppress(OSError):
                    found[relative] = _file_at(path, whole)
    return found


def cache_entries(folder):
    """Each by its latter half. One thing may be kept under two names, of which either serves."""
    entries = {}
    for path in filter(Path.is_file, folder.rglob("*")):
        data = path.read_bytes()
        name = f"cache/{zlib.crc32(data[len(data) // 2 :]):08x}"
        entries[name] = File(mode=stat.S_IMODE(path.stat().st_mode))
    return entries


def _file_at(path, whole):
    if stat.S_ISDIR(mode := os.stat(path).st_mode):
        return File(mode=stat.S_IMODE(mode))
    with open(path, "rb") as file:
        state = os.fstat(file.fileno())
        found = described(file, whole=whole)
    return found._replace(time=state.st_mtime_ns, mode=stat.S_IMODE(state.st_mode))
