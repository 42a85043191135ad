"""The one way to do a thing once for all who want it: take a turn, and look again.

If the thread that has the turn fails or is abandoned, the next one finds the thing undone.
"""

import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

from rpffs.runtime.waiting import about_to_wait, wait_for


class Turn:
    __slots__ = ("holder", "lock", "result", "wanting")

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.holder: int | None = None
        self.wanting = 0
        """How many threads have it or wait for it."""
        self.result: Any = None
        """What is left here reaches all who are waiting."""


_turns: dict[Hashable, Turn] = {}
_lock = threading.Lock()


@contextmanager
def turn(*key: Hashable) -> Iterator[Turn]:
    """Wait for others at work on `key`, and hold off later ones. It may be held for long."""
    about_to_wait()
    with _lock:
        mine = _turns.get(key) or _turns.setdefault(key, Turn())
        mine.wanting += 1
    try:
        wait_for(lambda seconds: mine.lock.acquire(timeout=seconds), lambda: mine.holder)
        mine.holder = threading.get_ident()
        try:
            yield mine
        finally:
            mine.lock.release()
    finally:
        with _lock:
            mine.wanting -= 1
            if not mine.wanting:
                del _turns[key]
