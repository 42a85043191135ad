"""Keeps each folder's table on disk, so that a later mount reads only the headers that changed.

A folder is found by its path or, after a rename, by its inode. Each of its records counts only for
a file with the same name, size, times and word from its TOC.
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
        """As this user last saw it at this path. No other table's seal is believed."""
        tables = map(unpack, self._caches.find(Keys([self._path_key(folder, VERSION)], [])))
        return next(filter(None, tables), NO_FRAMES)

    def recall(self, folder: SourceFolder, files: Sequence[SourceFile]) -> dict[SourceFile, Record]:
        """From wherever else records are kept: under another path, shared, or in version 1."""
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
        """Unless the disk has it from `before`. Raises NotKeptError if the write fails."""
        if not self._caches.capacity:
            return
        kept, before = self._admitted(folder, table), self._admitted(folder, before)
        if kept.has_frames_of(before) and (kept.seal == before.seal or not kept):
            return
        keys = self._keys(folder, VERSION)
        if before:  # With another clearance it has another name, and would be found again.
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
        """What private entries of format 2 hold for these paths, even if a file has changed."""
        found: dict[str, Record] = {}
        for folder, run in groupby(entries, lambda entry: entry.folder):
            table = _version_1(self._caches.own.get(self._path_key(folder, 1).v2_name))
            by_name = {version.partition("/")[0]: record for version, record in table.items()}
            found |= {e.label: by_name[e.stored] for e in run if e.stored in by_name}
        return found

    def v2_names_with(self, digests: set[int], names: Iterable[str]) -> Iterator[str]:
        """Those of the private entries `names` that hold a record with one of these digests."""
        for name in names:
            if rank_of(name) == INDEX_RANK:
                records = _version_1(self._caches.own.get(name)).values()
                if any(record.digest in digests for record in records):
                    yield name

    def _keys(self, folder: SourceFolder, version: int) -> Keys:
        """Another machine has another path to the library, but the same paths within it."""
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
        """A SOURCE that is one file shares its folder's path with that folder's own entry."""
        return _key(version, "path", folder.label, self._below_top(folder)[1].name)

    def _below_top(self, folder: SourceFolder) -> tuple[list[str], SourceFolder]:
        within = []
        while folder.parent and folder not in self._tops:
            within.append(folder.name)
            folder = folder.parent
        return within, folder


def records_for(files: Iterable[SourceFile], known: Iterable[Entry]) -> dict[SourceFile, Record]:
    """Who may read a file has no part in its record, and differs between machines."""
    records = {(e.stored, e.version[:3], e.version.outside): e.record for e in known}
    wanted = ((file, (file.name, file.stat[:3], file.version.outside)) for file in files)
    return {file: records[key] for file, key in wanted if key in records} if records else {}


def _key(*facts: object) -> Key:
    return Key.of(ascii(("records", *facts)).encode(), INDEX_RANK)


def _version_1(payload: memoryview | None) -> dict[str, Record]:
    """Each sound record, by the version of its file."""
    with suppress(ValueError, TypeError, LookupError, RecursionError, zlib.error):
        table = json.loads(zlib.decompressobj().decompress(payload or b"", LARGEST_ENTRY))
        stored = zip(table["files"], from_json(table), strict=True)
        return {version: record for version, record in stored if record and type(version) is str}
    return {}


def _version_text(file: SourceFile) -> str:
    said = zlib.crc32(ascii(file.outside_facts).encode())
    return "/".join(map(str, (file.name, *file.stat[:3], said)))
