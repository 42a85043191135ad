"""Watches the system calls on sources: one that hangs cannot be interrupted, only noticed."""

import os
import threading
import time

from rpffs.errors import SourceError
from rpffs.waiting import about_to_wait

_calls: dict[int, tuple[float, str]] = {}


class touching:
    """Brackets the system calls on `path`, and turns their failures into SourceError."""

    __slots__ = ("_path",)

    def __init__(self, path: str) -> None:
        self._path = path

    def __enter__(self) -> None:
        about_to_wait()
        _calls[threading.get_ident()] = (time.monotonic(), self._path)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        _calls.pop(threading.get_ident(), None)
        if isinstance(error, OSError):
            advice = (
                "ask its owner for read access"
                if isinstance(error, PermissionError)
                else "check that the disc or drive is there"
            )
            raise SourceError(f"{error.strerror or error}; {advice}", file=self._path) from error


def stalled_below(root: str, seconds: float) -> str | None:
    """A path at or below `root` on which a call has hung for that long."""
    deadline = time.monotonic() - seconds
    for started, path in list(_calls.values()):
        if started < deadline and (path + os.sep).startswith(root.rstrip(os.sep) + os.sep):
            return path
    return None
