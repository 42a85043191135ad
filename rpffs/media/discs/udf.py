"""The folders and files of a UDF volume, revisions 1.02 to 2.01."""

from collections.abc import Iterator

from rpffs.errors import FormatError
from rpffs.limits import MIB
from rpffs.media.base import Blob
from rpffs.media.discs.udf_records import Address, Entry, Tag, address_at, checked, u16
from rpffs.media.discs.udf_volume import open_volume
from rpffs.media.index import Index, IndexedFolder, LimitError

_FOLDER, _FILE, _LINK, _REAL_TIME_FILE = 4, 5, 12, 249
_DELETED, _PARENT = 0x04, 0x08
_FIXED_PART = 38
_BOOKKEEPING = (
    "Non-Allocatable Space",
    "Non-Allocatable List",
)  # UDF 1.50 keeps these in the root.
_MOST_FOLDER_BYTES = 128 * MIB


def read_udf(blob: Blob, session: int) -> Index:
    """Index the UDF volume of the session that starts at byte `session`."""
    return _Tree(blob, session).read()


class _Tree:
    def __init__(self, blob: Blob, session: int) -> None:
        self._volume = open_volume(blob, session)
        self._partitions = self._volume.partitions
        self._index = Index(blob)
        self._folders_seen = {self._volume.root}

    def read(self) -> Index:
        root = self._partitions.entry(self._volume.root)
        if root.kind != _FOLDER:
            raise FormatError("its root is not a folder")
        if self._volume.rolled_back:
            self._index.damaged("", "its last recording is unfinished, so an earlier one is shown")
        self._walk(root, self._index.root)
        return self._index

    def _walk(self, entry: Entry, folder: IndexedFolder) -> None:
        folder.set_time(entry.mtime_ns)
        try:
            members = list(_members(self._partitions.content(entry, _MOST_FOLDER_BYTES)))
        except FormatError as error:
            if not folder.depth:
                raise FormatError(f"its root folder cannot be read: {error.cause}") from error
            self._index.damaged(folder.path, f"this folder cannot be read: {error.cause}")
            return
        for member in members:
            if member is None:
                self._index.damaged(folder.path, "some of this folder's names are damaged")
                continue
            name, address = member
            if name in _BOOKKEEPING and not folder.depth:
                continue
            try:
                self._add(folder, name, address)
            except LimitError:
                raise
            except FormatError as error:
                self._index.damaged(f"{folder.path}/{name}", f"it is left out: {error.cause}")

    def _add(self, folder: IndexedFolder, name: str, address: Address) -> None:
        entry = self._partitions.entry(address)
        if entry.kind == _FOLDER:
            if address in self._folders_seen:
                raise FormatError("it leads back to another folder")
            self._folders_seen.add(address)
            self._walk(entry, self._index.add_folder(folder, name))
        elif entry.kind in (_FILE, _REAL_TIME_FILE):
            place = self._index.place_of(entry.extents)
            self._index.add_file(folder, name, entry.size, entry.mtime_ns, place)
        else:
            kind = "a symbolic link" if entry.kind == _LINK else "a special file"
            self._index.skip(f"{folder.path}/{name}", kind)


def _members(table: bytes) -> Iterator[tuple[str, Address] | None]:
    """Each live name in a folder, and None for each stretch that is damaged."""
    at = 0
    lost = False
    while 0 <= at < len(table):
        head = table[at : at + _FIXED_PART].ljust(_FIXED_PART, b"\0")
        name_at = _FIXED_PART + u16(head, 36)
        end = name_at + head[19]
        padded = (end + 3) // 4 * 4
        try:
            record = checked(table[at : at + padded], None, Tag.FILE_IDENTIFIER)
            live = not head[18] & (_DELETED | _PARENT)
            name = _name(record[name_at:end]) if live else None
        except FormatError:
            if not lost:
                yield None
            lost = True
            at = table.find(Tag.FILE_IDENTIFIER.to_bytes(2, "little"), at + 1)
            continue
        if name is not None:
            yield name, address_at(head, 20)
        at += padded
        lost = False


def _name(raw: bytes) -> str:
    if raw[:1] == b"\x08":
        return raw[1:].decode("latin-1")
    if raw[:1] == b"\x10":
        return raw[1:].decode("utf-16-be", "replace")
    raise FormatError("a name is in no known encoding")
