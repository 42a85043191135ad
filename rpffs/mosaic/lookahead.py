"""Draws ahead of a program that shows a mosaic, guessing its view from the tiles that it reads.

A tile that is not ready is taken for the corner of a screen, and that screen is prepared on all
cores. When the reader pauses, the area around what it read is prepared, and then the next zooms.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple, Protocol

from rpffs.errors import Error
from rpffs.raster.base import Window
from rpffs.raster.tiles import TILE, around
from rpffs.runtime.parallel import in_background, parallel_map
from rpffs.runtime.problems import log
from rpffs.runtime.waiting import Abandoned, Errand
from rpffs.workers.pool import WorkerPool

SCREEN = (9 * TILE, 5 * TILE)
"""The tiles that 1920 x 1080 pixels usually touch."""

_PAUSE_SECONDS = 0.04
_GIVE_UP_SECONDS = 2.0
_MOST_FRAMES_AROUND = 400
_MOST_PLANNED = 256
_COARSEST_IN_A_PAUSE = (
    3  # Beyond this level a guess would read hundreds of frames, and the disk may have the tile.
)


class Step(NamedTuple):
    """Work that brings `place` into the block cache. Doing it twice costs nothing."""

    place: Window
    frames: int
    work: Callable[[], object]


class Picture(Protocol):
    def steps(self, window: Window, level: int) -> list[Step]:
        """The steps that prepare a window, from left to right and top to bottom. The window and the
        level may lie outside the picture."""


_Layer = tuple[Picture, int]


class Lookahead:
    def __init__(self, pool: WorkerPool, room: int) -> None:
        """`room` is how many bytes of the block cache may be filled by drawing ahead."""
        self._pool = pool
        self._room = room
        self._changed = threading.Condition()
        self._queue: deque[Step] = deque()
        self._screens: deque[tuple[_Layer, Window, list[Step]]] = deque(maxlen=8)
        self._read: dict[_Layer, Window] = {}
        """For each picture and level, the box around all that was read since the last pause."""
        self._read_before: dict[_Layer, Window] = {}
        self._last_read = 0.0
        self._readers = 0
        self._threads = 0
        self._guesses: set[Errand] = set()

    @property
    def quiet_seconds(self) -> float:
        return 0 if self._readers else time.monotonic() - self._last_read

    def note(self, picture: Picture, window: Window, level: int) -> None:
        """Record that a window was read. The event loop may call this."""
        with self._changed:
            if not self._read:
                self._queue.clear()  # The pause is over, and with it the guesses made in it.
            box = self._read.get((picture, level))
            self._read[picture, level] = around(box, window) if box else window
            self._last_read = time.monotonic()
            self._start_threads()

    @contextmanager
    def waiting_for(self, picture: Picture, window: Window, level: int) -> Iterator[None]:
        """Wrap a read whose pixels are not ready. The rest of its screen is queued for the
        background threads, and the caller's thread runs the steps that the read itself needs."""
        with self._changed:
            self._readers += 1
            needed = [s for s in self._screen(picture, window, level) if s.place.overlap(window)]
            self._queue = deque(step for step in self._queue if step not in needed)
            self._start_threads()
            self._changed.notify_all()
        try:
            parallel_map(_attempt, needed, self._pool.size)
            yield
        except Abandoned:  # Its reader has been killed.
            self.abandon()
            raise
        finally:
            with self._changed:
                self._readers -= 1
                self._last_read = time.monotonic()

    def abandon(self) -> None:
        with self._changed:
            self._queue, self._read = deque(), {}
            self._screens.clear()
            for guess in self._guesses.copy():
                guess.is_abandoned = True

    def _screen(self, picture: Picture, window: Window, level: int) -> list[Step]:
        for layer, screen, steps in self._screens:
            if layer == (picture, level) and screen.overlap(window) == window:
                return steps
        # The kernel reads on into the tile after a screen's last, which nobody waits for.
        left, top = window.x - window.x % TILE, window.y - window.y % TILE
        width, height = SCREEN
        swept = self._read.get((picture, level), window).width
        rows = min(height // TILE, self._room // (4 * TILE * max(swept, width)))
        screen = around(window, Window(left, top, width + TILE, rows * TILE))
        steps = picture.steps(screen, level) if rows else []
        self._screens.append(((picture, level), screen, steps))
        if len(self._queue) < _MOST_PLANNED:
            self._queue += steps
        return steps

    def _start_threads(self) -> None:
        while self._threads < self._pool.size and in_background(self._guess):
            self._threads += 1

    def _guess(self) -> None:
        while step := self._next():
            self._guesses.add(guess := Errand())
            with suppress(Abandoned):
                guess.run(_attempt, step)
            self._guesses.remove(guess)

    def _next(self) -> Step | None:
        while True:
            self._pool.wait_for_spare()  # A real read goes first.
            with self._changed:
                quiet = self.quiet_seconds
                if self._read and quiet >= _PAUSE_SECONDS:
                    self._plan_pause()
                if quiet > _GIVE_UP_SECONDS or not (self._queue or self._read or self._readers):
                    self._threads -= 1
                    return None
                if self._queue:
                    return self._queue.popleft()
                self._changed.wait(_PAUSE_SECONDS - quiet)

    def _plan_pause(self) -> None:
        self._queue.clear()
        self._screens.clear()
        room, frames = self._room, _MOST_FRAMES_AROUND
        for (picture, level), box in self._read.items():
            if level > _COARSEST_IN_A_PAUSE:
                continue
            for window, its_level in _next_views(
                box, self._read_before.get((picture, level)), level
            ):
                room -= 4 * window.width * window.height
                steps = picture.steps(window, its_level) if room > 0 else []
                frames -= sum(step.frames for step in steps)
                self._queue += steps if frames > 0 else ()
        self._read_before, self._read = self._read, {}


def _next_views(box: Window, before: Window | None, level: int) -> list[tuple[Window, int]]:
    """The windows and levels likely to be read next: half a screen on each side, starting in the
    direction of the last pan; then one zoom in, and one zoom out."""
    x, y, width, height = box
    across, down = SCREEN[0] // 2 + TILE, SCREEN[1] // 2 + TILE // 2
    sides = {
        (1, 0): Window(x + width, y, across, height),
        (-1, 0): Window(x - across, y, across, height),
        (0, 1): Window(x, y + height, width, down),
        (0, -1): Window(x, y - down, width, down),
    }
    east, south = (x - before.x, y - before.y) if before else (0, 0)
    ahead = sorted(sides, key=lambda side: -(side[0] * east + side[1] * south))
    middle_x, middle_y = x + width // 2, y + height // 2
    zooms = [
        (
            Window(
                int(middle_x * by) - SCREEN[0] // 2, int(middle_y * by) - SCREEN[1] // 2, *SCREEN
            ),
            to,
        )
        for by, to in ((2, level - 1), (0.5, level + 1))
    ]
    return [*((sides[side], level) for side in ahead), *zooms]


def _attempt(step: Step) -> None:
    """Run a step and ignore its errors. A frame's faults are reported when it is really read."""
    try:
        step.work()
    except (Error, MemoryError):
        pass
    except Exception:
        log.exception("internal error while drawing ahead")
