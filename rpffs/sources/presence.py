"""The SOURCEs of a library, which in a mount may come and go.

An absent source is an empty folder and a problem. That holds for a drive without a disc and a disc
that was unmounted, and with `wait_for_sources` for whatever cannot be opened. Any other source that
fails keeps its place, where reads fail.
"""

import os
import stat
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn

from rpffs.common.paths import is_within
from rpffs.errors import Error, NoDiscError, SourceChangedError, SourceError, UsageError
from rpffs.media.access import EVERYONE, Access
from rpffs.media.base import FolderState, Listing
from rpffs.media.host.folder import FolderPolicy
from rpffs.media.host.pace import LOCAL, Pace
from rpffs.media.host.stalls import touching
from rpffs.runtime.parallel import parallel_map
from rpffs.runtime.problems import Notice
from rpffs.runtime.turns import turn
from rpffs.runtime.waiting import ABSENT_AFTER_SECONDS, StalledError
from rpffs.sources.context import Context
from rpffs.sources.folders import SourceFolder
from rpffs.sources.opening import Place, distinct, locate, open_source, policy_for
from rpffs.sources.revalidation import NEVER


class _Nothing:
    """A directory that is empty, and touches no medium."""

    def __init__(self, label: str) -> None:
        self.label = label

    def stat(self) -> FolderState:
        return FolderState(0, 0, 0, Access(os.geteuid(), os.getegid(), EVERYONE))

    def list(self) -> Listing:
        return Listing([], [])

    def folder(self, name: str, *_: object) -> NoReturn:
        raise SourceChangedError("is gone; list its folder again", file=f"{self.label}/{name}")

    stat_file = open = folder


class AbsentFolder(SourceFolder):
    @property
    def pace(self) -> Pace:
        return LOCAL


class Source:
    def __init__(self, place: Place, policy: FolderPolicy, context: Context) -> None:
        self._place = place
        self._policy = policy
        self._context = context
        self._is_awaited = context.is_daemon and context.options.wait_for_sources
        self._absent = AbsentFolder(context, place.name, None, _Nothing(place.path))
        self._seen = NEVER
        self._trouble: tuple[str, str] | None = None
        """The path and cause of the problem last reported.

        The path is kept because it changes when a cue sheet appears and names its image.
        """
        self.last_seen: SourceFolder = self._absent

    @property
    def is_absent(self) -> bool:
        """Whether the source was absent at the last look."""
        return self.last_seen is self._absent

    def start(self) -> None:
        """Open the source for the first time.

        Without `wait_for_sources`, any failure is raised, except for an empty drive in a mount.
        """
        if not self._is_awaited:
            try:
                self.last_seen = open_source(self._place, self._policy, self._context)
                return
            except NoDiscError:
                if not self._context.is_daemon:
                    raise
        self.folder()

    def report_silence(self) -> None:
        if self._seen == NEVER and self.is_absent:
            self._report(NoDiscError("has not answered yet; its charts will show when it does"))

    def folder(self) -> SourceFolder:
        """The source's folder now. It is the same object until the source comes or goes."""
        revalidation = self._context.revalidation
        if self._context.is_daemon and revalidation.is_due(self._seen):
            try:
                with turn(self):
                    if revalidation.is_due(self._seen):
                        self._look()
                        self._seen = time.monotonic()
            except StalledError as error:  # Another thread hangs in its look.
                self._report(error)
        return self.last_seen

    def _look(self) -> None:
        try:
            found = self._find()
            self._report(None)
        except Error as error:
            found = self._absent if self._counts_as_absence(error) else self.last_seen
            if found is not self.last_seen:
                for path in (self._place.path, self._place.real):
                    self._context.problems.forget(path, below=True)
            self._report(error)
        if found is not self.last_seen:
            self.last_seen = found
            self._context.revalidation.invalidate()

    def _find(self) -> SourceFolder:
        folder, place = self.last_seen, self._place
        if self._is_awaited or self.is_absent:
            place = self._locate()
            if self.is_absent or place != self._place:
                self._place = place
                folder = open_source(place, self._policy_at(place), self._context)
        folder.state()
        if place.kind == stat.S_IFBLK:
            folder.contents()  # A disc that cannot be read counts as none.
        elif place.kind == stat.S_IFDIR and (self._is_awaited or self.is_absent):
            contents = folder.contents()
            if not contents.folders and not contents.files:
                raise NoDiscError("is empty; mount its disc or share there")
        return folder

    def _locate(self) -> Place:
        place = locate(self._place.given, self._policy.mountpoint)
        point = self._policy.mountpoint
        if point and (is_within(place.real, point) or is_within(point, place.real)):
            raise UsageError(f"leads into or around the mount point {point}; mend the link")
        if place.kind is None:
            try:
                with touching(place.path):
                    os.stat(place.real)
            except SourceError as error:
                if error.is_absence:
                    raise NoDiscError("is absent; its charts will show when it comes") from None
                raise
        return place

    def _policy_at(self, place: Place) -> FolderPolicy:
        return replace(self._policy, roots=(*self._policy.roots, place.real))

    def _counts_as_absence(self, error: Error) -> bool:
        if isinstance(error, StalledError):
            return False
        is_drive = self._place.kind == stat.S_IFBLK
        return is_drive or self._is_awaited or isinstance(error, NoDiscError)

    def _report(self, error: Error | None) -> None:
        problems, path = self._context.problems, self._place.path
        trouble = (path, error.cause) if error else None
        if self._trouble and self._trouble != trouble:
            problems.withdraw(*self._trouble)
        self._trouble = trouble
        if isinstance(error, NoDiscError):
            problems.notice(path, Notice("source-absent", error.cause, "warning"))
        elif error:
            problems.notice(path, Notice("unreadable", error.cause, "error"))


class Sources(Collection[SourceFolder]):
    """The folder of each SOURCE, as it is at the moment when it is asked for."""

    def __init__(self, paths: Sequence[str], context: Context, mountpoint: str | None) -> None:
        is_awaited = context.is_daemon and context.options.wait_for_sources
        patience = ABSENT_AFTER_SECONDS if is_awaited else None

        def place_of(path: str) -> Place | None:
            with suppress(*[SourceError] * is_awaited):  # Its first look will report that.
                return locate(path, mountpoint)
            return None

        found = zip(paths, parallel_map(place_of, paths, seconds=patience), strict=True)
        places = distinct([place or Place.unseen(path) for path, place in found])
        policy = policy_for(places, context, mountpoint)
        self.real_paths = policy.roots
        self.each = [Source(place, policy, context) for place in places]
        parallel_map(Source.start, self.each, seconds=patience)
        for source in self.each:
            source.report_silence()

    def __len__(self) -> int:
        return len(self.each)

    def __iter__(self) -> Iterator[SourceFolder]:
        return (source.folder() for source in self.each)

    def __contains__(self, folder: object) -> bool:
        return any(source.last_seen is folder for source in self.each)
