"""Gets a record for each file that the walk found unknown: from a stored table, or its header."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from rpffs.errors import Error
from rpffs.index.disk_cache import NotKeptError
from rpffs.index.entries import Entry, Unreadable
from rpffs.index.headers import Outcome, read_headers
from rpffs.index.records import Record
from rpffs.index.store import RecordStore, records_for
from rpffs.index.table import Seal, Table
from rpffs.index.walk import Visit
from rpffs.runtime.parallel import parallel_map
from rpffs.runtime.problems import Failure
from rpffs.runtime.progress import Advance, tracking
from rpffs.sources.context import Context
from rpffs.sources.files import SourceFile
from rpffs.sources.folders import SourceFolder
from rpffs.sources.kinds import Kind
from rpffs.workers.pool import Runner, WorkerPool

_HEADERS_WORTH_WORKERS = 1000
_FILES_BETWEEN_SAVES = 4096


class Scanned(NamedTuple):
    """A folder as one look found it, overviews and legends too, with no filter applied."""

    folder: SourceFolder
    table: Table
    unreadable: Sequence[Unreadable] = ()
    others: Sequence[SourceFile] = ()
    """The folder's files that are neither frames nor containers."""
    failures: Mapping[str | None, Error] = {}
    """The error for each file that could not be examined. The key None means the folder itself."""


class _Pending(NamedTuple):
    visit: Visit
    outcomes: dict[SourceFile, Outcome]
    unread: list[SourceFile]
    failures: dict[str | None, Error]
    unused: list[str]
    """The names of the files that had no `SourceFile` before this look, which may drop it again."""


@dataclass(frozen=True)
class Scanner:
    context: Context
    store: RecordStore
    idle_pool: Callable[[], WorkerPool | None] = lambda: None
    lets_go: bool = False
    """Whether to drop a frame's `SourceFile` once the frame has its row, to save memory."""
    distrusted: Collection[int] = ()
    """The digests of the records that are to be made again."""

    def scan(self, visits: Sequence[Visit]) -> list[Scanned]:
        total = sum(len(visit.unknown) for visit in visits)
        groups = [*_groups(visits)]
        # One group's rows are made and stored while the workers parse the next, except on a drive.
        is_on_drive = any(visit.folder.pace.drive for visit in visits if visit.unknown)
        with tracking("indexing", total, "files") as advance:
            scan_group = partial(self._scan_group, total, advance)
            scanned = parallel_map(scan_group, groups, 1 if is_on_drive else 2)
        return [each for group in scanned for each in group]

    def _scan_group(self, total: int, advance: Advance, visits: list[Visit]) -> list[Scanned]:
        readers = max((visit.folder.pace.readers for visit in visits if visit.unknown), default=1)
        pending = parallel_map(self._recall, visits, readers)
        unread = [file for each in pending for file in each.unread]
        count = sum(len(visit.unknown) for visit in visits)
        advance(count - len(unread))
        # Estimate the headers to parse in the whole library from this group's proportion.
        to_parse = total * sum(not file.has_frame_at_hand for file in unread) // max(count, 1)

        def runner() -> Runner:
            pool = self.idle_pool() or self.context.pool
            return pool.runner(may_start=to_parse >= _HEADERS_WORTH_WORKERS)

        read = read_headers(unread, runner, self.context.options.workers, advance)
        return [self._finish(each, read) for each in pending]

    def _recall(self, visit: Visit) -> _Pending:
        folder, failures = visit.folder, dict(visit.failures)
        if not visit.unknown:
            return _Pending(visit, {}, [], failures, [])
        unused = [name for name in visit.unknown if not folder.last_seen(name)]
        try:
            files, unseen = folder.files(visit.unknown)
        except Error as error:
            return _Pending(visit._replace(holding=()), {}, [], {None: error}, [])
        outcomes: dict[SourceFile, Outcome] = dict.fromkeys(files)
        wanted = [file for file in files if file.may_be_frame]
        found = records_for(wanted, visit.known.entries(folder)) if wanted else {}
        for file in wanted:
            if file not in found and (held := file.header_failure):
                outcomes[file] = Failure.of(held)
        if lacking := [file for file in wanted if not (file in found or outcomes[file])]:
            found |= self.store.recall(folder, lacking)
        outcomes |= {file: r for file, r in found.items() if r.digest not in self.distrusted}
        unread = [file for file in wanted if not outcomes[file]]
        return _Pending(visit, outcomes, unread, failures | dict(unseen.items()), unused)

    def _finish(self, pending: _Pending, read: Mapping[SourceFile, Outcome]) -> Scanned:
        visit, outcomes, unread, failures, unused = pending
        folder, known = visit.folder, visit.known
        outcomes |= {file: read[file] for file in unread}
        new, unreadable, others = [], [], []
        for file, outcome in outcomes.items():
            if isinstance(outcome, Record):
                new.append(Entry(folder, file.name, file.version, outcome))
            elif outcome:
                unreadable.append(Unreadable(folder, file, outcome))
            else:
                others.append(file)
        table = known
        if new or len(visit.holding) < len(known):
            table = Table.of([*(known.entry(folder, row) for row in visit.holding), *new])
        is_clear = not (unreadable or failures) and all(
            file.known_kind is Kind.OTHER for file in others
        )
        seal = _seal(visit, table, is_clear)
        table = replace(known if table.has_frames_of(known) else table, seal=seal)
        if not any(error.is_transient for error in failures.values()):
            with suppress(NotKeptError):
                self.store.keep(folder, table, known)
        if self.lets_go and new:
            folder.let_go({entry.stored for entry in new}.intersection(unused))
        return Scanned(folder, table, unreadable, others, failures)


def _seal(visit: Visit, table: Table, is_clear: bool) -> Seal:
    if not all(each.marking.is_confirmed for each in table.common):
        return Seal()  # A TOC that could not be read may be read next time, unchanged.
    seal, old = visit.seal._replace(is_bare=visit.seal.is_bare and is_clear), visit.known.seal
    # If the rows are unchanged, keep a seal that was made with ACLs checked, even if this look did
    # not check them.
    is_same = table is visit.known and seal._replace(heeds_acls=True) == old
    return old if is_same else seal


def _groups(visits: Sequence[Visit]) -> Iterator[list[Visit]]:
    """Group whole folders into batches that are large enough to keep the readers busy, and small
    enough that a restart loses little work."""
    group: list[Visit] = []
    count = 0
    for visit in visits:
        group.append(visit)
        count += len(visit.unknown)
        if count >= _FILES_BETWEEN_SAVES or visit is visits[-1]:
            yield group
            group, count = [], 0
