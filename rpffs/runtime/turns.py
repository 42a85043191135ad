"""Locks by key, so that work which several threads want is done only once.

A thread takes the turn, checks whether the work is still needed, and does it if so. If that thread
fails or is abandoned, the next one finds the work undone and takes over.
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
        """How many threads hold this turn or are waiting for it."""
        self.result: Any = None
        """A value that the holder may leave for the threads that are waiting."""


_turns: dict[Hashable, Turn] = {}
_lock = threading.Lock()


@contextmanager
def turn(*key: Hashable) -> Iterator[Turn]:
    """Hold the lock for `key`, after waiting for any other holder. It may be held for long."""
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
