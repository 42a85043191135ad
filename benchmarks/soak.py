"""Reads a mount hard while its library changes and workers die; see docs/internals/testing.md."""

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
from functools import reduce
from itertools import pairwise
from operator import or_
from pathlib import Path
from typing import NamedTuple

from benchmarks import soak_library, volumes
from benchmarks.measure import MB, family, kilobytes
from benchmarks.share import slow_share
from benchmarks.soak_readers import Reader, Tally, seconds_into_lull
from tests.mounting import Mounted, mounted

READERS = 16
OPEN_FILES = 256
OPTIONS = "cache_size=32M,disk_cache_size=12M,warm"
HANG_SECONDS = 60
SIGNALS_A_SECOND = {signal.SIGKILL: 1 / 5, signal.SIGHUP: 1 / 30}
CHANGES_A_SECOND = 1 / 15
BACKUP_SECONDS = 170
MEMORY_SPREAD = 1.03
DESCRIPTOR_GROWTH = 4

_PARTS = 10
_SHORTEST_SECONDS = 2 * _PARTS
_SECONDS_OF_GUESSES = 4  # Into a lull, what is drawn may still be drawn for a reader.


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
    def __init__(
        self, mount: Mounted, shelf: soak_library.Shelf, cache: Path, seconds: int
    ) -> None:
        self.mount = mount
        self.changes = shelf.changes
        self.backups = 0
        self._source = shelf.source
        self.warmed: set[str] = set()
        self._cache = cache
        self._stored: set[str] = set()
        self.samples: list[Gauges] = []
        self.signals: Counter[signal.Signals] = Counter()
        self.failures: list[str] = []
        now, forking = time.monotonic(), multiprocessing.get_context("fork")
        self.tallies = [forking.RawValue(Tally, now) for _ in range(READERS)]
        self._readers = [
            forking.Process(
                target=Reader(number, mount.path, shelf, tally).run,
                args=[now, now + seconds],
                daemon=True,
            )
            for number, tally in enumerate(self.tallies)
        ]
        self._started, self._until = now, now + seconds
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
                self._count_warmed()
                self._disturb()
            self._watch_readers()
        self._watch_readers()
        for reader in self._readers:
            reader.kill()

    def _count_warmed(self) -> None:
        before, self._stored = self._stored, {path.name for path in self._cache.rglob("v3-*")}
        if seconds_into_lull(self._started) > _SECONDS_OF_GUESSES:
            self.warmed |= self._stored - before

    def _disturb(self) -> None:
        if self._random.random() < CHANGES_A_SECOND:
            self.changes.step()
        if time.monotonic() - self._started > (self.backups + 0.2) * BACKUP_SECONDS:
            soak_library.back_up(self._source)
            self.backups += 1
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

    def tenths(self, summary=statistics.median) -> list[Gauges]:
        count = len(self.samples)
        ends = (n * count // _PARTS for n in range(_PARTS + 1))
        parts = (self.samples[start:stop] for start, stop in pairwise(ends))
        return [Gauges(*map(summary, zip(*part, strict=True))) for part in parts if part]

    def memory_spread(self) -> float:
        """The highest tenth of the second half, over the lowest. The first half fills caches."""
        late = [tenth.memory for tenth in self.tenths()[_PARTS // 2 :]]
        return max(late) / min(late)

    def states_seen(self) -> int:
        return reduce(or_, (tally.states for tally in self.tallies)).bit_count()


def judge(run: Run) -> list[str]:
    failed = {
        "wrong bytes were read": run.total("wrong"),
        "a reader compared nothing": not all(tally.compared for tally in run.tallies),
        "over one read in a hundred was refused": run.total("eio") * 100 > run.total("reads"),
        "over half of the changing files were refused": (
            run.total("changing_refused") * 2 > run.total("changing_opens")
        ),
        "a change never showed": run.states_seen() < run.changes.STATES,
        "nothing was warmed": not run.warmed,
        "the daemon logged a traceback": "Traceback" in run.mount.log(),
        "the daemon ran out of descriptors": "Too many open files" in run.mount.log(),
    }
    if not run.failures:
        # A look keeps dozens of files open for a while. Only a leak raises the fewest.
        *_, early, _, _, _, late = run.tenths(min)
        failed["memory was not flat"] = run.memory_spread() > MEMORY_SPREAD
        failed["descriptors grew"] = late.descriptors > early.descriptors + DESCRIPTOR_GROWTH
    return sorted({*run.failures, *(failure for failure, is_so in failed.items() if is_so)})


def report(run: Run) -> None:
    print(f"{run.total('reads'):,} reads, {run.total('compared') / MB:,.0f} MB compared")
    print(f"{run.total('wrong')} wrong, {run.total('eio')} EIO")
    print(f"{run.total('filler'):,} opens of filler frames")
    print(f"{run.signals[signal.SIGKILL]} workers killed, {run.signals[signal.SIGHUP]} SIGHUPs")
    print(f"{run.backups} backups")
    print(
        f"{run.changes.steps - run.changes.STATES} changes, {run.states_seen()} states seen; "
        f"{run.total('changing_refused')} of {run.total('changing_opens'):,} changing files refused"
        f", {run.total('unconfirmed')} unconfirmed"
    )
    print(f"{len(run.warmed)} cache entries written while nobody read")
    print(f"longest wait {max(tally.longest_wait for tally in run.tallies):.1f} s")
    for number, name in enumerate(("daemon MB", "largest worker MB", "descriptors", "threads")):
        medians = " ".join(f"{tenth[number]:5.1f}" for tenth in run.tenths())
        peak = max((sample[number] for sample in run.samples), default=0)
        print(f"{name:18} by tenth {medians}   peak {peak:.0f}")
    if len(run.samples) >= _PARTS:
        print(f"memory over the second half is within {run.memory_spread() - 1:.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=1800, help="how long to read (1800)")
    seconds = parser.parse_args().seconds
    if seconds < _SHORTEST_SECONDS:
        parser.error(f"--seconds must be at least {_SHORTEST_SECONDS}")
    with tempfile.TemporaryDirectory(prefix="rpffs-soak-") as folder:
        shelf = soak_library.build(Path(folder))
        print(
            f"Reading {len(shelf.frames)} frames, {len(shelf.mosaics)} mosaics, the atlas and "
            f"{len(shelf.changing)} changing files for {seconds} s, "
            f"beside {len(shelf.filler):,} sparse frames; the large ECRG frames are "
            f"{'real' if volumes.IS_REAL else 'synthetic'}.",
            flush=True,
        )
        resource.setrlimit(resource.RLIMIT_NOFILE, (OPEN_FILES, OPEN_FILES))  # It is inherited.
        cache = Path(folder, "cache")
        home = {"XDG_CACHE_HOME": cache}
        with (
            slow_share(shelf.source) as share,
            mounted(share, options=OPTIONS, env=home, expect_traceback=True) as mount,
        ):
            started = time.monotonic()
            os.listdir(mount.path / "mosaics")
            print(f"The index took {time.monotonic() - started:.0f} s.", flush=True)
            run = Run(mount, shelf, cache, seconds)
            run.go()
            report(run)
            failures = judge(run)
    if failures:
        sys.exit(f"FAILED: {'; '.join(failures)}")
    print("Passed.")


if __name__ == "__main__":
    main()
