"""The soak's reading processes. Each compares what it reads with the exports."""

import contextlib
import ctypes
import errno
import os
import random
import sys
import time
from pathlib import Path

from benchmarks.soak_library import CHART_ATLAS, Shelf

_WALKERS = 3
_CHUNK = 1 << 17
_LONGEST_SLICE_BITS = 20
_ROUND_SECONDS, _LULL_SECONDS = 60, 12


def seconds_into_lull(started: float) -> float:
    """Negative outside one. Background warming waits until nobody reads a map."""
    return (time.monotonic() - started) % _ROUND_SECONDS - (_ROUND_SECONDS - _LULL_SECONDS)


class Tally(ctypes.Structure):
    """Lives in shared memory. `alive` is when the reader last got an answer, and `states` has a
    bit for each state of the changing frames that it has told from all the others."""

    _fields_ = (
        ("alive", ctypes.c_double),
        ("longest_wait", ctypes.c_double),
        *((name, ctypes.c_int64) for name in ("reads", "compared", "wrong", "eio", "filler")),
        *((name, ctypes.c_int64) for name in ("changing_opens", "changing_refused", "states")),
        ("unconfirmed", ctypes.c_int64),
    )


class Reader:
    def __init__(self, number: int, mount: Path, shelf: Shelf, tally: Tally) -> None:
        self._number = number
        self._mount = mount
        self._shelf = shelf
        self._tally = tally
        self._random = random.Random(number)

    def run(self, started: float, until: float) -> None:
        """Any error but EIO ends the process, and so fails the soak."""
        self._until = until
        while time.monotonic() < until:
            try:
                if seconds_into_lull(started) >= 0:
                    time.sleep(0.2)
                elif self._number < _WALKERS:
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
            self._compare(f"{folder}/{name}", _in_order, [self._shelf.exported])
        os.listdir(self._mount / os.path.dirname(self._random.choice(self._shelf.filler)))

    def _dip(self) -> None:
        shelf, choice = self._shelf, self._random.choice
        for paths in (shelf.frames, shelf.mosaics):
            self._compare(choice(paths), self._slices, [shelf.exported])
        self._compare(CHART_ATLAS, lambda _: [choice(shelf.atlas_slices)], [shelf.exported])
        self._dip_into_changing()
        for path in self._random.sample(shelf.filler, 2):
            os.close(os.open(self._mount / path, os.O_RDONLY))
            self._tally.filler += 1

    def _dip_into_changing(self) -> None:
        """All that one open file gives must be of one state. One that has changed may refuse."""
        path, states = self._random.choice(self._shelf.changing), self._shelf.states
        self._tally.changing_opens += 1
        try:
            matching = self._compare(path, lambda size: self._slices(size, 12), states)
        except OSError as error:
            if error.errno not in (errno.EIO, errno.ESTALE):
                raise
            self._tally.changing_refused += 1
        else:
            if len(matching) == 1:
                self._tally.states |= 1 << states.index(matching[0])

    def _slices(self, size: int, most: int = 4) -> list[tuple[int, int]]:
        return [self._slice(size) for _ in range(self._random.randint(1, most))]

    def _slice(self, size: int) -> tuple[int, int]:
        """The header, the end, and a mosaic's coarse levels there get more than their share."""
        length = int(2 ** self._random.uniform(0, _LONGEST_SLICE_BITS))
        near = int(size ** self._random.random())
        anywhere = self._random.randrange(size)
        return self._random.choice([near - 1, size - near, anywhere, anywhere, anywhere]), length

    def _compare(self, path: str, slices, exports: list[Path]) -> list[Path]:
        """Those of the exports that agree with all that was read."""
        with contextlib.ExitStack() as stack:

            def opened(folder: Path) -> int:
                return stack.enter_context(open(folder / path, "rb", buffering=0)).fileno()

            shown, files = opened(self._mount), {export: opened(export) for export in exports}
            size = os.fstat(shown).st_size
            exports = [each for each in exports if os.fstat(files[each]).st_size == size]
            what = f"has {size} bytes"
            for offset, length in slices(size):
                if not exports or time.monotonic() > self._until:
                    break
                data = _read(shown, length, offset)
                wanted = {each: os.pread(files[each], length, offset) for each in exports}
                exports = [each for each in exports if wanted[each] == data]
                if not exports:
                    same = max(_bytes_alike(data, one) for one in wanted.values())
                    what = f"differs at byte {offset + same}: {data[max(0, same - 40) :][:60]}"
                self._tally.reads += 1
                self._tally.compared += len(data)
                self._answered()
            if not exports and path in self._shelf.changing and _is_unconfirmed(shown):
                self._tally.unconfirmed += 1
            elif not exports:
                self._wrong(f"{path} {what}")
            # Afterwards, so that pages which the daemon stored ahead are compared too.
            os.posix_fadvise(shown, 0, 0, os.POSIX_FADV_DONTNEED)
        return exports

    def _answered(self) -> None:
        now = time.monotonic()
        self._tally.longest_wait = max(self._tally.longest_wait, now - self._tally.alive)
        self._tally.alive = now

    def _wrong(self, what: str) -> None:
        self._tally.wrong += 1
        print(f"WRONG: {what}", file=sys.stderr)


def _is_unconfirmed(descriptor: int) -> bool:
    """A frame that changed while its header was being indexed leaves a mosaic that says so."""
    return b"SECURITY_UNCONFIRMED" in os.pread(descriptor, 4096, 0)


def _in_order(size: int) -> list[tuple[int, int]]:
    return [(at, _CHUNK) for at in range(0, size + 1, _CHUNK)]


def _read(descriptor: int, length: int, offset: int) -> bytes:
    """The kernel gives the pages that lie before a failed one, and the error on the next call."""
    data = b""
    while len(data) < length and (more := os.pread(descriptor, length - len(data), offset)):
        data += more
        offset += len(more)
    return data


def _bytes_alike(one: bytes, other: bytes) -> int:
    pairs = enumerate(zip(one, other, strict=False))
    return next((at for at, (a, b) in pairs if a != b), min(len(one), len(other)))
