"""Keeps each folder's records on disk, so that a later mount reads only the headers that changed.

A folder is found by its path or, after a rename, by its inode. Each of its records counts only for
a file with the same name, size, times and word from its TOC.
"""

import json
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any

from rpffs.errors import Error
from rpffs.index.caches import Caches, Keys
from rpffs.index.disk_cache import NotKeptError
from rpffs.index.entries import Entry
from rpffs.index.entry_files import INDEX_RANK, LARGEST_ENTRY, Key, rank_of
from rpffs.index.record_json import from_json, to_json
from rpffs.index.records import Record
from rpffs.sources.files import SourceFile
from rpffs.sources.folders import SourceFolder

_FORMAT = 1
"""Change it with any change to what a header yields; older entries then age out unread."""


class RecordStore:
    def __init__(self, caches: Caches, tops: Collection[SourceFolder]) -> None:
        self._caches = caches
        self._tops = tops

    def recall(self, folder: SourceFolder, files: Sequence[SourceFile]) -> dict[SourceFile, Record]:
        found: dict[SourceFile, Record] = {}
        wanted = dict(zip(_versions(files), files, strict=True))
        for payload in self._caches.find(self._keys(folder)):
            found |= {wanted[at]: record for at, record in _table(payload).items() if at in wanted}
            if len(found) == len(wanted):
                break
        if self._caches.writer:  # Its frames' readers and markings may have changed.
            self.keep(folder, found)
        return found

    def keep(self, folder: SourceFolder, records: Mapping[SourceFile, Record]) -> None:
        with suppress(NotKeptError):
            self._write(folder, records)

    def complete(self, entries: Sequence[Entry]) -> None:
        """Write the records that the private cache lacks. Raises NotKeptError if that fails."""
        for folder, run in groupby(
            entries if self._caches.own.capacity else (), lambda e: e.folder
        ):
            records = {e.file: e.record for e in run if self._caches.admits(e.record.marking)}
            if records and len(self.recall(folder, list(records))) < len(records):
                self._write(folder, records)

    def _write(self, folder: SourceFolder, records: Mapping[SourceFile, Record]) -> None:
        kept = {file: r for file, r in records.items() if self._caches.admits(r.marking)}
        if kept:
            table = {"files": _versions(list(kept)), **to_json(kept.values())}
            payload = zlib.compress(json.dumps(table, separators=(",", ":")).encode(), 1)
            frames = [Entry(folder, file, record) for file, record in kept.items()]
            self._caches.keep(self._keys(folder), payload, frames)

    def v2_records(self, entries: Sequence[Entry]) -> dict[SourceFile, Record]:
        """What private entries of format 2 hold for these paths, even if a file has changed."""
        found: dict[SourceFile, Record] = {}
        for folder, run in groupby(entries, lambda entry: entry.folder):
            table = _table(self._caches.own.get(self._keys(folder).private[0].v2_name))
            by_name = {version.partition("/")[0]: record for version, record in table.items()}
            found |= {e.file: by_name[e.file.name] for e in run if e.file.name in by_name}
        return found

    def v2_names_with(self, digests: set[int], names: Iterable[str]) -> Iterator[str]:
        """Those of the private entries `names` that hold a record with one of these digests."""
        for name in names:
            if rank_of(name) == INDEX_RANK:
                records = _table(self._caches.own.get(name)).values()
                if any(record.digest in digests for record in records):
                    yield name

    def _keys(self, folder: SourceFolder) -> Keys:
        """Another machine has another path to the library, but the same paths within it."""
        inner, host = [], folder
        while host.nesting and host.parent:
            inner.append(host.name)
            host = host.parent
        within, top = [], folder
        while top not in self._tops and top.parent:
            within.append(top.name)
            top = top.parent
        by_inode = []
        with suppress(Error):
            by_inode.append(_key("inode", host.state().identity, inner))
        # A SOURCE that is one file shares its folder's path with that folder's own entry.
        by_path = _key("path", folder.label, top.name)
        in_library = _key("within", within, top.name * (len(self._tops) > 1))
        return Keys([by_path, *by_inode], [in_library, *by_inode])


def _key(*facts: object) -> Key:
    return Key.of(ascii(("records", _FORMAT, *facts)).encode(), INDEX_RANK)


def _table(payload: memoryview | None) -> dict[str, Record]:
    """Each sound record, by the version of its file."""
    with suppress(ValueError, TypeError, LookupError, RecursionError, zlib.error):
        table = json.loads(zlib.decompressobj().decompress(payload or b"", LARGEST_ENTRY))
        stored = zip(table["files"], from_json(table), strict=True)
        return {version: record for version, record in stored if record and type(version) is str}
    return {}


def _versions(files: Sequence[SourceFile]) -> list[str]:
    outside: dict[Any, int] = {}
    versions = []
    for file in files:
        said = outside.get(key := (id(file.listed), id(file.home)))
        if said is None:
            said = outside[key] = zlib.crc32(ascii(file.outside_facts).encode())
        size, mtime_ns, change_ns, _ = file.stat
        versions.append(f"{file.name}/{size}/{mtime_ns}/{change_ns}/{said}")
    return versions
