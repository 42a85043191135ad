"""The long work under way in this process, for `rpffs status`, systemd and progress bars."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypedDict

Advance = Callable[[int], None]


class Report(TypedDict):
    name: str
    done: int
    total: int
    unit: str
    seconds_left: float | None


class _Work:
    def __init__(self, name: str, total: int, unit: str) -> None:
        self._name = name
        self._total = total
        self._unit = unit
        self._done = 0
        self._started = time.monotonic()
        self._lock = threading.Lock()

    def advance(self, count: int) -> None:
        with self._lock:
            self._done = min(self._done + count, self._total)

    def report(self) -> Report:
        done, total, seconds = self._done, self._total, time.monotonic() - self._started
        left = round(seconds * (total - done) / done, 1) if done else None
        return Report(name=self._name, done=done, total=total, unit=self._unit, seconds_left=left)


_under_way: list[_Work] = []


@contextmanager
def tracking(name: str, total: int, unit: str) -> Iterator[Advance]:
    """Yields a function that counts what is done, from any thread. `unit` is a plural."""
    work = _Work(name, total, unit)
    _under_way.append(work)
    try:
        yield work.advance
    finally:
        _under_way.remove(work)


def under_way() -> list[Report]:
    return [work.report() for work in _under_way.copy()]
