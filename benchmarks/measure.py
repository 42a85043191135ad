"""Fresh mounts, clocks and memory gauges."""

import contextlib
import os
import select
import subprocess
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

from tests.mounting import RPFFS, environment, mounted

MB = 1e6


class Sample(NamedTuple):
    """One turn of each side. `theirs` is 1 where the target is a plain figure."""

    ours: float
    theirs: float = 1.0
    memory: float = 0.0
    floor: float = 0.0
    """The seconds that GDAL takes to read the same pixels from a plain GeoTIFF."""


def timed(work, *arguments):
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


@contextlib.contextmanager
def fresh_mount(source, cache_home=None, options=""):
    """With an empty disk cache unless one is given."""
    with (
        tempfile.TemporaryDirectory() as empty,
        mounted(source, options=options, env={"XDG_CACHE_HOME": cache_home or empty}) as mount,
    ):
        yield mount


def family(pid):
    children = []
    with contextlib.suppress(OSError):  # The process, or any of its threads, may end meanwhile.
        for task in Path(f"/proc/{pid}/task").glob("*/children"):
            with contextlib.suppress(OSError):
                children += task.read_text().split()
    return [pid, *(member for child in children for member in family(int(child)))]


def kilobytes(pid, field):
    with contextlib.suppress(OSError):
        for line in Path(f"/proc/{pid}/status").read_text().splitlines():
            if line.startswith(field):
                return int(line.split()[1])
    return 0


def own_peak(pid):
    return kilobytes(pid, "VmHWM") * 1024 / MB


def peak_memory(pid):
    """The sum of each process's own peak, workers included, in MB."""
    return sum(map(own_peak, family(pid)))


class Peaks:
    """The peak memory of a process and of each of its workers, even those that have ended."""

    def __init__(self, pid):
        self._pid = pid
        self._by_pid = {}

    def look(self):
        for pid in family(self._pid):
            self._by_pid[pid] = max(self._by_pid.get(pid, 0.0), own_peak(pid))

    @property
    def total(self):
        return sum(self._by_pid.values())

    def samples(self):
        workers = [peak for pid, peak in self._by_pid.items() if pid != self._pid]
        return {
            "daemon": Sample(self._by_pid[self._pid], memory=self.total),
            "worker": Sample(max(workers, default=0.0), memory=self.total),
        }


@contextlib.contextmanager
def watching_memory(pid):
    peaks, done = Peaks(pid), threading.Event()

    def watch():
        while not done.wait(0.2):
            peaks.look()

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peaks
    finally:
        done.set()
        watcher.join()
    peaks.look()


def run_command(*arguments):
    """The seconds and peak memory of one `rpffs` command, which has an empty disk cache."""
    command = [*RPFFS, *map(str, arguments)]
    with tempfile.TemporaryDirectory() as empty:
        start, peak, env = time.perf_counter(), 0.0, environment(XDG_CACHE_HOME=empty)
        with subprocess.Popen(command, env=env, stdout=subprocess.DEVNULL) as process:
            ended = os.pidfd_open(process.pid)
            while not select.select([ended], [], [], 0.05)[0]:
                peak = max(peak, peak_memory(process.pid))
            os.close(ended)
        seconds = time.perf_counter() - start
    if process.returncode:
        raise RuntimeError(f"rpffs {arguments[0]} ended with status {process.returncode}")
    return seconds, peak
