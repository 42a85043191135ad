"""Where log lines go: a terminal, the journal or syslog."""

import contextlib
import logging
import os
import socket

from rpffs.common.text import printable
from rpffs.runtime.problems import log

_DAEMON_FACILITY = 3 << 3
_PRIORITIES = ((logging.ERROR, 3), (logging.WARNING, 4), (logging.INFO, 6))
_SYSLOG_PATIENCE = 0.2  # Seconds. A stuck log service must not stall the mount.


def to_stderr() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Lines("<{priority}>" if _stderr_is_journal() else "rpffs: "))
    send_to(handler)


def to_syslog() -> None:
    handler = _Syslog(os.environ.get("RPFFS_SYSLOG", "/dev/log"))
    handler.setFormatter(_Lines(f"<{{priority}}>rpffs[{os.getpid()}]: ", _DAEMON_FACILITY))
    send_to(handler)


def send_to(handler: logging.Handler) -> None:
    log.handlers = [handler]
    log.propagate = False


def _stderr_is_journal() -> bool:
    try:
        stderr = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stderr.st_dev}:{stderr.st_ino}"


class _Lines(logging.Formatter):
    """One line for a message, whatever it holds, and one for each line of a traceback."""

    def __init__(self, prefix: str, facility: int = 0) -> None:
        super().__init__()
        self._prefix = prefix
        self._facility = facility

    def format(self, record: logging.LogRecord) -> str:
        lines = [record.getMessage()]
        if record.exc_info:
            lines += self.formatException(record.exc_info).splitlines()
        priority = next((code for level, code in _PRIORITIES if record.levelno >= level), 7)
        prefix = self._prefix.format(priority=self._facility | priority)
        return "\n".join(prefix + printable(line) for line in lines)


class _Syslog(logging.Handler):
    """A syslog handler. Unlike SysLogHandler, it does not block, and it copes with a log service
    that starts after us."""

    def __init__(self, address: str) -> None:
        super().__init__()
        self._address = address
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.settimeout(_SYSLOG_PATIENCE)

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):
            self._socket.connect(self._address)
            for line in self.format(record).splitlines():
                self._socket.send(line.encode())
