"""Lets the event loop try a read that is served from memory, without ever waiting.

Everything that may wait for a disk, a codec or another thread calls `about_to_wait` first.
"""

import threading
from collections.abc import Callable
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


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
    _impatience.active = True
    try:
        return work(*args, **kwargs)
    except _WouldWait:
        return None
    finally:
        _impatience.active = False


class Lock:
    """A lock that may be held across slow work."""

    __slots__ = ("_lock",)

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        about_to_wait()
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()
