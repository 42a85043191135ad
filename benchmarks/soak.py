"""Reads a mount hard while its workers are killed. docs/robustness.md has the method."""

import argparse
import contextlib
import multiprocessing
import os
import random
import resource
import signal
import statistics
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from benchmarks import soak_library, volumes
from benchmarks.measure import MB, family, kilobytes
from benchmarks.soak_readers import Reader, Tally
from tests.mounting import Mounted, mounted

READERS = 16
OPEN_FILES = 256
OPTIONS = "cache_size=32M,disk_cache_size=1M"
HANG_SECONDS = 60
SIGNALS_A_SECOND = {signal.SIGKILL: 1 / 5, signal.SIGHUP: 1 / 10}
MEMORY_GROWTH = 1.10
DESCRIPTOR_GROWTH = 4

_SHORTEST_SECONDS = 8


class Gauges(NamedTuple):
    """`memory` is the daemon's, in MB, and `worker_memory` that of its largest worker."""

    memory: float
    worker_memory: float
    descriptors: float
    threads: float

    @classmethod
    def of(cls, pid: int) -> "Gauges":
        daemon, *workers = (kilobytes(member, "VmRSS") * 1024 / MB for member in family(pid))
        counts = (len(os.listdir(f"/proc/{pid}/{folder}")) for folder in ("fd", "task"))
        return cls(daemon, max(workers, default=0), *counts)


class Run:
    def __init__(self, mount: Mounted, shelf: soak_library.Shelf, seconds: int) -> None:
        self.mount = mount
        self.samples: list[Gauges] = []
        self.signals: Counter[signal.Signals] = Counter()
        self.failures: list[str] = []
        now, forking = time.monotonic(), multiprocessing.get_context("fork")
        self.tallies = [forking.RawValue(Tally, now) for _ in range(READERS)]
        self._readers = [
            forking.Process(
                target=Reader(number, mount.path, shelf, tally).run,
                args=[now + seconds],
                daemon=True,
            )
            for number, tally in enumerate(self.tallies)
        ]
        self._until = now + seconds
        self._random = random.Random(0)

    def go(self) -> None:
        for reader in self._readers:
            reader.start()
        while not self.failures and any(reader.is_alive() for reader in self._readers):
            time.sleep(1)
            if self.mount.process.poll() is not None:
                self.failures.append("the daemon ended")
            elif time.monotonic() < self._until:
                self.samples.append(Gauges.of(self.mount.pid))
                self._disturb()
            self._watch_readers()
        self._watch_readers()
        for reader in self._readers:
            reader.kill()

    def _disturb(self) -> None:
        daemon, *workers = family(self.mount.pid)
        for number, targets in (signal.SIGKILL, workers), (signal.SIGHUP, [daemon]):
            if targets and self._random.random() < SIGNALS_A_SECOND[number]:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(self._random.choice(targets), number)
                    self.signals[number] += 1

    def _watch_readers(self) -> None:
        for reader, tally in zip(self._readers, self.tallies, strict=True):
            if reader.exitcode:
                self.failures.append("a reader met an error other than EIO")
            elif reader.is_alive() and time.monotonic() - tally.alive > HANG_SECONDS:
                self.failures.append(f"a reader got no answer for {HANG_SECONDS} s")

    def total(self, field: str) -> int:
        return sum(getattr(tally, field) for tally in self.tallies)

    def quarters(self) -> list[Gauges]:
        """The medians of each."""
        count = len(self.samples)
        parts = (self.samples[n * count // 4 : (n + 1) * count // 4] for n in range(4))
        return [Gauges(*map(statistics.median, zip(*part, strict=True))) for part in parts if part]


def judge(run: Run) -> list[str]:
    """The first quarter fills the caches, so growth is counted from the second."""
    failed = {
        "wrong bytes were read": run.total("wrong"),
        "a reader compared nothing": not all(tally.compared for tally in run.tallies),
        "over one read in a hundred was refused": run.total("eio") * 100 > run.total("reads"),
        "the daemon logged a traceback": "Traceback" in run.mount.log(),
        "the daemon ran out of descriptors": "Too many open files" in run.mount.log(),
    }
    if not run.failures:
        _, early, _, late = run.quarters()
        failed["memory grew"] = late.memory > early.memory * MEMORY_GROWTH
        failed["descriptors grew"] = late.descriptors > early.descriptors + DESCRIPTOR_GROWTH
    return sorted({*run.failures, *(failure for failure, is_so in failed.items() if is_so)})


def report(run: Run) -> None:
    print(f"{run.total('reads'):,} reads, {run.total('compared') / MB:,.0f} MB compared")
    print(f"{run.total('wrong')} wrong, {run.total('eio')} EIO")
    print(f"{run.total('filler'):,} opens of filler frames")
    print(f"{run.signals[signal.SIGKILL]} workers killed, {run.signals[signal.SIGHUP]} SIGHUPs")
    print(f"longest wait {max(tally.longest_wait for tally in run.tallies):.1f} s")
    for number, name in enumerate(("daemon MB", "largest worker MB", "descriptors", "threads")):
        medians = " ".join(f"{quarter[number]:5.0f}" for quarter in run.quarters())
        peak = max((sample[number] for sample in run.samples), default=0)
        print(f"{name:18} by quarter {medians}   peak {peak:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600, help="how long to read (600)")
    seconds = parser.parse_args().seconds
    if seconds < _SHORTEST_SECONDS:
        parser.error(f"--seconds must be at least {_SHORTEST_SECONDS}")
    with tempfile.TemporaryDirectory(prefix="rpffs-soak-") as folder:
        shelf = soak_library.build(Path(folder))
        print(
            f"Reading {len(shelf.frames)} frames and {len(shelf.mosaics)} mosaics for {seconds} s, "
            f"beside {len(shelf.filler):,} sparse frames; the large ECRG frames are "
            f"{'real' if volumes.IS_REAL else 'synthetic'}.",
            flush=True,
        )
        resource.setrlimit(resource.RLIMIT_NOFILE, (OPEN_FILES, OPEN_FILES))  # It is inherited.
        cache = {"XDG_CACHE_HOME": Path(folder, "cache")}
        with mounted(shelf.source, options=OPTIONS, env=cache, expect_traceback=True) as mount:
            run = Run(mount, shelf, seconds)
            run.go()
            report(run)
            failures = judge(run)
    if failures:
        sys.exit(f"FAILED: {'; '.join(failures)}")
    print("Passed.")


if __name__ == "__main__":
    main()
