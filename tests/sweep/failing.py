"""Makes one call fail, or that call and all later ones, below the product's own code."""

import builtins
import errno
import io
import math
import mmap
import os
import signal
import socket
import subprocess
import threading
import traceback
from collections import Counter
from typing import NamedTuple

from tests.sweep.forking import ForkedModule

ERRORS = {"medium": errno.EIO, "disk": errno.ENOSPC}
SPANS = {"once": 1, "twice": 2, "thrice": 3, "file": math.inf, "onward": math.inf}
"""How many calls of the point's name and path fail. With "onward", all others do too."""
_ON_MEDIUM = (
    "open", "read", "readv", "pread", "preadv", "stat", "lstat", "fstat", "listdir", "scandir",
    "readlink", "getxattr", "listxattr", "access",
)  # fmt: skip
_ON_DISK = (
    "open", "write", "writev", "pwrite", "pwritev", "ftruncate", "posix_fallocate", "fsync",
    "fdatasync", "mkdir", "link", "rename", "replace", "setxattr",
)  # fmt: skip
_readlink = os.readlink


class Point(NamedTuple):
    """A call is counted among those of its name and path, since threads shuffle the others."""

    kind: str
    span: str
    call: str
    path: str
    number: int

    def __str__(self):
        return ":".join(map(str, self))

    @classmethod
    def parse(cls, text):
        *names, number = text.split(":")
        return cls(*names, int(number))


def refuse_cached_stats():
    """As a kernel without openat2 does. Such a `stat` cannot fail, and hides the one that can."""
    import pyseccomp

    if os.geteuid() == 0:  # Others would have to give up fusermount3's privileges.
        calls = pyseccomp.SyscallFilter(pyseccomp.ALLOW)
        calls.set_attr(pyseccomp.Attr.CTL_NNP, 0)
        calls.add_rule(pyseccomp.ERRNO(errno.ENOSYS), "openat2")
        calls.load()


class Failure:
    """Made before a fork, and installed after it. Without a point, it only lists the calls."""

    def __init__(self, point, library, disk, journal, make_room=None):
        self._point, self._journal, self._make_room = point, journal, make_room
        self._roots = {"medium": str(library), "disk": str(disk)}
        self._has_passed = mmap.mmap(-1, 1)
        self._counts = Counter()
        self._has_begun = False
        self._lock = threading.Lock()
        journal.write_bytes(b"")

    def end(self):
        if not self._has_passed[0]:
            self._has_passed[0] = 1
            if self._make_room:
                self._make_room()

    def calls(self):
        """Those that failed or, without a point, all. Each leads to a hash of its stack."""
        lines = (line.rpartition(" ") for line in self._journal.read_text().splitlines())
        return {Point.parse(call): stack for call, _, stack in lines}

    def install(self):
        self._pid = os.getpid()
        self._log = os.open(self._journal, os.O_WRONLY | os.O_APPEND)
        for name in {*_ON_MEDIUM, *_ON_DISK}:
            setattr(os, name, self._failing(name, getattr(os, name)))
        self._watch_listings()
        self._watch_file_objects()
        self._watch_workers()

    def _strikes(self, kind, call, path):
        if self._has_passed[0] or os.getpid() != self._pid:
            return False
        with self._lock:
            self._counts[kind, call, path] += 1
            here = Point(kind, "once", call, path, self._counts[kind, call, path])
            point, strikes = self._point, False
            if point and point.kind == kind:
                later = here.number - point.number if here[2:4] == point[2:4] else -1
                strikes = 0 <= later < SPANS[point.span]
                strikes |= self._has_begun and point.span == "onward"
                self._has_begun |= strikes
        if strikes or not point:
            os.write(self._log, f"{here} {0 if point else _stack()}\n".encode())
        return strikes

    def _meet(self, kind, call, target, folder=None):
        if isinstance(target, int) and target == self._log:
            return
        path, root = _path(target, folder), self._roots[kind]
        if not path.startswith(f"{root}/"):
            return
        name = path[len(root) + 1 :]
        # Drafts have random names, so a write is known by the top folder alone.
        if self._strikes(kind, call, name.partition("/")[0] if kind == "disk" else name):
            named = () if isinstance(target, int) else (os.fspath(target),)
            raise OSError(ERRORS[kind], os.strerror(ERRORS[kind]), *named)

    def _failing(self, name, real):
        def call(path=".", *arguments, **settings):
            folder = settings.get("dir_fd", settings.get("src_dir_fd"))
            try:
                if name in _ON_MEDIUM:
                    self._meet("medium", name, path, folder)
                if name in _ON_DISK and _takes_room(name, _path(path, folder), arguments):
                    self._meet("disk", name, path, folder)
            except OSError:
                if name == "access":
                    return False
                raise
            return real(path, *arguments, **settings)

        return call

    def _watch_listings(self):
        scandir, meet = os.scandir, self._meet

        class Listing:
            """It may also fail at its end, having given some names."""

            def __init__(self, path="."):
                self._path, self._entries = path, scandir(path)
                self.close = self._entries.close

            def __enter__(self):
                return self

            def __exit__(self, *_):
                self.close()

            def __iter__(self):
                return self

            def __next__(self):
                if entry := next(self._entries, None):
                    return Entry(entry, self._path)
                meet("medium", "readdir", self._path)
                raise StopIteration

        class Entry:
            def __init__(self, entry, folder):
                self._entry, self._path = entry, f"{_path(folder)}/{entry.name}"

            def __getattr__(self, name):
                return getattr(self._entry, name)

            def __fspath__(self):
                return self._entry.path

            def stat(self, *, follow_symlinks=True):
                return os.stat(self._path, follow_symlinks=follow_symlinks)

        os.scandir = Listing

    def _watch_file_objects(self):
        """Python's files make their system calls in C."""
        real, meet, roots = io.open, self._meet, tuple(self._roots.values())

        class File(io.FileIO):
            read, readall = io.RawIOBase.read, io.RawIOBase.readall

            def readinto(self, buffer):
                meet("medium", "read", self.fileno())
                return super().readinto(buffer)

            def write(self, data):
                meet("disk", "write", self.fileno())
                return super().write(data)

        def opened(file, mode="r", buffering=-1, encoding=None, errors=None, newline=None, **rest):
            if not _path(file).startswith(roots):
                return real(file, mode, buffering, encoding, errors, newline, **rest)
            rest["opener"] = rest.get("opener") or (lambda path, flags: os.open(path, flags, 0o666))
            raw = File(file, mode.replace("t", ""), **rest)
            if not buffering:
                return raw
            one_way = io.BufferedReader if "r" in mode else io.BufferedWriter
            binary = (io.BufferedRandom if "+" in mode else one_way)(raw)
            return binary if "b" in mode else io.TextIOWrapper(binary, encoding, errors, newline)

        builtins.open = io.open = opened

    def _watch_workers(self):
        """A worker is killed as it starts, or as it is sent a job."""
        socketpair, sendmsg, strikes = socket.socketpair, socket.socket.sendmsg, self._strikes
        our_ends, workers = {}, {}

        def paired(*arguments):
            first, second = socketpair(*arguments)
            our_ends[first.fileno()], our_ends[second.fileno()] = second, first
            return first, second

        class Worker(ForkedModule):
            def __init__(self, *arguments, **settings):
                super().__init__(*arguments, **settings)
                if self.channel in our_ends:
                    workers[our_ends[self.channel]] = self
                    if strikes("worker", "start", "any"):
                        self.send_signal(signal.SIGKILL)

        def send(channel, *arguments):
            if channel in workers and strikes("worker", "job", "any"):
                workers[channel].send_signal(signal.SIGKILL)
            return sendmsg(channel, *arguments)

        socket.socketpair, socket.socket.sendmsg, subprocess.Popen = paired, send, Worker


def _stack():
    frames = traceback.walk_stack(None)
    return hash(tuple((frame.f_code.co_filename, line) for frame, line in frames))


def _takes_room(call, path, arguments):
    if call == "open":
        return arguments[0] & os.O_CREAT
    return call != "mkdir" or not os.path.lexists(path)


def _path(target, folder=None):
    if isinstance(target, int):
        try:
            return _readlink(f"/proc/self/fd/{target}")
        except OSError:
            return ""
    path = os.fsdecode(target)
    return path if folder is None else os.path.normpath(os.path.join(_path(folder), path))
