"""Fresh mounts, clocks and memory gauges."""

import contextlib
import os
import select
import subprocess
import tempfile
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


def timed(work, *arguments):
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


@contextlib.contextmanager
def fresh_mount(source, cache_home=None):
    """On default options, with an empty disk cache unless one is given."""
    with (
        tempfile.TemporaryDirectory() as empty,
        mounted(source, env={"XDG_CACHE_HOME": cache_home or empty}) as mount,
    ):
        yield mount


def family(pid):
    children = []
    for task in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            children += task.read_text().split()
    return [pid, *map(int, children)]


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


def run_command(*arguments):
    """The seconds and peak memory of one `rpffs` command."""
    start, peak = time.perf_counter(), 0.0
    command = [*RPFFS, *map(str, arguments)]
    with subprocess.Popen(command, env=environment(), stdout=subprocess.DEVNULL) as process:
        ended = os.pidfd_open(process.pid)
        while not select.select([ended], [], [], 0.05)[0]:
            peak = max(peak, peak_memory(process.pid))
        os.close(ended)
    if process.returncode:
        raise RuntimeError(f"rpffs {arguments[0]} ended with status {process.returncode}")
    return time.perf_counter() - start, peak
