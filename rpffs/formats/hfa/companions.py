"""The files that belong with an IMAGINE file: .rrd, .ige, .rde and .aux.xml."""

import re
from collections.abc import Callable
from pathlib import PurePosixPath

from rpffs.media.base import Blob

Sibling = Callable[[str], Blob | None]


def base_name(stored: str) -> str:
    """The last part of a stored path. The rest describes the machine that made the file."""
    return re.split(r"[/\\:]", stored)[-1]


class Companions:
    def __init__(self, name: str, sibling: Sibling) -> None:
        self._name = name
        self._stem = PurePosixPath(name).stem
        self._sibling = sibling
        self._opened: dict[str, Blob | None] = {}

    def sidecar(self) -> Blob | None:
        return self._sibling(f"{self._name.partition(';')[0]}.aux.xml")

    def find(self, stored: str, suffix: str | None = None) -> Blob | None:
        """The companion called `stored`, or else the one named after the image.

        The fallback finds the companions of a set of files that has been renamed.
        """
        name = base_name(stored)
        for candidate in (name, self._stem + (suffix or PurePosixPath(name).suffix)):
            if candidate.strip(".") and candidate not in self._opened:
                self._opened[candidate] = self._sibling(candidate)
            if (blob := self._opened.get(candidate)) is not None:
                return blob
        return None
