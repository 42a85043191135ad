"""The soak's reading processes. Each compares what it reads with the export."""

import ctypes
import errno
import os
import random
import sys
import time
from pathlib import Path

from benchmarks.soak_library import Shelf

_WALKERS = 3
_CHUNK = 1 << 17
_LONGEST_SLICE_BITS = 20


class Tally(ctypes.Structure):
    """Lives in shared memory. `alive` is when the reader last got an answer."""

    _fields_ = (
        ("alive", ctypes.c_double),
        ("longest_wait", ctypes.c_double),
        *((name, ctypes.c_int64) for name in ("reads", "compared", "wrong", "eio", "filler")),
    )


class Reader:
    def __init__(self, number: int, mount: Path, shelf: Shelf, tally: Tally) -> None:
        self._number = number
        self._mount = mount
        self._shelf = shelf
        self._tally = tally
        self._random = random.Random(number)

    def run(self, until: float) -> None:
        """Any error but EIO ends the process, and so fails the soak."""
        self._until = until
        while time.monotonic() < until:
            try:
                if self._number < _WALKERS:
                    self._walk()
                else:
                    self._dip()
            except OSError as error:
                if error.errno != errno.EIO:
                    raise
                self._tally.eio += 1
            self._answered()

    def _walk(self) -> None:
        """Whole frames in the order of a listing, which sets off the daemon's readahead."""
        folder = os.path.dirname(self._random.choice(self._shelf.frames))
        names = os.listdir(self._mount / folder)
        if sorted(names) != sorted(os.listdir(self._shelf.exported / folder)):
            self._wrong(f"{folder} lists {names}")
        for name in names:
            self._compare(
                f"{folder}/{name}", lambda size: [(at, _CHUNK) for at in range(0, size + 1, _CHUNK)]
            )

    def _dip(self) -> None:
        self._compare(
            self._random.choice(self._random.choice([self._shelf.frames, self._shelf.mosaics])),
            lambda size: [self._slice(size) for _ in range(self._random.randint(1, 4))],
        )
        for path in self._random.sample(self._shelf.filler, 2):
            os.close(os.open(self._mount / path, os.O_RDONLY))
            self._tally.filler += 1

    def _slice(self, size: int) -> tuple[int, int]:
        """The header, the end, and a mosaic's coarse levels there get more than their share."""
        length = int(2 ** self._random.uniform(0, _LONGEST_SLICE_BITS))
        near = int(size ** self._random.random())
        anywhere = self._random.randrange(size)
        return self._random.choice([near - 1, size - near, anywhere, anywhere, anywhere]), length

    def _compare(self, path: str, slices) -> None:
        with (
            open(self._mount / path, "rb", buffering=0) as shown,
            open(self._shelf.exported / path, "rb", buffering=0) as exported,
        ):
            size = os.fstat(exported.fileno()).st_size
            if (shown_size := os.fstat(shown.fileno()).st_size) != size:
                self._wrong(f"{path} has {shown_size} bytes, not {size}")
            for offset, length in slices(size):
                if time.monotonic() > self._until:
                    break
                data = os.pread(shown.fileno(), length, offset)
                if data != os.pread(exported.fileno(), length, offset):
                    self._wrong(f"{path} differs within {length} bytes of {offset}")
                self._tally.reads += 1
                self._tally.compared += len(data)
                self._answered()
            # Afterwards, so that pages which the daemon stored ahead are compared too.
            os.posix_fadvise(shown.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def _answered(self) -> None:
        now = time.monotonic()
        self._tally.longest_wait = max(self._tally.longest_wait, now - self._tally.alive)
        self._tally.alive = now

    def _wrong(self, what: str) -> None:
        self._tally.wrong += 1
        print(f"WRONG: {what}", file=sys.stderr)
