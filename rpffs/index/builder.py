"""The index: finds every frame of a library, and keeps the finding fresh."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from rpffs.errors import SourceError
from rpffs.index.caches import Caches
from rpffs.index.editions import Snapshot
from rpffs.index.entries import Entry, Unreadable, stand_ins
from rpffs.index.headers import Outcome, read_headers
from rpffs.index.records import Record
from rpffs.index.store import RecordStore
from rpffs.runtime.parallel import parallel_map
from rpffs.runtime.problems import Failure, Notice
from rpffs.runtime.progress import tracking
from rpffs.runtime.turns import turn
from rpffs.runtime.waiting import StalledError
from rpffs.sources.context import Context
from rpffs.sources.files import SourceFile
from rpffs.sources.folders import SourceFolder
from rpffs.sources.revalidation import NEVER, TRUSTED_SECONDS
from rpffs.sources.walk import Visit, walk
from rpffs.workers.pool import Runner, WorkerPool

_HEADERS_WORTH_WORKERS = 1000
_HEADERS_BETWEEN_SAVES = 4096
_FRAMES_CHECKED_AT_OPEN = 5000
_LARGE_TRUSTED_SECONDS = (5.0, 300.0)


_IdlePool = Callable[[], WorkerPool | None]


class Scan(NamedTuple):
    """Every frame that one pass found, overviews and legends too, with no filter applied."""

    visits: list[Visit]
    entries: list[Entry]
    unreadable: list[Unreadable]


class Index:
    def __init__(self, tops: Collection[SourceFolder], context: Context, caches: Caches) -> None:
        self._tops = tops
        self._context = context
        self._store = RecordStore(caches, tops)
        self._entries: dict[SourceFile, Entry] = {}
        self._scan = Scan([], [], [])
        self._snapshot: Snapshot | None = None
        self._seen = NEVER
        self._walk_seconds = 0.0
        self.on_change: Callable[[Snapshot, Sequence[Entry]], None] = lambda snapshot, every: None
        """It is given each new snapshot and the unfiltered frames, and must not wait."""

    @property
    def latest(self) -> Snapshot | None:
        """Without looking."""
        return self._snapshot

    def snapshot(self, *, verified: bool = False, idle_pool: WorkerPool | None = None) -> Snapshot:
        """The same object for as long as no frame changes. `verified` asks the media now.

        An `idle_pool` parses the headers, but only while nobody else wants the snapshot too.
        """
        revalidation, trusted = self._context.revalidation, TRUSTED_SECONDS
        if len(self._scan.entries) > _FRAMES_CHECKED_AT_OPEN:
            # Looking again takes a `stat` of every file, and may fill a tenth of the time.
            least, most = _LARGE_TRUSTED_SECONDS
            trusted = min(max(least, 10 * self._walk_seconds), most)
        elif verified:
            revalidation.invalidate()
        if self._snapshot is None or revalidation.is_due(self._seen, trusted):
            try:
                with turn(self) as mine:
                    if self._snapshot is None or revalidation.is_due(self._seen, trusted):
                        started = time.monotonic()
                        self._snapshot = self._look(
                            lambda: idle_pool if mine.wanting == 1 else None
                        )
                        was_overtaken = revalidation.has_reloaded_since(started)
                        self._seen = started if was_overtaken else time.monotonic()
            except StalledError:  # The last finding still serves the volumes that answer.
                if self._snapshot is None:
                    raise
        return self._snapshot

    def save(self) -> None:
        """Store the records whose first write failed. Raises NotKeptError if it fails again."""
        self._store.complete(self._scan.entries)

    def _look(self, idle_pool: _IdlePool) -> Snapshot:
        started = time.monotonic()
        visits = self._keeping_absent(walk([*self._tops]))
        self._walk_seconds = time.monotonic() - started
        scan, problems = self.scan(visits, idle_pool), self._context.problems
        if self._snapshot and scan[1:] == self._scan[1:]:
            self._scan = scan
            return self._snapshot
        snapshot = Snapshot(self._shown(scan))
        problems.restate(_notices(self._snapshot), _notices(snapshot))
        self.on_change(snapshot, scan.entries)
        self._scan = scan
        return snapshot

    def _keeping_absent(self, visits: list[Visit]) -> list[Visit]:
        """A disc that is away keeps its place, where reads fail. Left out, it would draw a gap."""
        kept: dict[SourceFolder, Visit] = {}
        for visit in visits:
            kept.setdefault(visit.folder, visit)
            for error in visit.errors:
                self._context.problems.error(error, visit.folder.label)
            if any(error.is_transient for error in visit.errors):
                if self._snapshot is None:
                    raise self._incomplete(visit.folder.label)
                kept |= {old.folder: old for old in self._last_seen(visit)}
        return list(kept.values())

    def _last_seen(self, visit: Visit) -> Iterator[Visit]:
        """What was known of the folder, or of just those files and containers that failed."""
        if visit.names is None:
            yield from (old for old in self._scan.visits if _lies_in(old.folder, visit.folder))
            return
        unseen = set(visit.names) - {file.name for file in visit.files}
        for old in self._scan.visits:
            if old.folder is visit.folder:
                files = [*visit.files, *(file for file in old.files if file.name in unseen)]
                yield visit._replace(files=sorted(files, key=lambda file: file.name))
            elif old.folder.parent is visit.folder and old.folder.name in unseen:
                yield from self._last_seen(Visit(old.folder, [], []))

    def _incomplete(self, label: str) -> SourceError:
        cause = "cannot be read, so the mosaics and catalog would lack its frames"
        seen = self._seen

        def retry() -> None:
            if self._seen == seen:  # No look has got through since.
                raise SourceError(cause)

        return SourceError(f"{cause}; check the medium, or leave it out", file=label, retry=retry)

    def _shown(self, scan: Scan) -> list[Entry]:
        entries = scan.entries
        if scan.unreadable:
            held = list(stand_ins(scan.unreadable, entries))
            for entry, (_, file, failure) in zip(held, scan.unreadable, strict=True):
                if entry is None and failure.is_transient:
                    raise self._incomplete(file.label)
            order = {visit.folder: number for number, visit in enumerate(scan.visits)}
            entries = [*entries, *filter(None, held)]
            entries.sort(key=lambda entry: (order[entry.folder], entry.file.name))
        entries = [e for e in entries if e.record.family.across or e.record.off_grid]
        options = self._context.options
        if options.bbox or options.series:
            return [entry for entry in entries if entry.record.passes(options)]
        return entries

    def scan(self, visits: list[Visit], idle_pool: _IdlePool = lambda: None) -> Scan:
        """Give each file its record: from the last pass, from the disk, or from its header."""
        known = self._entries
        new = [visit for visit in visits if not all(map(known.__contains__, visit.files))]
        outcomes = self._read(new, idle_pool) if new else {}
        scan = Scan(visits, [], [])
        for folder, files, *_ in visits:
            for file in files:
                if entry := known.get(file):  # Older snapshots that are still in use share it.
                    scan.entries.append(entry)
                elif isinstance(outcome := outcomes.get(file), Record):
                    scan.entries.append(Entry(folder, file, outcome))
                elif outcome:
                    scan.unreadable.append(Unreadable(folder, file, outcome))
        self._entries = {entry.file: entry for entry in scan.entries}
        return scan

    def _read(self, visits: list[Visit], idle_pool: _IdlePool) -> dict[SourceFile, Outcome]:
        settled: dict[SourceFile, Outcome] = {
            file: Failure.of(error)
            for _, file, _ in self._scan.unreadable
            if (error := file.header_failure)
        }

        def unknown(visit: Visit) -> list[SourceFile]:
            return [
                file
                for file in visit.files
                if file not in self._entries and file not in settled and file.may_be_frame
            ]

        def recall(visit: Visit) -> dict[SourceFile, Record]:
            return self._store.recall(visit.folder, files) if (files := unknown(visit)) else {}

        readers = max(visit.files[0].home.pace.readers for visit in visits)
        for records in parallel_map(recall, visits, readers):
            settled |= records
        unread = [(visit, files) for visit in visits if (files := unknown(visit))]
        total = sum(len(files) for _, files in unread)
        unparsed = sum(not file.has_frame_at_hand for _, files in unread for file in files)

        def runner() -> Runner:
            pool = idle_pool() or self._context.pool
            return pool.runner(may_start=unparsed >= _HEADERS_WORTH_WORKERS)

        with tracking("indexing", total, "files") as advance:
            for group in _groups(unread):
                files = [file for _, some in group for file in some]
                settled |= read_headers(files, runner, self._context.options.workers, advance)
                for visit, some in group:
                    if any(isinstance(settled[file], Record) for file in some):
                        self._keep(visit, settled)
        return settled

    def _keep(self, visit: Visit, settled: dict[SourceFile, Outcome]) -> None:
        known = self._entries
        outcomes = ((f, known[f].record if f in known else settled.get(f)) for f in visit.files)
        self._store.keep(visit.folder, {f: r for f, r in outcomes if isinstance(r, Record)})


_Unread = tuple[Visit, list[SourceFile]]


def _groups(unread: list[_Unread]) -> Iterator[list[_Unread]]:
    """Whole folders, enough to keep the readers busy, and few enough to lose at a restart."""
    group: list[_Unread] = []
    count = 0
    for item in unread:
        group.append(item)
        count += len(item[1])
        if count >= _HEADERS_BETWEEN_SAVES or item is unread[-1]:
            yield group
            group, count = [], 0


def _notices(snapshot: Snapshot | None) -> list[tuple[str, Notice]]:
    return [(entry.file.label, notice) for entry, notice in snapshot.notices] if snapshot else []


def _lies_in(folder: SourceFolder | None, outer: SourceFolder) -> bool:
    while folder and folder is not outer:
        folder = folder.parent
    return folder is outer
