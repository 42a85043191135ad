"""The index of a library: its latest snapshot, and when to look for another."""

import math
import threading
import time
from collections.abc import Callable, Collection
from contextlib import suppress

from rpffs.errors import NO_MEMORY, Error, SourceError
from rpffs.index import builder
from rpffs.index.builder import Builder, IdlePool, Look
from rpffs.index.caches import Caches
from rpffs.index.editions import Snapshot
from rpffs.index.store import RecordStore
from rpffs.runtime.parallel import start_thread
from rpffs.runtime.problems import Notice, log
from rpffs.runtime.progress import Advance, tracking
from rpffs.runtime.turns import turn
from rpffs.runtime.waiting import Abandoned, Errand, StalledError
from rpffs.sources.context import Context
from rpffs.sources.folders import SourceFolder
from rpffs.sources.revalidation import NEVER, TRUSTED_SECONDS
from rpffs.workers.pool import WorkerPool

_FRAMES_CHECKED_AT_OPEN = 5000
_FIRST_VIEW_SECONDS = 0.75  # Delay the first check, so that it does not slow the first view.
_LEAST_TRUSTED_SECONDS = 5.0
_SMALL_TRUSTED_SECONDS = 10.0
_LARGE_TRUSTED_SECONDS = 300.0


class Index:
    def __init__(self, tops: Collection[SourceFolder], context: Context, caches: Caches) -> None:
        self._context = context
        self._caches = caches
        self._store = RecordStore(caches, tops)
        self._builder = Builder(tops, context, self._store)
        self._last = Look()
        self._frames = 0
        self._started = self._ended = NEVER
        self._failure: Error | None = None
        """Why the last look in the background gave no snapshot."""
        self._is_looking = threading.Lock()
        self._errand = Errand()
        self.checked_at: float | None = None
        """When the last check of every file ended, as a `time.time()` value."""
        self.on_change: Callable[[Snapshot], None] = lambda snapshot: None
        """Called with each new snapshot. The callback must not block."""

    @property
    def latest(self) -> Snapshot | None:
        """The last snapshot, without rescanning the sources. None before the first look."""
        return self._last.snapshot

    def snapshot(self, *, verified: bool = False, idle_pool: WorkerPool | None = None) -> Snapshot:
        """The current snapshot, which is the same object for as long as no frame changes.

        `verified` checks the media now, if the library is small. A mount of a large library waits
        only for its first snapshot, and rescans in the background after that. An `idle_pool` parses
        the headers, but only while no other thread is waiting for the snapshot.
        """
        if verified and self._frames <= min(_FRAMES_CHECKED_AT_OPEN, builder.LARGE_FRAMES):
            self._context.revalidation.invalidate()
        if not self._looks_behind(self._frames):
            self._look_now(idle_pool)
        if not self.note_use():
            self._catch_up()
        if self._failure:
            raise self._failure.with_traceback(None)
        assert self._last.snapshot is not None
        return self._last.snapshot

    def note_use(self) -> bool:
        """Start a background look if the library is large and the last look is too old.

        Returns False only if no thread could be started. The event loop may call this.
        """
        return not (self._looks_behind(self._frames) and self._is_due) or self.start_look()

    def start_look(self) -> bool:
        """Start a look in the background, unless one is running or there is no snapshot yet.

        Returns False only if no thread could be started.
        """
        if self._last.snapshot is None or not self._is_looking.acquire(blocking=False):
            return True
        if start_thread(self._look_in_background):
            return True
        self._is_looking.release()
        return False

    def save(self) -> None:
        """Store the tables that the disk lacks. Raises NotKeptError if that fails."""
        for folder, table, *_ in self._last.folders if self._caches.own.capacity else ():
            if table:
                self._store.keep(folder, table, self._store.load(folder))

    def close(self) -> None:
        self._errand.is_abandoned = True

    def _looks_behind(self, frames: int) -> bool:
        context = self._context
        return frames > builder.LARGE_FRAMES and context.is_daemon and not context.options.strict

    @property
    def _is_due(self) -> bool:
        revalidation, frames = self._context.revalidation, self._frames
        # A look takes a `stat` of every file, so aim to spend at most a tenth of the time on looks.
        most = _LARGE_TRUSTED_SECONDS if frames > builder.LARGE_FRAMES else _SMALL_TRUSTED_SECONDS
        trusted = min(max(_LEAST_TRUSTED_SECONDS, 10 * self._builder.walk_seconds), most)
        if self._failure or frames <= _FRAMES_CHECKED_AT_OPEN:
            trusted = TRUSTED_SECONDS
        return self._is_overtaken or revalidation.is_due(self._ended, trusted)

    @property
    def _is_overtaken(self) -> bool:
        """Whether a change or reload was noticed after the last look began, which may
        have missed it."""
        revalidation = self._context.revalidation
        if self._looks_behind(self._frames):
            return revalidation.is_due(self._started, math.inf)
        return revalidation.has_reloaded_since(self._started)

    def _look_now(self, idle_pool: WorkerPool | None) -> None:
        try:
            if self._is_due:
                with turn(self) as mine:
                    if self._is_due and not self._looks_behind(self._frames):
                        self._look(lambda: idle_pool if mine.wanting == 1 else None)
        except StalledError:  # The last snapshot still serves the volumes that answer.
            if self._last.snapshot is None:
                raise

    def _look_in_background(self) -> None:
        try:
            with suppress(Abandoned):
                if self._started == NEVER:
                    time.sleep(_FIRST_VIEW_SECONDS)
                self._errand.run(self._catch_up)
                while self._is_overtaken and not self._failure:
                    self._errand.run(self._catch_up)
        except Exception:
            log.exception("internal error while checking the library; please report it")
            self._started = self._ended = time.monotonic()
        finally:
            self._is_looking.release()

    def _catch_up(self) -> None:
        started, failure = time.monotonic(), None
        try:
            with turn(self), tracking("checking", len(self._last.folders), "folders") as advance:
                if self._is_due:
                    self._look(lambda: None, advance)
                return
        except StalledError as error:
            self._context.problems.error(error)
        except (Error, MemoryError) as error:
            failure = error if isinstance(error, Error) else SourceError(NO_MEMORY)
            self._context.problems.error(failure)
        self._started, self._ended, self._failure = started, time.monotonic(), failure

    def _look(self, idle_pool: IdlePool, advance: Advance = lambda _: None) -> None:
        started, last = time.monotonic(), self._last
        may_presume = last.snapshot is None and self._looks_behind(builder.LARGE_FRAMES + 1)
        look = self._builder.look(last, may_presume, idle_pool, advance)
        if look.is_presumed and not self._looks_behind(look.frames):
            look = self._builder.look(look, False, idle_pool, advance)
        assert look.snapshot is not None
        if look.snapshot is not last.snapshot:
            self._context.problems.restate(_notices(last.snapshot), _notices(look.snapshot))
        self._last, self._frames, self._failure = look, look.frames, None
        if not look.is_presumed:
            self._started, self._ended, self.checked_at = started, time.monotonic(), time.time()
        if look.snapshot is not last.snapshot:
            self.on_change(look.snapshot)


def _notices(snapshot: Snapshot | None) -> list[tuple[str, Notice]]:
    return [(entry.label, notice) for entry, notice in snapshot.notices] if snapshot else []
