"""The table of members that every container is read into, and a Directory over that table."""

import os
import posixpath
from array import array
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from functools import partial

from rpffs import limits
from rpffs.common.digests import short_digest
from rpffs.errors import Error, FormatError, SourceChangedError, UnsupportedError, blaming
from rpffs.media.base import Blob, FolderState, Listing, Stat, verify
from rpffs.media.extents import CUT_SHORT, HOLE, Extent, ExtentBlob, joined, lie_within
from rpffs.runtime.problems import Notice, Severity

SECOND = 10**9
_NO_TIME = -1
_LAST_TIME = 2**63 - 1
_MOST_NOTICES = 1000
_UNPACK = "which rpffs does not read; unpack it with 7z and use the folder"

# Where a member's bytes are: at an offset, in extents, behind a function, or nowhere, and why.
Place = int | tuple[Extent, ...] | Callable[[], Blob] | str


class LimitError(FormatError):
    """Refuses the whole container, where other damage costs only a part of it."""


def past_limit(what: str) -> LimitError:
    return LimitError(f"{what}, which is past rpffs's limit; unpack it and use the folder")


def _refuse(how: str) -> Blob:
    raise UnsupportedError(f"it is {how}, {_UNPACK}")


def utc_ns(fields: Sequence[int], minutes_east: int = 0) -> int | None:
    """Year, month, day, hour, minute and second as a time, or None if they are not one."""
    year, month, day, hour, minute, second = fields
    try:
        moment = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None
    return (int(moment.timestamp()) - 60 * minutes_east) * SECOND


def _valid_time(mtime_ns: int | None) -> int:
    return mtime_ns if mtime_ns is not None and 0 <= mtime_ns <= _LAST_TIME else _NO_TIME


def _encodable(name: str) -> str:
    """The name in a form that `os.fsencode` accepts: as UTF-8, if the locale cannot encode it."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode("utf-8", "surrogateescape"))
    return name


class IndexedFolder:
    __slots__ = ("depth", "files", "folders", "mtime_ns", "path")

    def __init__(self, path: str, depth: int) -> None:
        self.path = path
        self.depth = depth
        self.mtime_ns = _NO_TIME
        self.folders: dict[str, IndexedFolder] = {}
        self.files: dict[str, int] = {}

    def set_time(self, mtime_ns: int | None) -> None:
        self.mtime_ns = _valid_time(mtime_ns)


class Index:
    """Filled by one reader, and never changed afterwards. A file is a row of three columns."""

    def __init__(self, blob: Blob, *, packed: bool = False) -> None:
        self.blob = blob
        self._stored = 0 if packed else blob.size
        self.root = IndexedFolder("", 0)
        self.sizes = array("q")
        self.mtimes = array("q")
        self.places: list[Place] = []
        self.notices: list[tuple[str, Notice]] = []
        self.faults = 0
        self._entries = 0
        self._bytes = 0
        self._unsupported: dict[str, list[str]] = {}
        self._copies: dict[tuple[str, str], int] = {}

    def notice(self, path: str, code: str, message: str, severity: Severity = "warning") -> None:
        if len(self.notices) < _MOST_NOTICES:
            self.notices.append((path, Notice(code, message, severity)))

    def damaged(self, path: str, message: str) -> None:
        self.count_entry()
        self.faults += 1
        self.notice(path, "container-damaged", message, "error")

    def doubt(self, path: str, message: str) -> None:
        """Record an oddity that may be harmless, but counts against this side of a disc."""
        self.faults += 1
        self.notice(path, "container-damaged", message)

    def unsupported(self, path: str, how: str) -> Place:
        self._unsupported.setdefault(how, []).append(path)
        return partial(_refuse, how)

    def finish(self) -> None:
        """Report all unsupported members in one notice, or raise if no file is supported."""
        paths = [path for paths in self._unsupported.values() for path in paths]
        if not paths:
            return
        how = " or ".join(sorted(self._unsupported)[:4])
        if len(paths) >= len(self.sizes) - self.sizes.count(0):
            raise UnsupportedError(f"its files are {how}, {_UNPACK}")
        others = f" and {len(paths) - 1:,} more are" if paths[1:] else " is"
        message = f"{paths[0][1:]}{others} {how}, {_UNPACK}"
        self.notices.insert(0, ("", Notice("member-unsupported", message, "error")))

    def cut_short(self, faults: int = 1) -> None:
        self.faults += faults
        if not any(notice.code == "container-cut-short" for _, notice in self.notices[:1]):
            message = "it was cut short, so only the files that are whole can be read"
            self.notices.insert(0, ("", Notice("container-cut-short", message, "error")))

    def skip(self, path: str, kind: str) -> None:
        self.count_entry()
        self.notice(path, "member-skipped", f"it is {kind}, and is not shown")

    def count_entry(self) -> None:
        self._entries += 1
        check_entries(self._entries)

    def add_folder(self, parent: IndexedFolder, name: str) -> IndexedFolder:
        """The folder of that name, made if need be."""
        name = self._harmless(parent, name)
        if name not in parent.folders:
            if parent.depth >= limits.FOLDER_DEPTH:
                raise past_limit(f"its folders are more than {limits.FOLDER_DEPTH} deep")
            self.count_entry()
            if name in parent.files:
                spare = self._spare_name(parent, name)
                parent.files[spare] = parent.files.pop(name)
            parent.folders[name] = IndexedFolder(f"{parent.path}/{name}", parent.depth + 1)
        return parent.folders[name]

    def add_folders(self, names: Iterable[str]) -> IndexedFolder:
        folder = self.root
        for name in names:
            folder = folder.folders.get(name) or self.add_folder(folder, name)
        return folder

    def add_file(
        self, parent: IndexedFolder, name: str, size: int, mtime_ns: int | None, place: Place
    ) -> None:
        """Add a file. If names collide, the last file keeps the name, as it would on unpacking."""
        self.count_entry()
        self._bytes += size
        check_inflated(self._bytes - self._stored)
        name = self._harmless(parent, name)
        if name in parent.folders:
            name = self._spare_name(parent, name)
        elif name in parent.files:
            parent.files[self._spare_name(parent, name)] = parent.files[name]
        parent.files[name] = len(self.places)
        self.sizes.append(size)
        self.mtimes.append(_valid_time(mtime_ns))
        self.places.append(place)

    def place_of(self, extents: Iterable[Extent]) -> Place:
        runs = joined(extents)
        if not lie_within(runs, self.blob.size):
            self.cut_short()
            return CUT_SHORT
        return runs[0].offset if len(runs) == 1 and runs[0].offset != HOLE else tuple(runs)

    def split_path(self, path: str) -> list[str]:
        """The names in an archive member's path, less whatever would lead outside."""
        names = [_encodable(name) for name in path.split("/") if name not in ("", ".", "..")]
        if ".." in path and ".." in path.split("/"):
            message = f"it is stored as {path}, and is shown without the '..'"
            self.notice("/" + "/".join(names), "member-renamed", message)
        return names

    def _harmless(self, parent: IndexedFolder, name: str) -> str:
        name = _encodable(name)
        if name in ("", ".", ".."):
            shown = f"_{name}"
        elif "/" in name or "\0" in name:
            shown = name.replace("/", "_").replace("\0", "_")
        else:
            return name
        message = f"it is stored as '{name}', which no file can be called"
        self.notice(f"{parent.path}/{shown}", "member-renamed", message)
        return shown

    def _spare_name(self, parent: IndexedFolder, name: str) -> str:
        stem, extension = posixpath.splitext(name)
        spare = name
        while spare in parent.files or spare in parent.folders:
            copy = self._copies[parent.path, name] = self._copies.get((parent.path, name), 0) + 1
            spare = f"{stem}~{copy}{extension}"
        message = f"it is stored as {name}, and so is another member"
        self.notice(f"{parent.path}/{spare}", "member-renamed", message)
        return spare


def check_entries(count: int) -> None:
    if count > limits.CONTAINER_ENTRIES:
        raise past_limit(f"it holds more than {limits.CONTAINER_ENTRIES:,} members")


def check_inflated(size: int) -> None:
    if size > limits.INFLATED_BYTES:
        raise past_limit(f"it unpacks to more than {limits.INFLATED_BYTES:,} bytes")


class _Member:
    """A container's member as a blob. It opens at the first read, and names itself in errors."""

    def __init__(self, container: Blob, place: Place, size: int, label: str) -> None:
        self.size = size
        self._container = container
        self._place = place
        self._label = label
        self._blob: Blob | None = None

    def read(self, offset: int, length: int) -> bytes:
        with blaming(self._label):
            return self._opened().read(offset, length)

    def verify(self) -> None:
        with blaming(self._label):
            verify(self._opened())

    def _opened(self) -> Blob:
        if self._blob is None:
            self._blob = self._open()
        return self._blob

    def _open(self) -> Blob:
        if isinstance(self._place, str):
            raise FormatError(self._place)
        if isinstance(self._place, int):
            return ExtentBlob(self._container, [Extent(self._place, self.size)])
        if isinstance(self._place, tuple):
            return ExtentBlob(self._container, self._place)
        return self._place()


class IndexDirectory:
    def __init__(self, index: Index, folder: IndexedFolder, label: str, stat: Stat) -> None:
        self.label = label
        self._index = index
        self._folder = folder
        self._stat = stat

    @classmethod
    def root(cls, index: Index, label: str, container: Stat) -> "IndexDirectory":
        version = f"{container.size} {container.mtime_ns} {container.change_ns}"
        digest = short_digest(version.encode(), 8)
        stat = Stat(0, container.mtime_ns, int.from_bytes(digest) >> 1, container.access)
        return cls(index, index.root, label, stat)

    def stat(self) -> FolderState:
        own, state = self._folder.mtime_ns, FolderState(*self._stat)
        return state if own == _NO_TIME else state._replace(mtime_ns=own)

    def list(self) -> Listing:
        return Listing(tuple(self._folder.folders), tuple(self._folder.files))

    def folder(self, name: str) -> "IndexDirectory":
        if name not in self._folder.folders:
            raise self._gone(name)
        folder = self._folder.folders[name]
        return IndexDirectory(self._index, folder, f"{self.label}/{name}", self._stat)

    def stat_file(self, name: str) -> Stat:
        row = self._folder.files.get(name)
        if row is None:
            raise self._gone(name)
        _, fallback, change_ns, access = self._stat
        own = self._index.mtimes[row]
        mtime_ns = fallback if own == _NO_TIME else own
        # The row tells apart members of one size and time, and so the containers among them.
        return Stat(self._index.sizes[row], mtime_ns, change_ns ^ row, access)

    def open(self, name: str, stat: Stat) -> Blob:
        if stat[:3] != self.stat_file(name)[:3]:
            raise self._gone(name)
        place = self._index.places[self._folder.files[name]]
        return _Member(self._index.blob, place, stat.size, f"{self.label}/{name}")

    def _gone(self, name: str) -> Error:
        cause = "its container no longer holds it as it was listed; list the folder again"
        return SourceChangedError(cause, file=f"{self.label}/{name}")
