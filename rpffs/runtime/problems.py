"""Oddities that parsers notice, and the one memory of what has gone wrong in a library.

Damage is remembered until its file changes, and is not read again meanwhile. Any other failure is
tried again by the next reader, and is listed until it has cleared. SIGHUP forgets both.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from rpffs.common.paths import is_within
from rpffs.common.text import printable
from rpffs.errors import Error, FormatError, SourceChangedError, SourceError

Severity = Literal["error", "warning", "note"]

log = logging.getLogger("rpffs")
_LEVELS = {"error": logging.ERROR, "warning": logging.WARNING, "note": logging.INFO}
_MOST_REMEMBERED = 10_000
_UNTESTABLE_SECONDS = 600  # For a failure that cannot be tried again, such as a killed decoder.


class Notice(NamedTuple):
    """Something odd that did not stop the reading. `rpffs check` shows the stable `code`."""

    code: str
    message: str
    severity: Severity = "note"


@dataclass(frozen=True, slots=True)
class Problem:
    file: str
    code: str
    severity: Severity
    message: str


class Failure(NamedTuple):
    """An error as a plain value: it holds no traceback, and equals the same error met again."""

    kind: type[Error]
    cause: str
    is_transient: bool

    @staticmethod
    def of(error: Error) -> "Failure":
        kind = type(error) if isinstance(error, FormatError | SourceChangedError) else SourceError
        return Failure(kind, error.cause, error.is_transient)

    @property
    def is_damage(self) -> bool:
        return issubclass(self.kind, FormatError)

    def error(self, file: str) -> Error:
        return self.kind(self.cause, file=file)


class _Known(NamedTuple):
    """A remembered problem. The fields after `problem` apply only if it is a failure."""

    problem: Problem
    failure: Failure | None = None
    retry: Callable[[], object] | None = None
    listed_until: float = math.inf
    held_until: float = -math.inf


class Problems:
    """Logs each problem once, however often the kernel retries, and keeps it until it clears."""

    def __init__(self) -> None:
        self._by_file: dict[str, dict[str, _Known]] = {}
        self._failed_work: dict[Hashable, tuple[str, str]] = {}
        """For each piece of failed work, the file and cause that find its failure in `_by_file`."""
        self._lock = threading.Lock()
        self._rechecking = threading.Lock()

    def notice(self, file: str, notice: Notice) -> None:
        self._keep(file, notice.message, _Known(_problem(file, notice)))

    def error(self, error: Error, file: str = "", code: str = "unreadable") -> None:
        file, now = error.file or file, time.monotonic()
        known = _Known(_problem(file, Notice(code, error.cause, "error")), Failure.of(error))
        if isinstance(error, FormatError):
            known = known._replace(held_until=math.inf)
        elif isinstance(error, SourceError):
            seconds = 0 if isinstance(error, SourceChangedError) else _UNTESTABLE_SECONDS
            known = known._replace(
                retry=error.retry, listed_until=now + seconds, held_until=now + error.pause_seconds
            )
        self._keep(file, error.cause, known)

    def _keep(self, file: str, message: str, known: _Known) -> None:
        with self._lock:
            kept = self._by_file.setdefault(file, {})
            earlier = kept.get(message)
            is_paused = earlier and earlier.held_until > time.monotonic()  # Or it would never end.
            # Whoever gave a notice withdraws it. As a failure, it could be withdrawn too soon.
            is_noticed = earlier and not earlier.failure and known.retry
            if not (is_paused or is_noticed):
                kept[message] = known
            _trim(kept)
            if known.problem.severity != "error" and len(self._by_file) > _MOST_REMEMBERED:
                del self._by_file[file]  # It must not push out an error, which sets exit statuses.
            _trim(self._by_file)
        if not earlier:
            self._log(known.problem)

    def _log(self, problem: Problem) -> None:
        log.log(_LEVELS[problem.severity], "%s: %s", problem.file, problem.message)

    @contextmanager
    def attempt(self, work: Hashable, file: str) -> Iterator[None]:
        """Run a block of work on `file`, and remember any failure as that file's.

        `work` is a key that must identify both the task and the file's version. While an earlier
        failure of that work is `held`, it is raised at once and the block does not run.
        """
        if error := self.held(work):
            raise error
        try:
            yield
        except Error as error:
            error.file = error.file or file
            self.error(error)
            with self._lock:
                self._failed_work[work] = (error.file, error.cause)
                _trim(self._failed_work)
            raise

    def held(self, work: Hashable) -> Error | None:
        """The remembered failure of `work`, if the work is not worth trying again now."""
        if place := self._failed_work.get(work):
            known = self._by_file.get(place[0], {}).get(place[1])
            if known and known.failure and time.monotonic() < known.held_until:
                return known.failure.error(place[0])
            with self._lock:
                self._failed_work.pop(work, None)
        return None

    def restate(
        self, before: Sequence[tuple[str, Notice]], now: Sequence[tuple[str, Notice]]
    ) -> None:
        """Replace the notices reported `before` with those found `now`, withdrawing the rest."""
        for file, notice in set(before).difference(now):
            self.withdraw(file, notice.message)
        for file, notice in now:
            self.notice(file, notice)

    def withdraw(self, file: str, message: str) -> None:
        with self._lock:
            kept = self._by_file.get(file, {})
            if kept.pop(message, None) and not kept:
                del self._by_file[file]

    def forget(self, file: str, *, below: bool = False) -> None:
        """Drop the problems of a file that has changed or gone, and with `below`, all under it."""
        files = [known for known in list(self._by_file) if is_within(known, file)] if below else []
        for each in (file, *files):
            for message in list(self._by_file.get(each, ())):
                self.withdraw(each, message)

    def forget_failures(self) -> bool:
        """Forget every failure, so that all is tried again. Returns whether any was damage."""
        with self._lock:
            self._failed_work.clear()
        failed = self._failed()
        for file, failure, _ in failed:
            self.withdraw(file, failure.cause)
        return any(failure.is_damage for _, failure, _ in failed)

    def recheck(self) -> None:
        """Retry the failures, and withdraw those that have cleared. This may wait for media."""
        if not self._rechecking.acquire(blocking=False):
            return
        try:
            for file, failure, known in self._failed():
                if _has_passed(known):
                    self.withdraw(file, failure.cause)
        finally:
            self._rechecking.release()

    def _failed(self) -> list[tuple[str, Failure, _Known]]:
        with self._lock:
            return [
                (file, known.failure, known)
                for file, kept in self._by_file.items()
                for known in kept.values()
                if known.failure
            ]

    def all(self) -> list[Problem]:
        with self._lock:
            return [known.problem for kept in self._by_file.values() for known in kept.values()]


def _problem(file: str, notice: Notice) -> Problem:
    return Problem(printable(file), notice.code, notice.severity, printable(notice.message))


def _trim(remembered: dict[Any, Any]) -> None:
    if len(remembered) > _MOST_REMEMBERED:
        del remembered[next(iter(remembered))]


def _has_passed(known: _Known) -> bool:
    if known.retry is None:
        return time.monotonic() >= known.listed_until
    try:
        known.retry()
    except Error as error:
        # The failure ends if its file is gone or replaced. A missing SOURCE is reported separately.
        return error.is_absence or isinstance(error, SourceChangedError)
    return True
