"""Runs blocking work in threads, so that one stalled disc holds up only its own readers.

Each `medium`, the path below which the work makes its system calls, has its own thread pool. A path
that ends in a slash may lead to several media, so a stall below it ends only the overdue work.
"""

import errno
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar
from weakref import WeakValueDictionary

import trio
from pyfuse3 import FUSEError

from rpffs.daemon.callers import has_ended, is_gone, is_killed
from rpffs.daemon.handshake import is_disconnected
from rpffs.errors import NO_MEMORY, NO_THREADS, SourceError
from rpffs.media.host.stalls import give_up_after, stalled_below
from rpffs.runtime.parallel import affordable, has_room_for_thread
from rpffs.runtime.waiting import Errand, StalledError, stuck

Result = TypeVar("Result")

STALL_SECONDS = 20.0
"""How long a system call may hang before it counts as stalled: longer than a drive's spin-up."""

_WATCH_SECONDS = 0.4
_THREADS_A_POOL = max(1, affordable(16))
_MOST_THREADS_A_POOL = 256


class NoThreadError(SourceError):
    pass


async def in_thread(
    work: Callable[[], Result], limiter: trio.CapacityLimiter | None = None
) -> Result:
    if not has_room_for_thread():
        raise NoThreadError(NO_MEMORY)
    has_begun = False

    def begin() -> Result:
        nonlocal has_begun
        has_begun = True
        return work()

    try:
        return await trio.to_thread.run_sync(begin, limiter=limiter, abandon_on_cancel=True)
    except RuntimeError:
        if has_begun:
            raise
        raise NoThreadError(NO_THREADS) from None


class ThreadPools:
    def __init__(self) -> None:
        self._limiters: WeakValueDictionary[str, trio.CapacityLimiter] = WeakValueDictionary()
        self._waiting: dict[trio.CancelScope, tuple[str, float, Callable[[], bool]]] = {}
        self._idle = trio.lowlevel.ParkingLot()

    def stir(self) -> None:
        self._idle.unpark_all()

    async def next_work(self) -> None:
        """Wait until some work is in progress. Periodic tasks wait here, so an idle
        daemon never wakes."""
        if not self._waiting:
            await self._idle.park()

    async def run(
        self,
        medium: str,
        work: Callable[..., Result],
        *arguments: object,
        caller: int | None = None,
        is_buffered: bool = False,
    ) -> Result:
        """Run `work(*arguments)` in the medium's thread pool, and return its result.

        If the thread `caller` is killed meanwhile, the request fails with EINTR and the work is
        abandoned. The caller of a read that `is_buffered` may exit without waiting for us, so its
        exit counts too; if another process still has the file open, the kernel asks again.

        If no thread can be started, work for a `caller` runs on the event loop, and other
        work raises NoThreadError.
        """
        if stuck and not _is_shared(medium) and (path := stalled_below(medium)):
            raise StalledError(path)
        if caller and is_gone(caller):  # Another process has inherited its open file.
            caller = 0

        def is_unwanted() -> bool:
            return bool(caller and (is_killed(caller) or (is_buffered and has_ended(caller))))

        limiter = self._limiters.get(medium)
        if limiter is None:
            limiter = self._limiters[medium] = trio.CapacityLimiter(_THREADS_A_POOL)
        errand = Errand()
        with trio.CancelScope() as scope:
            self._waiting[scope] = (medium, time.monotonic(), is_unwanted)
            self.stir()
            try:
                return await in_thread(partial(errand.run, work, *arguments), limiter)
            except NoThreadError:
                if caller is None:
                    raise
                return work(*arguments)
            finally:
                errand.is_abandoned = scope.cancel_called or trio.current_effective_deadline() < 0
                del self._waiting[scope]
        if is_disconnected() or is_unwanted():
            raise FUSEError(errno.EINTR)
        raise StalledError(stalled_below(medium) or medium)

    async def watch(self) -> None:
        """Cancel the requests that have stalled or lost their caller, since the
        kernel never does."""
        while True:
            await self.next_work()
            await trio.sleep(_WATCH_SECONDS)
            give_up_after(STALL_SECONDS)
            # Work that waited behind a stuck thread gets a moment to go on without it.
            overdue = time.monotonic() - STALL_SECONDS - 1
            is_over = is_disconnected()
            for scope, (medium, started, is_unwanted) in list(self._waiting.items()):
                if _is_shared(medium):
                    threads = min(_THREADS_A_POOL + len(stuck), _MOST_THREADS_A_POOL)
                    self._limiters[medium].total_tokens = threads
                if (started < overdue or not _is_shared(medium)) and stalled_below(medium):
                    scope.cancel()
                if is_over or is_unwanted():
                    scope.cancel()


def _is_shared(medium: str) -> bool:
    return medium.endswith("/")
