"""Bounds the batches of whole files that are in memory on their way to the workers."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_PATIENCE_SECONDS = 1.0


class Loads:
    """Files that are read far ahead of the workers only cost memory."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._loads = 0
        self._at_workers = 0
        self._finished = 0

    @contextmanager
    def turn(self, most: int) -> Iterator[None]:
        """Waits while `most` are under way, unless they all seem to be stuck on their media."""
        with self._changed:
            while self._loads >= most:
                finished = self._finished
                self._changed.wait(_PATIENCE_SECONDS)
                if finished == self._finished and not self._at_workers:
                    break
            self._loads += 1
        try:
            yield
        finally:
            with self._changed:
                self._loads -= 1
                self._finished += 1
                self._changed.notify_all()

    @contextmanager
    def at_worker(self) -> Iterator[None]:
        """A worker may be slow, as at idle priority, but it is never waited for without end."""
        with self._changed:
            self._at_workers += 1
        try:
            yield
        finally:
            with self._changed:
                self._at_workers -= 1
