"""Watches the system calls on sources: one that hangs cannot be interrupted, only noticed."""

import os
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Self

from rpffs.common.paths import is_within
from rpffs.errors import SourceError
from rpffs.runtime.waiting import StalledError, about_to_wait, stuck

_calls: dict[int, "touching"] = {}


class touching:
    """A context manager for system calls on `path`.

    It records them so that a hang can be noticed, and turns OSError into SourceError.
    """

    __slots__ = ("_retry", "path", "started")

    def __init__(self, path: str, retry: Callable[[], object] | None = None) -> None:
        """`retry` tests whether a failure has cleared. By default it tries to open the path."""
        self.path = path
        self._retry = retry

    def __enter__(self) -> Self:
        about_to_wait()
        self.move_to(self.path)
        self.started = time.monotonic()
        _calls[threading.get_ident()] = self
        return self

    def move_to(self, path: str) -> None:
        """Name the next file in a run of calls. Raises StalledError if a call is stuck on it."""
        if stuck and path in list(stuck.values()):
            raise StalledError(path)
        self.path = path

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        _calls.pop(threading.get_ident(), None)
        if stuck:
            stuck.pop(threading.get_ident(), None)
        if isinstance(error, OSError):
            advice = (
                "ask its owner for read access"
                if isinstance(error, PermissionError)
                else "check that the disc or drive is there"
            )
            cause, retry = f"{error.strerror or error}; {advice}", partial(_open, self.path)
            raise SourceError(cause, file=self.path, retry=self._retry or retry) from error


def _open(path: str) -> None:
    with touching(path):
        os.close(os.open(path, os.O_RDONLY | os.O_NONBLOCK))


def give_up_after(seconds: float) -> None:
    """Count the calls that have hung for that long as stuck, until they return."""
    deadline = time.monotonic() - seconds
    for thread, call in list(_calls.items()):
        if call.started < deadline:
            stuck[thread] = call.path
            if _calls.get(thread) is not call:  # It returned just now.
                stuck.pop(thread, None)


def stalled_below(root: str) -> str | None:
    """A path at or below `root` on which a call is stuck."""
    for path in list(stuck.values()):
        if is_within(path, root):
            return path
    return None
