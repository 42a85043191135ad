"""Runs blocking work in threads, so that one stalled disc holds up only its own readers.

A lane is the path below which the work makes its system calls. One that ends in a slash is shared:
it may lead to several media, so a stall below it condemns only the work that takes too long.
"""

import time
from collections.abc import Callable
from typing import TypeVar
from weakref import WeakValueDictionary

import trio

from rpffs.media.stalls import give_up_after, stalled_below
from rpffs.waiting import StalledError, stuck

Result = TypeVar("Result")

STALL_SECONDS = 20.0
"""Longer than an optical drive takes to spin up."""

_WATCH_SECONDS = 0.5
_THREADS_A_LANE = 16
_MOST_THREADS_A_LANE = 256


class Lanes:
    def __init__(self) -> None:
        self._limiters: WeakValueDictionary[str, trio.CapacityLimiter] = WeakValueDictionary()
        self._waiting: dict[trio.CancelScope, tuple[str, float]] = {}
        self._has_work = trio.Event()

    async def run(self, lane: str, work: Callable[..., Result], *arguments: object) -> Result:
        if stuck and not _is_shared(lane) and (path := stalled_below(lane)):
            raise StalledError(path)
        limiter = self._limiters.get(lane)
        if limiter is None:
            limiter = self._limiters[lane] = trio.CapacityLimiter(_THREADS_A_LANE)
        with trio.CancelScope() as scope:
            self._waiting[scope] = (lane, time.monotonic())
            self._has_work.set()
            try:
                return await trio.to_thread.run_sync(
                    work, *arguments, limiter=limiter, abandon_on_cancel=True
                )
            finally:
                del self._waiting[scope]
        raise StalledError(stalled_below(lane) or lane)

    async def watch(self) -> None:
        """The kernel never gives up on a request, so we must."""
        while True:
            await self._has_work.wait()
            await trio.sleep(_WATCH_SECONDS)
            give_up_after(STALL_SECONDS)
            # Work that waited behind a stuck thread gets a moment to go on without it.
            overdue = time.monotonic() - STALL_SECONDS - 1
            for scope, (lane, started) in list(self._waiting.items()):
                if _is_shared(lane):
                    threads = min(_THREADS_A_LANE + len(stuck), _MOST_THREADS_A_LANE)
                    self._limiters[lane].total_tokens = threads
                if (started < overdue or not _is_shared(lane)) and stalled_below(lane):
                    scope.cancel()
            if not self._waiting:
                self._has_work = trio.Event()


def _is_shared(lane: str) -> bool:
    return lane.endswith("/")
