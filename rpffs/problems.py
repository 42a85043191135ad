"""Oddities that parsers notice, and the record of the problems that a mount has met."""

import logging
import threading
from dataclasses import dataclass
from typing import Literal, NamedTuple

from rpffs.errors import Error
from rpffs.text import printable

Severity = Literal["error", "warning", "note"]

log = logging.getLogger("rpffs")
_LEVELS = {"error": logging.ERROR, "warning": logging.WARNING, "note": logging.INFO}
_MOST_REMEMBERED = 10_000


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


class Problems:
    """Logs each problem once, however often the kernel retries, and remembers the latest."""

    def __init__(self) -> None:
        self._seen: dict[tuple[str, str], Problem] = {}
        self._lock = threading.Lock()

    def notice(self, file: str, notice: Notice) -> None:
        key = (file, notice.message)
        with self._lock:
            if key in self._seen:
                return
            problem = Problem(
                printable(file), notice.code, notice.severity, printable(notice.message)
            )
            self._seen[key] = problem
            if len(self._seen) > _MOST_REMEMBERED:
                del self._seen[next(iter(self._seen))]
        log.log(_LEVELS[problem.severity], "%s: %s", problem.file, problem.message)

    def error(self, error: Error, file: str = "") -> None:
        self.notice(error.file or file, Notice("unreadable", error.cause, "error"))

    def all(self) -> list[Problem]:
        with self._lock:
            return list(self._seen.values())
