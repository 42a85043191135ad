"""Lets the event loop try a read that is served from memory, without ever waiting.

Everything that may wait for a disk, a codec or another thread calls `about_to_wait` first.
"""

import threading
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from rpffs.errors import SourceError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

stuck: dict[int, str] = {}
"""The threads that the mount has given up on, and the paths on which they hang."""

ABSENT_AFTER_SECONDS = 3.0
"""How long a mount's start waits for a source that it can do without."""

_GLANCE_SECONDS = 0.1


class StalledError(SourceError):
    def __init__(self, path: str) -> None:
        def retry() -> None:
            if path in list(stuck.values()):
                raise StalledError(path)

        cause = "the medium has stopped answering; check the drive or network"
        super().__init__(cause, file=path, retry=retry)


class _Impatience(threading.local):
    active = False


class _WouldWait(BaseException):
    """Not an Exception, so that no handler on the way mistakes it for a failure."""


_impatience = _Impatience()


def about_to_wait() -> None:
    if _impatience.active:
        raise _WouldWait


def if_ready(
    work: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result | None:
    """The result of `work`, or None if it would have to wait."""
    before, _impatience.active = _impatience.active, True
    try:
        return work(*args, **kwargs)
    except _WouldWait:
        return None
    finally:
        _impatience.active = before


class Lock:
    """A lock that may be held across slow work. Nobody waits for a holder that is stuck."""

    __slots__ = ("_holder", "_lock")

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._holder = 0

    def __enter__(self) -> None:
        about_to_wait()
        while not self._lock.acquire(timeout=_GLANCE_SECONDS):
            if path := stuck.get(self._holder):
                raise StalledError(path)
        self._holder = threading.get_ident()

    def __exit__(self, *_: object) -> None:
        self._lock.release()


def join(thread: threading.Thread) -> None:
    """Wait for it to end, unless it is stuck."""
    while thread.is_alive():
        thread.join(_GLANCE_SECONDS)
        if path := stuck.get(thread.ident or 0):
            raise StalledError(path)
