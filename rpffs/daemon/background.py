"""Forks the daemon, and keeps the caller waiting until it serves or fails.

Until it serves, the daemon sends its warnings and errors to the caller, as one JSON list a
line. It lets go of the caller's stdio at once, or its workers would inherit that and hold a
shell pipeline open.
"""

import contextlib
import json
import logging
import os
import signal
import socket
from collections.abc import Callable
from typing import NoReturn

from rpffs.daemon import logs
from rpffs.errors import Error, SetupError, UsageError, as_setup_error
from rpffs.runtime.problems import log

_START_PATIENCE = 120  # Seconds. An optical drive may need half a minute to spin up.
_ERRORS = (UsageError, SetupError, Error)

Serve = Callable[[Callable[[], None]], None]


def start(serve: Serve) -> None:
    """Run `serve(ready)` in a new process, and return once it has called `ready`."""
    ours, theirs = socket.socketpair()
    pid = os.fork()
    if pid == 0:
        ours.close()
        _be_daemon(serve, _Caller(theirs))
    theirs.close()
    with ours:
        try:
            _await_verdict(ours)
        except BaseException:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGTERM)
            raise


def _await_verdict(pipe: socket.socket) -> None:
    pipe.settimeout(_START_PATIENCE)
    try:
        with pipe.makefile("rb") as lines:
            for line in lines:
                match json.loads(line):
                    case ["ready"]:
                        return
                    case ["log", level, message]:
                        log.log(level, "%s", message)
                    case ["error", kind, message]:
                        raise _ERRORS[kind](message)
    except TimeoutError:
        raise Error(f"not mounted after {_START_PATIENCE} s; is a source stalled?") from None
    raise Error("the daemon ended before it served; try again with --foreground to see why")


class _Caller(logging.Handler):
    def __init__(self, pipe: socket.socket) -> None:
        super().__init__()
        self._pipe = pipe
        self.is_waiting = True

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):
            self._send("log", record.levelno, record.getMessage())

    def ready(self) -> None:
        """Tell the caller that the mount serves. Raises OSError if the caller has given up, so that
        no unexpected mount appears."""
        logs.to_syslog()
        self._send("ready")
        self.is_waiting = False
        self._pipe.close()

    def fail(self, error: BaseException) -> None:
        if isinstance(error, MemoryError | ImportError | BlockingIOError):
            error = as_setup_error(error)
        kind = next((i for i, known in enumerate(_ERRORS) if isinstance(error, known)), -1)
        message = str(error) if isinstance(error, Error | OSError) else f"start failed: {error!r}"
        with contextlib.suppress(OSError):
            self._send("error", kind, message)

    def _send(self, *message: object) -> None:
        self._pipe.sendall(json.dumps(message).encode() + b"\n")


def _be_daemon(serve: Serve, caller: _Caller) -> NoReturn:
    status = 1
    try:
        null = os.open(os.devnull, os.O_RDWR)
        for stream in range(3):
            os.dup2(null, stream)
        os.close(null)
        logs.send_to(caller)
        serve(caller.ready)
        status = 0
    except BaseException as error:
        if caller.is_waiting:
            caller.fail(error)
        else:
            log.exception("the daemon failed")
    finally:
        os._exit(status)
