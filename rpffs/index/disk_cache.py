"""The private cache on disk, bounded in size. Any failure in it only costs time."""

import os
import stat
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property

from rpffs.common.paths import is_within
from rpffs.errors import SetupError
from rpffs.index.entry_files import LARGEST_ENTRY, is_entry_name, rank_of, read_entry, write_entry
from rpffs.runtime.problems import Notice, Problems
from rpffs.runtime.waiting import about_to_wait

_LOW_WATER = 0.85
_RECOUNT_SHARE = 0.05
_RANK_NS = 30 * 24 * 3600 * 10**9


def entry_folder(cache_dir: str | None) -> str:
    return os.path.join(cache_dir or default_folder(), "overviews")


class NotKeptError(SetupError):
    """A write to the private cache failed. It has been reported, and a reader can go on."""


def default_folder() -> str:
    base = os.environ.get("XDG_CACHE_HOME", "")
    return os.path.join(base if os.path.isabs(base) else os.path.expanduser("~/.cache"), "rpffs")


class DiskCache:
    def __init__(
        self,
        folder: str | None,
        capacity: int,
        problems: Problems,
        real_sources: Iterable[str] = (),
    ) -> None:
        self.folder = entry_folder(folder)
        self.capacity = capacity
        self._problems = problems
        self._room = 0
        self._lock = threading.Lock()
        # Sources are never written, even one that holds the user's home.
        real = os.path.realpath(self.folder)
        if capacity and any(is_within(real, source) for source in real_sources):
            self.capacity = 0
            self._report("it lies in a source")

    def _report(self, cause: str | None) -> NotKeptError:
        message = f"overviews are not kept: {cause}; mend it or set cache_dir"
        self._problems.notice(self.folder, Notice("disk-cache-failed", message, "warning"))
        return NotKeptError(message, file=self.folder)

    @property
    def may_hold_entries(self) -> bool:
        """False if the cache folder is absent or belongs to another user, and so has
        none of ours."""
        try:
            status = os.lstat(self.folder)
        except OSError as error:
            return not isinstance(error, FileNotFoundError | NotADirectoryError | PermissionError)
        return stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid()

    @cached_property
    def has_v1_entries(self) -> bool:
        """Whether any version 1 entries exist. Their names are costly to compute, so
        ask this first."""
        about_to_wait()
        with suppress(OSError), self._open_folder() as folder:
            return bool(self.capacity) and any(
                name.startswith("v1-") for name in os.listdir(folder)
            )
        return False

    def get(self, name: str) -> memoryview | None:
        if not self.capacity:
            return None
        about_to_wait()
        with suppress(OSError), self._open_folder() as folder:
            return read_entry(folder, name, touch=True)
        return None

    def put(self, name: str, payload: bytes | memoryview) -> None:
        """Store an entry, unless it is too large ever to fit. Raises NotKeptError if
        the write fails."""
        weight = _weight(len(payload) + 4)
        if weight > min(self.capacity, LARGEST_ENTRY):
            return
        about_to_wait()
        try:
            os.makedirs(os.path.dirname(self.folder), 0o700, exist_ok=True)
            os.makedirs(self.folder, 0o700, exist_ok=True)
            with self._open_folder() as folder:
                self._make_room(folder, weight)
                with suppress(FileNotFoundError):  # The cache was cleared during the write.
                    write_entry(folder, name, payload)
        except OSError as error:
            raise self._report(error.strerror) from None
        self._problems.forget(self.folder)

    def remove(self, names: Iterable[str]) -> None:
        with suppress(OSError), self._open_folder() as folder:
            for name in names:
                with suppress(FileNotFoundError):
                    os.unlink(name, dir_fd=folder)

    @contextmanager
    def _open_folder(self) -> Iterator[int]:
        """Open the cache folder, and refuse it unless it is private to this user. Anyone else with
        access could plant a wrong picture or read a private one."""
        folder = os.open(self.folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        try:
            status = os.fstat(folder)
            if status.st_uid != os.geteuid() or status.st_mode & (stat.S_IRWXG | stat.S_IRWXO):
                raise PermissionError(0, "the folder is not private to this user")
            yield folder
        finally:
            os.close(folder)

    def _make_room(self, folder: int, weight: int) -> None:
        with self._lock:
            if self._room < weight:
                # Other mounts write here too, so measure the free space again after a few writes.
                free = self.capacity - self._evict(folder, weight)
                self._room = min(free, max(weight, int(self.capacity * _RECOUNT_SHARE)))
            self._room -= weight

    def _evict(self, folder: int, wanted: int) -> int:
        """Delete entries if `wanted` more bytes would not fit, and return the bytes still in use.

        The least recently used entries go first, but each step of rank counts as a month of
        recency, because a tile of the next coarser level stands for four times as many frames.
        """
        entries = []
        for name in os.listdir(folder):
            with suppress(FileNotFoundError):
                if is_entry_name(name):
                    status = os.lstat(name, dir_fd=folder)
                    worth = status.st_mtime_ns + rank_of(name) * _RANK_NS
                    entries.append((worth, name, _weight(status.st_size)))
        used = sum(weight for _, _, weight in entries)
        if used + wanted > self.capacity:
            for _, name, weight in sorted(entries):
                if used + wanted <= self.capacity * _LOW_WATER:
                    break
                with suppress(FileNotFoundError):
                    os.unlink(name, dir_fd=folder)
                used -= weight
        return used


def _weight(size: int) -> int:
    return -(-size // 4096) * 4096
