"""Tells systemd how the service is doing, as sd_notify(3) describes."""

import contextlib
import os
import socket
import threading
import time
from collections.abc import Iterator

from rpffs.common.text import printable
from rpffs.daemon.summary import work_line
from rpffs.runtime.parallel import start_thread
from rpffs.runtime.progress import under_way

_EXTEND_EVERY_SECONDS = 1.0
_IDLE_SECONDS = 0.001  # Less processor time than this between two checks counts as a hang.
_EXTENSION_USEC = 90_000_000


class Notifier:
    """Sends notifications to systemd, and does nothing outside a service. It removes systemd's
    variables from the environment, so that workers do not inherit them."""

    def __init__(self) -> None:
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        microseconds = os.environ.pop("WATCHDOG_USEC", "")
        watched = os.environ.pop("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.watchdog_seconds = (
            int(microseconds) / 1e6 if watched and microseconds.isdecimal() else 0.0
        )

    @property
    def is_heard(self) -> bool:
        return bool(self._address)

    def send(self, *assignments: str, patience: float = 1.0) -> None:
        """Wait up to `patience` seconds for room in systemd's queue."""
        if not self.is_heard:
            return
        message = "\n".join(map(printable, assignments)).encode()
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.settimeout(patience)
            with contextlib.suppress(OSError):
                sender.connect(self._address)
                sender.send(message)

    @contextlib.contextmanager
    def starting(self) -> Iterator[None]:
        """Extend systemd's start timeout while the process is doing work. A start that
        hangs times out."""
        done = threading.Event()

        def extend() -> None:
            worked = 0.0
            while not done.wait(_EXTEND_EVERY_SECONDS):
                before, worked = worked, time.process_time() - time.thread_time()
                if worked - before > _IDLE_SECONDS:
                    work = "; ".join(map(work_line, under_way())) or "opening the sources"
                    self.send(f"EXTEND_TIMEOUT_USEC={_EXTENSION_USEC}", f"STATUS=Starting; {work}")

        if self.is_heard:
            start_thread(extend)
        try:
            yield
        finally:
            done.set()
