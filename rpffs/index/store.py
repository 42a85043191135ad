"""Keeps each folder's table on disk, so that a later mount reads only the headers that changed.

A folder is found by its path or, after a rename, by its inode. A stored record is used only if its
file still has the same name, size and times, and its TOC still says the same about it.
"""

import json
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby

from rpffs.errors import Error
from rpffs.index.caches import Caches, Keys
from rpffs.index.entries import Entry
from rpffs.index.entry_files import INDEX_RANK, LARGEST_ENTRY, Key, rank_of
from rpffs.index.record_json import from_json
from rpffs.index.records import Record
from rpffs.index.table import NO_FRAMES, Seal, Table
from rpffs.index.table_bytes import VERSION, pack, unpack
from rpffs.sources.files import SourceFile
from rpffs.sources.folders import SourceFolder


class RecordStore:
    def __init__(self, caches: Caches, tops: Collection[SourceFolder]) -> None:
        self._caches = caches
        self._tops = tops

    def load(self, folder: SourceFolder) -> Table:
        """The table stored for this path in the private cache, or an empty table.

        This is the only stored table whose seal is trusted.
        """
        tables = map(unpack, self._caches.find(Keys([self._path_key(folder, VERSION)], [])))
        return next(filter(None, tables), NO_FRAMES)

    def recall(self, folder: SourceFolder, files: Sequence[SourceFile]) -> dict[SourceFile, Record]:
        """Find records for `files` where `load` does not look: under the folder's inode (after a
        rename), in the shared cache, and in version 1 entries."""
        found: dict[SourceFile, Record] = {}
        private, shared = self._keys(folder, VERSION)
        for table in filter(None, map(unpack, self._caches.find(Keys(private[1:], shared)))):
            found |= records_for(files, table.entries(folder))
            if len(found) == len(files):
                return found
        for payload in self._caches.find(self._keys(folder, 1)):
            old = _version_1(payload)
            found = {file: old[at] for file in files if (at := _version_text(file)) in old} | found
            if len(found) == len(files):
                break
        return found

    def keep(self, folder: SourceFolder, table: Table, before: Table) -> None:
        """Store `table`, unless it matches `before`, the table that is already on disk.

        Raises NotKeptError if the write fails.
        """
        if not self._caches.capacity:
            return
        kept, before = self._admitted(folder, table), self._admitted(folder, before)
        if kept.has_frames_of(before) and (kept.seal == before.seal or not kept):
            return
        keys = self._keys(folder, VERSION)
        # An old entry with another clearance has another name, so it is not overwritten.
        if before:
            self._caches.forget(keys.private)
        if kept:
            kept = replace(kept, seal=Seal()) if self._caches.writer else kept
            self._caches.keep(keys, pack(kept), [*kept.entries(folder)])

    def _admitted(self, folder: SourceFolder, table: Table) -> Table:
        admits = self._caches.admits
        if all(admits(each.marking) for each in table.common):
            return table
        entries = [entry for entry in table.entries(folder) if admits(entry.record.marking)]
        return Table.of(entries, table.seal._replace(is_bare=False))

    def v2_records(self, entries: Iterable[Entry]) -> dict[str, Record]:
        """The records that private format 2 entries hold for these frames, keyed by path. They are
        returned even if the file has changed since."""
        found: dict[str, Record] = {}
        for folder, run in groupby(entries, lambda entry: entry.folder):
            table = _version_1(self._caches.own.get(self._path_key(folder, 1).v2_name))
            by_name = {version.partition("/")[0]: record for version, record in table.items()}
            found |= {e.label: by_name[e.stored] for e in run if e.stored in by_name}
        return found

    def v2_names_with(self, digests: set[int], names: Iterable[str]) -> Iterator[str]:
        """Yield the private entries among `names` that hold a record with one of these digests."""
        for name in names:
            if rank_of(name) == INDEX_RANK:
                records = _version_1(self._caches.own.get(name)).values()
                if any(record.digest in digests for record in records):
                    yield name

    def _keys(self, folder: SourceFolder, version: int) -> Keys:
        """The keys of a folder's table. The shared key uses the path within the library, because
        another machine has another path to the library itself."""
        inner, host = [], folder
        while host.nesting and host.parent:
            inner.append(host.name)
            host = host.parent
        within, top = self._below_top(folder)
        by_inode = []
        with suppress(Error):
            by_inode.append(_key(version, "inode", host.state().identity, inner))
        in_library = _key(version, "within", within, top.name * (len(self._tops) > 1))
        return Keys([self._path_key(folder, version), *by_inode], [in_library, *by_inode])

    def _path_key(self, folder: SourceFolder, version: int) -> Key:
        """The key for a folder's path. It includes the SOURCE's name, because a SOURCE that is one
        file has the same folder path as the whole folder would."""
        return _key(version, "path", folder.label, self._below_top(folder)[1].name)

    def _below_top(self, folder: SourceFolder) -> tuple[list[str], SourceFolder]:
        within = []
        while folder.parent and folder not in self._tops:
            within.append(folder.name)
            folder = folder.parent
        return within, folder


def records_for(files: Iterable[SourceFile], known: Iterable[Entry]) -> dict[SourceFile, Record]:
    """Match files to known records by name, size, times and facts from outside the file.

    Permissions are ignored: they have no part in a record, and differ between machines.
    """
    records = {(e.stored, e.version[:3], e.version.outside): e.record for e in known}
    wanted = ((file, (file.name, file.stat[:3], file.version.outside)) for file in files)
    return {file: records[key] for file, key in wanted if key in records} if records else {}


def _key(*facts: object) -> Key:
    return Key.of(ascii(("records", *facts)).encode(), INDEX_RANK)


def _version_1(payload: memoryview | None) -> dict[str, Record]:
    """Decode a version 1 table into its valid records, keyed by each file's `_version_text`."""
    with suppress(ValueError, TypeError, LookupError, RecursionError, zlib.error):
        table = json.loads(zlib.decompressobj().decompress(payload or b"", LARGEST_ENTRY))
        stored = zip(table["files"], from_json(table), strict=True)
        return {version: record for version, record in stored if record and type(version) is str}
    return {}


def _version_text(file: SourceFile) -> str:
    said = zlib.crc32(ascii(file.outside_facts).encode())
    return "/".join(map(str, (file.name, *file.stat[:3], said)))
