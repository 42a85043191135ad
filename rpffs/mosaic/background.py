"""The option `warm`: a mount fills its index and its overviews while nobody needs the machine."""

import os
import threading
from contextlib import suppress
from ctypes import c_long

from rpffs.errors import NO_THREADS, Error
from rpffs.index.disk_cache import NotKeptError
from rpffs.index.editions import Snapshot
from rpffs.index.freshness import Index
from rpffs.limits import MIB
from rpffs.mosaic.drawing import Renderer
from rpffs.mosaic.warming import Warming
from rpffs.raster.cache import BlockCache
from rpffs.runtime.foreign import from_libc
from rpffs.runtime.parallel import in_background
from rpffs.runtime.problems import log

_GLANCE_SECONDS = 0.5
_RETRY_SECONDS = 60
_QUIET_SECONDS = 1.0
_NICENESS = 10
_MEMORY = 32 * MIB
_IOPRIO_SET = {"x86_64": 251, "aarch64": 30, "riscv64": 30}
_THIS_THREAD, _IDLE_CLASS = (1, 0), 3 << 13
_syscall = from_libc("syscall", c_long, c_long, c_long, c_long, c_long)


class BackgroundWarming:
    """The thread that warms the caches. It starts over after SIGHUP, a minute after a failure, and
    when the library has changed."""

    def __init__(self, index: Index, foreground: Renderer) -> None:
        self._index = index
        self._foreground = foreground
        self._context = context = foreground.context
        self._pool = context.make_pool(is_idle=True)
        self._stopped = threading.Event()
        self._woken = threading.Event()

    def start(self) -> None:
        if not in_background(self._run):
            log.warning("the option warm is left out: %s", NO_THREADS)

    def wake(self) -> None:
        self._woken.set()

    def close(self) -> None:
        self._stopped.set()
        self.wake()
        self._pool.close()

    def _run(self) -> None:
        # Helper threads inherit the niceness and the I/O class. The CPU priority is not "idle",
        # because an idle thread that held the interpreter lock would block readers.
        with suppress(OSError):
            os.nice(_NICENESS)
        if call := _IOPRIO_SET.get(os.uname().machine):
            _syscall(call, *_THIS_THREAD, _IDLE_CLASS)
        while not self._stopped.is_set():
            warmed = self._warm()
            if warmed in (None, self._index.latest) and not self._stopped.is_set():
                self._woken.wait(None if warmed else _RETRY_SECONDS)

    def _warm(self) -> Snapshot | None:
        try:
            try:
                snapshot = self._index.snapshot(idle_pool=self._pool)
            finally:
                self._woken.clear()  # The look just made may itself have set the event.
            caches = self._foreground.caches
            if not caches.capacity:
                return snapshot
            self._index.save()
            # A tile that was left in memory by an earlier pass would not be written again.
            renderer = Renderer(self._context, caches, (BlockCache(_MEMORY), self._pool))
            if Warming(snapshot, renderer).run(lambda: self._await_turn(snapshot)):
                return snapshot
        except NotKeptError:
            pass
        except Error as error:
            self._context.problems.error(error)
        except Exception:
            log.exception("internal error while warming; please report it")
        return None

    def _await_turn(self, snapshot: Snapshot) -> bool:
        """Wait until nobody is reading a mosaic, so that readers get the medium first.

        Returns False if warming should stop, because the mount is closing or the
        snapshot is outdated.
        """
        while self._foreground.lookahead.quiet_seconds < _QUIET_SECONDS:
            if self._stopped.wait(_GLANCE_SECONDS):
                break
        return not self._stopped.is_set() and self._index.latest is snapshot
