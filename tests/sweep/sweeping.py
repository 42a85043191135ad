"""Finds an operation's failure points, and tries them one by one."""

import contextlib
import os
import shutil
from dataclasses import replace

from tests.sweep import judging
from tests.sweep.failing import Failure, Point
from tests.sweep.mounts import small_disk
from tests.sweep.operations import OPERATIONS
from tests.sweep.outcomes import cache_entries, files_below

_DISK_SIZES = [4 << n for n in range(14)]  # In KiB.
_NEVER = Point("nothing", "once", "", "", 0)


class Sweep:
    def __init__(self, operation, bench):
        self._operation, self._bench = operation, bench
        self._recoveries = {}
        self._clean = None
        self._clear()
        self._clean, self._calls = self._run(None)
        assert self._clean.files and not self._clean.status, self._clean.text
        if self._clean.status is None:  # Then only the log tells of an error.
            assert str(bench.library) not in self._clean.text, self._clean.text
        assert self._calls, "no call was seen"
        self._written = _bytes_below(bench.disk)
        self._forbidden = self._marked_entries()

    def points(self, *, repeats):
        """A repeat is the same call on the same file as before, with the same Python stack."""
        first = {}
        for call, stack in self._calls.items():
            first.setdefault(call if repeats else (call.call, call.path, stack), call)
        points = [
            call._replace(span=span) for call in first.values() for span in ("once", "onward")
        ]
        for call in self._calls:
            if call.kind == "medium" and call.number == 1:
                spans = ("twice", "thrice", "file") if call.call == "pread" else ("file",)
                points += [call._replace(span=span) for span in spans]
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
            if not (failed := [point] if make_room else list(failed)):
                return None
            faults = list(judging.faults_of_run(self._clean, self.outcome, failed, self._bench))
            if later := self.outcome.later:
                faults += judging.faults_of_recovery(self._clean, later, "at the next read")
            if self._forbidden & cache_entries(self._bench.cache).keys():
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
        left = _left_behind(self._bench, self.outcome)
        if left not in self._recoveries:
            outcome, _ = self._run(_NEVER)
            faults = judging.faults_of_recovery(self._clean, outcome, "in the next run")
            self._recoveries[left] = list(faults)
        return self._recoveries[left]

    def _marked_entries(self):
        """What only `cache_marked=all` puts in the cache."""
        bench = self._bench
        allowed = cache_entries(bench.cache).keys()
        self._bench = replace(bench, options=f"cache_marked=all,{bench.options}".strip(","))
        self._clear()
        self._run(_NEVER)
        self._bench = bench
        return cache_entries(bench.cache).keys() - allowed

    def _clear(self):
        shutil.rmtree(self._bench.disk, ignore_errors=True)
        self._bench.disk.mkdir(parents=True)


def _bytes_below(folder):
    return sum(path.stat().st_blocks * 512 for path in folder.rglob("*") if path.is_file())


def _left_behind(bench, outcome):
    exported = outcome.files if bench.out.exists() else {}
    paths = (bench.out / name for name in exported)
    stamps = [[os.getxattr(path, key) for key in os.listxattr(path)] for path in paths]
    cached = [(name, file._replace(time=0)) for name, file in files_below(bench.cache).items()]
    return repr((exported, stamps, cached))
