"""Makes a snapshot from one look (a scan of the library) and the results of earlier looks."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from rpffs.errors import SourceChangedError, SourceError
from rpffs.index.columns import Columns, Frames
from rpffs.index.editions import Snapshot
from rpffs.index.entries import stand_ins
from rpffs.index.scanning import Scanned, Scanner
from rpffs.index.store import RecordStore
from rpffs.index.table import Table
from rpffs.index.walk import Visit, Walk
from rpffs.runtime.progress import Advance
from rpffs.sources.context import Context
from rpffs.sources.folders import SourceFolder
from rpffs.workers.pool import WorkerPool

LARGE_FRAMES = 20_000
"""With more frames than this, a mount serves its stored index and rescans in the background."""

IdlePool = Callable[[], WorkerPool | None]

_RETRIES = 3
_STEM = 5  # The characters that every edition of a frame begins with.


class Look(NamedTuple):
    folders: Sequence[Scanned] = ()
    snapshot: Snapshot | None = None
    is_presumed: bool = False
    """Whether some stored rows were trusted without a check of their files."""

    @property
    def frames(self) -> int:
        return sum(len(each.table) for each in self.folders)


class Builder:
    def __init__(
        self, tops: Collection[SourceFolder], context: Context, store: RecordStore
    ) -> None:
        self._tops = tops
        self._context = context
        self._store = store
        self._tables: dict[SourceFolder, Table] = {}
        """Each folder's latest table. These are kept even when a look fails to make a snapshot."""
        self._looks = 0
        self.walk_seconds = 0.0

    def scan(
        self,
        *,
        may_presume: bool = False,
        idle_pool: IdlePool = lambda: None,
        advance: Advance = lambda _: None,
        distrusted: Collection[int] = (),
    ) -> tuple[list[Scanned], bool]:
        """Scan every folder. Also return whether any stored rows were trusted without a check."""

        def known(folder: SourceFolder) -> Table:
            return self._tables[folder] if folder in self._tables else self._store.load(folder)

        started = time.monotonic()
        visits = Walk(known, may_presume, advance).through([*self._tops])
        self.walk_seconds = time.monotonic() - started
        if distrusted:
            visits = [_without(visit, distrusted) for visit in visits]
        count = sum(len(visit.holding) + len(visit.unknown) for visit in visits)
        lets_go = self._context.is_daemon and count > LARGE_FRAMES
        scanned = Scanner(self._context, self._store, idle_pool, lets_go, distrusted).scan(visits)
        self._tables = {each.folder: each.table for each in scanned}
        return scanned, any(visit.is_presumed for visit in visits)

    def look(self, last: Look, may_presume: bool, idle_pool: IdlePool, advance: Advance) -> Look:
        """Scan the library. If no frame has changed, the result has the same snapshot as `last`."""
        scanned, is_presumed = self.scan(
            may_presume=may_presume, idle_pool=idle_pool, advance=advance
        )
        for _ in range(_RETRIES):  # A backup may touch the files while their headers are read.
            if any(u.failure.kind is SourceChangedError for s in scanned for u in s.unreadable):
                self._context.revalidation.invalidate()
                scanned, is_presumed = self.scan(idle_pool=idle_pool)
        look = self._conclude(scanned, last, is_presumed)
        if look.snapshot and look.snapshot is not last.snapshot and look.snapshot.undecided:
            scanned, _ = self.scan(idle_pool=idle_pool, distrusted=look.snapshot.undecided)
            look = self._conclude(scanned, last, is_presumed=False)
        self._looks += 1
        return look

    def _conclude(self, scanned: list[Scanned], last: Look, is_presumed: bool) -> Look:
        folders = self._keeping_absent(scanned, last)
        self._tables = {each.folder: each.table for each in folders}
        if last.snapshot and _have_same_frames(folders, last.folders):
            return Look(folders, last.snapshot, is_presumed)
        every = self._with_stand_ins(folders)
        columns = every.columns
        has_place = columns.family.each(lambda family: family.across, every.numbers)
        shown = every.where(has_place | columns.having("off_grid")).passing(self._context.options)
        return Look(folders, Snapshot(shown), is_presumed)

    def _keeping_absent(self, scanned: list[Scanned], last: Look) -> list[Scanned]:
        """Add the last known frames of any disc or file that is unavailable for now. Reads of those
        frames then fail, whereas leaving them out would silently draw a gap."""
        kept: dict[SourceFolder, Scanned] = {}
        for each in scanned:
            kept.setdefault(each.folder, each._replace(failures={}))
            for error in each.failures.values():
                self._context.problems.error(error, each.folder.label)
            if any(error.is_transient for error in each.failures.values()):
                if last.snapshot is None:
                    raise self._incomplete(each.folder.label)
                kept |= {old.folder: old for old in _last_seen(each, last.folders)}
        return list(kept.values())

    def _with_stand_ins(self, folders: Sequence[Scanned]) -> Frames:
        tables = {each.folder: each.table for each in folders}
        readable = Columns(tables.items()).frames
        unreadable = [one for each in folders for one in each.unreadable]
        if not unreadable:
            return readable
        namesakes = readable.named_like([each.file.key for each in unreadable], _STEM)
        sides = {folder: table.common[0].family.width for folder, table in tables.items() if table}
        held = list(stand_ins(unreadable, [*namesakes], sides))
        for entry, (_, file, failure) in zip(held, unreadable, strict=True):
            if entry is None and failure.is_transient:
                raise self._incomplete(file.label)
        for folder, run in groupby(filter(None, held), lambda entry: entry.folder):
            tables[folder] = Table.of([*tables[folder].entries(folder), *run])
        return Columns(tables.items()).frames

    def _incomplete(self, label: str) -> SourceError:
        cause = "cannot be read, so the mosaics and catalog would lack its frames"
        looks = self._looks

        def retry() -> None:
            if self._looks == looks:  # No look has succeeded since.
                raise SourceError(cause)

        return SourceError(f"{cause}; check the medium, or leave it out", file=label, retry=retry)


def _without(visit: Visit, digests: Collection[int]) -> Visit:
    names, own = visit.known.stored_names(), visit.known.rows["digest"].tolist()
    dropped = [names[row] for row in visit.holding if own[row] in digests]
    holding = [row for row in visit.holding if own[row] not in digests]
    return visit._replace(holding=holding, unknown=sorted([*visit.unknown, *dropped]))


def _have_same_frames(new: Sequence[Scanned], old: Sequence[Scanned]) -> bool:
    new, old = ([each for each in some if each.table or each.unreadable] for some in (new, old))
    return len(new) == len(old) and all(
        a.folder is b.folder
        and [*a.unreadable] == [*b.unreadable]
        and a.table.has_frames_of(b.table)
        for a, b in zip(new, old, strict=True)
    )


def _last_seen(now: Scanned, before: Sequence[Scanned]) -> Iterator[Scanned]:
    """Yield what the previous look knew of whatever failed now: the whole folder, or just some of
    its files and containers."""
    folder, unseen = now.folder, now.failures
    if None in unseen:
        yield from (old for old in before if _lies_in(old.folder, folder))
        return
    for old in before:
        if old.folder is folder:
            kept = (entry for entry in old.table.entries(folder) if entry.stored in unseen)
            unreadable = [*now.unreadable, *(u for u in old.unreadable if u.file.name in unseen)]
            yield Scanned(folder, Table.of([*now.table.entries(folder), *kept]), unreadable)
        elif old.folder.parent is folder and old.folder.name in unseen:
            yield from (each for each in before if _lies_in(each.folder, old.folder))


def _lies_in(folder: SourceFolder | None, outer: SourceFolder) -> bool:
    while folder and folder is not outer:
        folder = folder.parent
    return folder is outer
