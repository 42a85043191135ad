"""Interrupts work that is about to wait, if it must not block or is no longer wanted.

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


class Abandoned(BaseException):
    """Raised in work that nobody wants. It is not an Exception, so no handler sees a failure."""


class _WouldWait(BaseException):
    pass


class Errand:
    """Work on any number of threads, which ends at its next wait once it is abandoned."""

    def __init__(self) -> None:
        """The new errand is nested in this thread's errands, and is abandoned if they are."""
        self.is_abandoned = False
        self._within = _here.errands

    def run(self, work: Callable[..., Result], *arguments: object) -> Result:
        before, _here.errands = _here.errands, (self, *self._within)
        try:
            return work(*arguments)
        finally:
            _here.errands = before


class _Here(threading.local):
    is_impatient = False
    errands: tuple[Errand, ...] = ()


_here = _Here()


def about_to_wait() -> None:
    if _here.is_impatient:
        raise _WouldWait
    for errand in _here.errands:
        if errand.is_abandoned:
            raise Abandoned


def if_ready(
    work: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result | None:
    """The result of `work`, or None if it would have to wait. The event loop asks this way."""
    before, _here.is_impatient = _here.is_impatient, True
    try:
        return work(*args, **kwargs)
    except _WouldWait:
        return None
    finally:
        _here.is_impatient = before


def wait_for(is_done: Callable[[float], bool], thread: Callable[[], int | None]) -> None:
    """Wait for another thread, or raise StalledError if it is stuck on a medium.

    `is_done(seconds)` waits up to that long for the thread, and `thread()` gives its id.
    """
    while not is_done(_GLANCE_SECONDS):
        about_to_wait()
        if path := stuck.get(thread() or 0):
            raise StalledError(path)
