"""Stands in for a network share: a read-only FUSE mirror that delays every request.

Requests are delayed side by side. As over NFS, the kernel keeps names and attributes for half a
minute and pages for as long as it likes, and closing costs nothing. Missing names are not kept,
and a file that has been replaced is stale.
"""

import contextlib
import errno
import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pyfuse3
import trio

from tests.mounting import force_unmount, stop
from tests.needs import PROJECT

DELAY_SECONDS = 0.005
_ATTRIBUTE_SECONDS = 30
_REQUESTS_AT_ONCE = 256
_COPIED = ("mode", "nlink", "uid", "gid", "size", "atime_ns", "mtime_ns", "ctime_ns")


@contextlib.contextmanager
def slow_share(folder, delay=DELAY_SECONDS, point=None):
    """A new mount of `folder`, so the kernel holds nothing of it."""
    with tempfile.TemporaryDirectory(prefix="rpffs-share-") as fresh:
        point = point or fresh
        command = [sys.executable, "-m", "benchmarks.share", Path(folder).resolve(), point]
        command.append(str(delay))
        with subprocess.Popen(command, cwd=PROJECT, stdout=subprocess.PIPE) as server:
            try:
                if not server.stdout.readline():
                    raise RuntimeError("the slow share could not be mounted")
                yield Path(point)
            finally:
                force_unmount(point)
                stop(server)


def _delayed(handler):
    @functools.wraps(handler)
    async def answer_late(mirror, *arguments):
        if mirror.delay:
            await trio.sleep(mirror.delay)
        try:
            return await handler(mirror, *arguments)
        except OSError as error:
            raise pyfuse3.FUSEError(error.errno or errno.EIO) from None

    return answer_late


def _require_same(status, inode):
    if inode not in (None, pyfuse3.ROOT_INODE, status.st_ino):
        raise OSError(errno.ESTALE, "replaced")


class _Mirror(pyfuse3.Operations):
    def __init__(self, folder, delay):
        super().__init__()
        self.delay = delay
        self._path_of = {pyfuse3.ROOT_INODE: folder}

    def _attributes(self, path, inode=None):
        status, attributes = os.stat(path), pyfuse3.EntryAttributes()
        _require_same(status, inode)
        for name in _COPIED:
            setattr(attributes, f"st_{name}", getattr(status, f"st_{name}"))
        attributes.st_ino = inode or status.st_ino
        attributes.attr_timeout = attributes.entry_timeout = _ATTRIBUTE_SECONDS
        self._path_of[attributes.st_ino] = path
        return attributes

    @_delayed
    async def lookup(self, folder, name, _context):
        return self._attributes(self._path_of[folder] + b"/" + name)

    @_delayed
    async def getattr(self, inode, _context):
        return self._attributes(self._path_of[inode], inode)

    async def opendir(self, inode, _context):
        return inode

    @_delayed
    async def readdir(self, inode, position, token):
        folder = self._path_of[inode]
        names = sorted(os.listdir(folder))
        for at in range(position, len(names)):
            with contextlib.suppress(FileNotFoundError):
                attributes = self._attributes(folder + b"/" + names[at])
                if not pyfuse3.readdir_reply(token, names[at], attributes, at + 1):
                    return

    @_delayed
    async def open(self, inode, _flags, _context):
        with open(self._path_of[inode], "rb", buffering=0) as file:
            _require_same(os.fstat(file.fileno()), inode)
            return pyfuse3.FileInfo(fh=os.dup(file.fileno()))

    @_delayed
    async def read(self, descriptor, offset, length):
        return os.pread(descriptor, length, offset)

    async def release(self, descriptor):
        os.close(descriptor)


def _serve(folder, point, delay):
    pyfuse3.init(_Mirror(os.fsencode(folder), float(delay)), point, {"ro", "fsname=slow-share"})
    print("mounted", flush=True)
    try:
        trio.run(functools.partial(pyfuse3.main, max_tasks=_REQUESTS_AT_ONCE))
    finally:
        pyfuse3.close()


if __name__ == "__main__":
    _serve(*sys.argv[1:])
