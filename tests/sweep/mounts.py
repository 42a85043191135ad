"""A forked daemon and a small real disk, each with a sure unmount."""

import contextlib
import os
import signal
import subprocess

from tests.mounting import Inbox, force_unmount
from tests.sweep import forking


class Daemon:
    """A daemon that hangs is killed by its alarm, which frees its readers too."""

    def __init__(self, bench, failure, options):
        self.path, self.status = bench.folder / "mnt", None
        self.path.mkdir(exist_ok=True)
        (bench.folder / "notify").unlink(missing_ok=True)
        self._notices = Inbox(bench.folder / "notify")
        arguments = ("mount", "--foreground", *bench.sources, self.path, "-o", options)
        environment = {"NOTIFY_SOCKET": self._notices.path}
        self._pid = bench.start(failure, *arguments, environment=environment)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            os.kill(self._pid, signal.SIGTERM)
            self.status = forking.finish(self._pid)
        finally:
            self._notices.close()
            force_unmount(self.path)

    def poll(self):
        """None while it runs."""
        return os.waitid(os.P_PID, self._pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)

    def is_ready(self):
        try:
            return bool(self._notices.wait_for("READY=1", self))
        except TimeoutError:
            return False

    def reload(self):
        self._notices.drain()
        os.kill(self._pid, signal.SIGHUP)
        self.is_ready()


@contextlib.contextmanager
def small_disk(folder, kibibytes):
    """A tmpfs, and a function that makes room on it. It needs root."""

    def run(*command):
        subprocess.run([*command, folder], check=True, timeout=forking.TIMEOUT)

    run("mount", "-t", "tmpfs", "-o", f"size={kibibytes}k,mode=755", "sweep")
    try:
        yield lambda: run("mount", "-o", "remount,size=1g")
    finally:
        run("umount", "--lazy")
