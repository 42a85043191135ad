"""Finds an operation's failure points, and tries them one by one."""

import contextlib
import os
import shutil
from dataclasses import replace

from tests.sweep import judging
from tests.sweep.failing import Failure, Point
from tests.sweep.mounts import small_disk
from tests.sweep.operations import OPERATIONS
from tests.sweep.outcomes import files_below

_DISK_SIZES = [4 << n for n in range(14)]  # In KiB.
_TAIL = 32


class Sweep:
    def __init__(self, operation, bench):
        self._operation, self._bench = operation, bench
        self._recoveries = {}
        self._clean = None
        self._clear()
        self._clean, self._calls = self._run(None)
        assert self._clean.files and not self._clean.status, self._clean.text
        self._written = _bytes_below(bench.disk)
        self._forbidden = self._marked_entries()
        self._clear()
        unsteady = self._recovery()
        assert not unsteady, f"{operation} differs between two runs with no failure: {unsteady}"

    def points(self):
        assert self._calls, "no call was seen"
        points = [call._replace(span=span) for call in self._calls for span in ("once", "onward")]
        if os.geteuid() == 0:
            sizes = [size for size in _DISK_SIZES if size << 10 < self._written]
            points += [Point("tmpfs", "onward", "size", "KiB", size) for size in sizes]
        return points

    def faults_at(self, point):
        """None if the run never made that call."""
        self._clear()
        with contextlib.ExitStack() as stack:
            make_room = None
            if point.kind == "tmpfs":
                make_room = stack.enter_context(small_disk(self._bench.disk, point.number))
            self.outcome, failed = self._run(point, make_room)
            if not (failed := [point] if make_room else failed):
                return None
            faults = list(judging.faults_of_run(self._clean, self.outcome, failed, self._bench))
            if later := self.outcome.later:
                faults += judging.faults_of_recovery(self._clean, later, "at the next read")
            if self._forbidden & self._entries():
                faults.append(("marked data in the disk cache", ""))
            return faults + self._recovery()

    def _run(self, point, make_room=None):
        bench = self._bench
        failure = Failure(point, bench.library, bench.disk, bench.folder / "calls", make_room)
        outcome = OPERATIONS[self._operation](bench, failure, self._clean)
        failure.end()
        return outcome, failure.calls()

    def _recovery(self):
        """Most failures leave the same files as an earlier one, and need no second run."""
        left = _state_of(self._bench.disk)
        if left not in self._recoveries:
            outcome, _ = self._run(None)
            faults = judging.faults_of_recovery(self._clean, outcome, "in the next run")
            self._recoveries[left] = list(faults)
        return self._recoveries[left]

    def _marked_entries(self):
        """What only `cache_marked=all` puts in the cache."""
        allowed, bench = self._entries(), self._bench
        if "cache_marked" in bench.options:
            return set()
        self._clear()
        self._bench = replace(bench, options=f"{bench.options},cache_marked=all".strip(","))
        OPERATIONS[self._operation](self._bench, self._no_failure(), None)
        self._bench = bench
        return self._entries() - allowed

    def _no_failure(self):
        return Failure(None, self._bench.library, self._bench.disk, self._bench.folder / "calls")

    def _entries(self):
        """Each by its end, since its name and header may depend on the marking."""
        files = (path for path in self._bench.cache.rglob("*") if path.is_file())
        return {path.read_bytes()[-_TAIL:] for path in files}

    def _clear(self):
        shutil.rmtree(self._bench.disk, ignore_errors=True)
        self._bench.disk.mkdir(parents=True)


def _bytes_below(folder):
    return sum(path.stat().st_blocks * 512 for path in folder.rglob("*") if path.is_file())


def _state_of(disk):
    """Only a stamped file's time counts. Any other is merely the moment of its writing."""
    state = []
    for name, file in files_below(disk).items():
        stamps = tuple(os.getxattr(disk / name, key) for key in os.listxattr(disk / name))
        state.append((name, file if stamps else file._replace(time=0), stamps))
    return tuple(state)
