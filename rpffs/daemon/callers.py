"""Tells whether the program behind a request has been killed.

The kernel makes it wait for our answer all the same, and pyfuse3 passes on no interrupts.
"""

import os
import signal
from contextlib import suppress

_KILL = 1 << (signal.SIGKILL - 1)


def is_gone(thread: int) -> bool:
    try:
        os.kill(thread, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def is_killed(thread: int) -> bool:
    """Whether the thread has a SIGKILL pending. The kernel turns any signal that ends a process
    into a SIGKILL for each of its threads."""
    status = _status(thread)
    pending = int(status.get(b"SigPnd", b"0"), 16) | int(status.get(b"ShdPnd", b"0"), 16)
    return bool(pending & _KILL)


def has_ended(thread: int) -> bool:
    return _status(thread).get(b"State", b"").startswith(b"Z") or is_gone(thread)


def process_of(thread: int) -> int:
    return int(_status(thread).get(b"Tgid", thread))


def _status(thread: int) -> dict[bytes, bytes]:
    with suppress(OSError), open(f"/proc/{thread}/status", "rb") as lines:
        return {name: value.strip() for name, _, value in (line.partition(b":") for line in lines)}
    return {}
