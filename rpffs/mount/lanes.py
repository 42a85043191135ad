"""Runs blocking work in threads, so that one stalled disc holds up only its own readers."""

from collections.abc import Callable
from typing import TypeVar
from weakref import WeakValueDictionary

import trio

from rpffs.errors import SourceError
from rpffs.media.stalls import stalled_below

Result = TypeVar("Result")

STALL_SECONDS = 20.0
"""Longer than an optical drive takes to spin up."""

_THREADS_A_LANE = 16


class Lanes:
    def __init__(self) -> None:
        self._limiters: WeakValueDictionary[str, trio.CapacityLimiter] = WeakValueDictionary()
        self._waiting: dict[trio.CancelScope, str] = {}
        self._has_work = trio.Event()

    async def run(self, lane: str, work: Callable[..., Result], *arguments: object) -> Result:
        limiter = self._limiters.get(lane)
        if limiter is None:
            limiter = self._limiters[lane] = trio.CapacityLimiter(_THREADS_A_LANE)
        with trio.CancelScope() as scope:
            self._waiting[scope] = lane
            self._has_work.set()
            try:
                return await trio.to_thread.run_sync(
                    work, *arguments, limiter=limiter, abandon_on_cancel=True
                )
            finally:
                del self._waiting[scope]
        path = stalled_below(lane, STALL_SECONDS) or lane
        raise SourceError("the medium has stopped answering; check the drive or network", file=path)

    async def watch(self) -> None:
        """The kernel never gives up on a request, so we must."""
        while True:
            await self._has_work.wait()
            await trio.sleep(0.5)
            for scope, lane in list(self._waiting.items()):
                if stalled_below(lane, STALL_SECONDS):
                    scope.cancel()
            if not self._waiting:
                self._has_work = trio.Event()
