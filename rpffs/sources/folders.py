"""A folder of a source, as last seen. It looks again when `Revalidation` says so."""

import math
import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from rpffs import limits
from rpffs.errors import Error, FormatError, SourceChangedError, SourceError
from rpffs.formats.toc import VOLUME_FOLDERS, FolderPath, match_key
from rpffs.media.access import EVERYONE, Access, strictest
from rpffs.media.archives.parts import may_be_a_part
from rpffs.media.base import Directory, FolderState, Stat
from rpffs.media.containers import open_container
from rpffs.media.host.folder import FolderPolicy, HostFolder, LoneFile
from rpffs.media.host.links import Waypoint
from rpffs.media.host.pace import Pace, pace_of
from rpffs.runtime.parallel import in_batches, parallel_map
from rpffs.runtime.turns import turn
from rpffs.sources.above import LEVELS_UP, TocsOnly
from rpffs.sources.contents import Contents
from rpffs.sources.context import Context
from rpffs.sources.files import Home, SourceFile
from rpffs.sources.kinds import KIND_BY_NAME, Kind
from rpffs.sources.litter import is_litter_folder
from rpffs.sources.parts import Parts
from rpffs.sources.revalidation import NEVER
from rpffs.sources.sighting import LISTING_SECONDS, Sighting
from rpffs.sources.survey import color_files, passing_over_what_lasts, tocs_above
from rpffs.sources.volumes import COLOR_EXTENSION, Surroundings, Volume

_NAMESAKES_EXAMINED = 256


class SourceFolder:
    def __init__(
        self,
        context: Context,
        name: str,
        parent: "SourceFolder | None",
        directory: Directory | None,
        *,
        outers: "Sequence[Outer]" = (),
        lone_path: str | None = None,
        neighbours: "SourceFolder | None" = None,
    ) -> None:
        """With no `directory`, it is the root of the container `name` in `parent`.

        `outers` lie above a SOURCE or above a link's target. Only their TOCs are seen.
        A SOURCE that is one file has `lone_path`, and its companions among `neighbours`.
        """
        self.context = context
        self.name = name
        self.parent = parent
        self.is_container = directory is None
        self.neighbours = neighbours or self
        above = parent.label.rstrip("/") if parent else ""
        self.label: str = directory.label if directory else f"{above}/{name}"
        is_volume = self.is_container or match_key(name) in VOLUME_FOLDERS
        own = lone_path or (self.label if is_volume else f"{self.label.rstrip('/')}/")
        self.medium: str = parent.medium if parent and not parent.medium.endswith("/") else own
        """The real path below which it is read. With a final slash, it may hold several media."""
        self.depth: int = parent.depth + 1 if parent else 0
        self.nesting: int = (parent.nesting if parent else 0) + self.is_container
        self.is_litter: bool = parent is not None and (
            parent.is_litter or is_litter_folder(f"{above}/{name}")
        )
        self.outers = outers
        self.lone_path = lone_path
        self._is_due = context.revalidation.is_due
        self._directory = directory
        self._opened_from: SourceFile | None = None
        self._pace: tuple[int, Pace] | None = None
        self._seen: Sighting | None = None
        self._files: dict[str, SourceFile] = {}
        self._folders: dict[str, SourceFolder] = {}

    @property
    def directory(self) -> Directory:
        assert self._directory is not None, "its contents come first"
        return self._directory

    @property
    def pace(self) -> Pace:
        return self._device_and_pace()[1]

    def _device_and_pace(self) -> tuple[int, Pace]:
        if self._pace is None:
            above = self.parent._device_and_pace() if self.parent else None
            path = self.lone_path or self.label
            self._pace = above if above and self.nesting else pace_of(path, above)
        return self._pace

    def state(self) -> FolderState:
        """The folder's times, and who can reach and list it. A container is not opened for this."""
        return self._sighting().state

    def settled_state(self) -> tuple[FolderState, bool]:
        """The folder's state, and whether any later change is sure to give another state."""
        seen = self._sighting()
        return seen.state, bool(self.nesting) or seen.is_old

    @property
    def last_state(self) -> FolderState | None:
        return self._seen and self._seen.state

    def _sighting(self) -> Sighting:
        if self._seen is None or self._is_due(self._seen.at):
            now, state = time.monotonic(), self._stat()
            last = self._seen or Sighting(NEVER, state)
            self._seen = last.renewed(now, state, self.context.revalidation)
        return self._seen

    def _stat(self) -> FolderState:
        if self.parent is None:
            return self.directory.stat()
        if self.is_container:
            return FolderState(*self.parent.file(self.name).whole_stat)
        if self.nesting:
            self._directory, self._opened_from = self.parent._member(self.name)
        with self.parent._expecting_child():
            state = self.directory.stat()
        return state._replace(access=strictest(state.access, self.parent.state().access))

    @contextmanager
    def _expecting_child(self) -> Iterator[None]:
        """List the folder again at its next use, if the block finds a listed name missing.

        A disc that is mounted anew may spell its names differently, under the same times.
        """
        try:
            yield
        except SourceError as error:
            if error.is_absence and self._seen:
                self._seen = self._seen._replace(is_listed=False)
            raise

    def _member(self, name: str) -> tuple[Directory, SourceFile | None]:
        """A subfolder inside a container, and the version of the container that it belongs to.

        The container may have been replaced by another that has the same folder.
        """
        if name not in self.contents().folders_by_key.get(match_key(name), ()):
            raise SourceChangedError("is gone; list its folder again", file=f"{self.label}/{name}")
        with turn(self):
            return self.directory.folder(name), self._opened_from

    def contents(self) -> Contents:
        if not (seen := self._sighting()).is_listed:
            with turn(self):
                if not (seen := self._sighting()).is_listed:
                    on_host = seen.at + LISTING_SECONDS if seen.is_old else NEVER
                    contents = self._list(seen.contents)
                    seen = self._seen = (self._seen or seen).listed(
                        contents, seen.state, math.inf if self.nesting else on_host
                    )
        return seen.contents

    def _list(self, before: Contents) -> Contents:
        if self.depth > limits.FOLDER_DEPTH:
            raise FormatError(
                f"lies more than {limits.FOLDER_DEPTH} folders deep; move it up", file=self.label
            )
        if self.is_container and self.parent:
            self._open_container(self.parent.file(self.name))
        was_skipped = self.skipped_links
        listing = self.directory.list()
        contents = Contents(sorted(listing.folders), sorted(listing.files))
        if before.folders or before.files or was_skipped:
            changed = {*before.folders, *before.files} ^ {*contents.folders, *contents.files}
            for name in (changed | was_skipped) - self.skipped_links:
                self._forget_problems(name)
            present = set(contents.files)
            self._files = {n: file for n, file in self._files.copy().items() if n in present}
        self._keep_folders(contents)
        is_same = (before.folders, before.files) == (contents.folders, contents.files)
        return before if is_same else contents

    @property
    def skipped_links(self) -> frozenset[str]:
        return (
            self.directory.skipped_links if isinstance(self.directory, HostFolder) else frozenset()
        )

    def _forget_problems(self, name: str) -> None:
        """In a mount, drop the problems recorded for the child `name`.

        Inside a container this does nothing, since its members' problems are dropped with it.
        """
        if self.context.is_daemon and not self.nesting:
            label = f"{self.label.rstrip('/')}/{name}"
            self.context.problems.forget(label, below=name in self._folders)

    def _keep_folders(self, contents: Contents) -> None:
        """Forget the subfolders that are gone, and links that now lead elsewhere."""
        folders = set(contents.folders)
        self._folders = {
            name: folder
            for name, folder in self._folders.copy().items()
            if (
                name in self._files
                if folder.is_container
                else name in folders and self.directory.folder(name).label == folder.label
            )
        }

    def _open_container(self, file: SourceFile) -> None:
        if file is not self._opened_from:
            if self.parent and not self.parent.lone_path and file.kind is not Kind.CONTAINER:
                raise SourceChangedError("is no folder; list its folder again", file=self.label)
            with file.attempt("container"):
                blob, stat, notice = file.whole_blob, file.whole_stat, self.context.problems.notice
                self._directory = open_container(blob, self.label, stat, notice, self.nesting - 1)
            self._opened_from = file

    def folder(self, name: str) -> "SourceFolder":
        """The subfolder `name`, which must be in the listing."""
        return self._folders.get(name) or self._keep(name, self.directory.folder(name))

    def inside(self, container: SourceFile) -> "SourceFolder":
        return self._folders.get(container.name) or self._keep(container.name, None)

    def _keep(self, name: str, directory: Directory | None) -> "SourceFolder":
        outers = self._outers_of(name) if directory else ()
        folder = SourceFolder(self.context, name, self, directory, outers=outers)
        return self._folders.setdefault(name, folder)

    @property
    def routes(self) -> Mapping[str, Sequence[Waypoint]]:
        """Where each link of the last listing leads."""
        return self.directory.routes if isinstance(self.directory, HostFolder | LoneFile) else {}

    def _outers_of(self, name: str) -> "list[Outer]":
        """The folders along the route to `name`, for their TOCs, if it is a link or a SOURCE."""
        if isinstance(self.directory, HostFolder | LoneFile) and name in self.directory.routes:
            return outers_along(self.directory.routes[name], self.directory.policy, self.context)
        return []

    def file(self, name: str) -> SourceFile:
        """A listed file: the same object for as long as nothing about it changes."""
        file = self._files.get(name)
        if file is None or self._is_due(file.seen):
            now = time.monotonic()
            self.contents()
            around = self._surroundings_of(name)
            with self._expecting_child():
                stat = self.directory.stat_file(name)
            file = self._version(name, stat, self.state().access, around, self._home(around.volume))
            file.seen = now
        return file

    def stats(self, names: Sequence[str]) -> dict[str, Stat]:
        """Stat many files at half the usual cost, leaving out links and whatever fails."""
        directory = self.directory
        if not isinstance(directory, HostFolder):
            return {name: directory.stat_file(name) for name in names if self.nesting}
        readers = self.pace.readers
        stats: dict[str, Stat] = {}
        batches = in_batches(names, max(16, -(-len(names) // readers)))
        for some in parallel_map(directory.stat_files, batches, readers):
            stats |= some
        return stats

    def files(self, names: Sequence[str]) -> tuple[list[SourceFile], dict[str, Error]]:
        """The named files that can be seen now, and the error for each of the others."""
        now, _ = time.monotonic(), self.contents()
        special = {*filter(_describes_others, names), *self.routes}
        around = Surroundings() if special.issuperset(names) else self.surroundings(afresh=True)
        above, home, stats = self.state().access, self._home(around.volume), self.stats(names)
        files, failures = [], {}
        for name in names:
            try:
                stat = stats.get(name) or self.directory.stat_file(name)
                own = self._surroundings_of(name) if name in special else around
                its_home = home if own is around else self._home(own.volume)
                files.append(file := self._version(name, stat, above, own, its_home))
                file.seen = now
            except Error as error:
                failures[name] = error
        return files, failures

    def surroundings(self, *, afresh: bool = False) -> Surroundings:
        if not (seen := self._sighting()).is_surrounded or afresh:
            around = seen.surroundings.updated([*tocs_above(self)], (*color_files(self),))
            seen = (self._seen or seen)._replace(surroundings=around, is_surrounded=True)
            self._seen = seen
        return seen.surroundings

    def _surroundings_of(self, name: str) -> Surroundings:
        """The TOCs and colour tables that apply to a file. A link gets its target's TOCs too."""
        if _describes_others(name):
            return Surroundings()
        around = self.surroundings()
        for outer, (*path, key) in self._outers_of(name):
            theirs = (
                Surroundings().updated([*tocs_above(outer, (*path,))], ())
                if path
                else outer.surroundings()
            )
            around = around.with_target(theirs, match_key(name), key)
        return around

    def _home(self, volume: Volume) -> Home:
        return Home(
            self.context, self.label, self.directory, self._opened_from, self.pace, volume,
            self.neighbours, self.is_litter, self.file,
        )  # fmt: skip

    def _parts(self, name: str) -> Parts | None:
        try:
            found = self.neighbours.contents().part_sets.get(name)
        except SourceError as error:  # A SOURCE may lie in a folder that cannot be listed.
            if not error.is_denial:
                raise
            return None
        return found and Parts.of(name, found, self.neighbours.directory)

    def _version(
        self, name: str, stat: Stat, above: Access, around: Surroundings, home: Home
    ) -> SourceFile:
        access = stat.access if above.readers == EVERYONE else strictest(stat.access, above)
        file = self._files.get(name)
        listed = around.listed.get(file.key if file else match_key(name))
        parts = None if listed or not may_be_a_part(name) else self._parts(name)
        if file is None:
            return self._files.setdefault(name, SourceFile(home, name, stat, access, listed, parts))
        if (file.stat, file.access, file.listed, file.parts, file.home.volume) != (
            (stat, access, listed, parts, home.volume)
        ):
            self._forget_problems(name)
            file = self._files[name] = SourceFile(home, name, stat, access, listed, parts)
        return file

    def file_or_last_seen(self, name: str) -> SourceFile:
        """Like `file`, but gives the last version seen if the medium fails just now."""
        try:
            return self.file(name)
        except SourceError as error:
            last_seen = self.last_seen(name)
            if last_seen is None or error.is_absence:
                raise
            return last_seen

    def last_seen(self, name: str) -> SourceFile | None:
        """The file as last seen, without asking the medium. None if it has not been used."""
        return self._files.get(name)

    def let_go(self, names: Iterable[str] = ()) -> None:
        """Forget the named files, and the listing too if nothing in the folder is in use."""
        with turn(self):
            for name in names:
                self._files.pop(name, None)
            if self._seen and not (self._files or self._folders or self.skipped_links):
                self._files, self._seen = {}, Sighting(self._seen.at, self._seen.state)

    def has_file(self, name: str) -> bool:
        return match_key(name) in self.contents().file_by_key

    def has_frames_of(self, series: str) -> bool:
        """Whether the folder holds frames of a series, as shown by their content or a TOC.

        If there are very many candidates, only an even sample is examined.
        """

        def is_frame(name: str) -> bool:
            with passing_over_what_lasts():
                return self.file_or_last_seen(name).verdict.kind is Kind.FRAME
            return False

        if (found := self._sighting().has_series.get(series)) is None:
            names = []
            with passing_over_what_lasts():  # A SOURCE may lie in a folder that cannot be listed.
                names = self.contents().files_by_series.get(series, [])
            found = any(map(is_frame, names[:: len(names) // _NAMESAKES_EXAMINED + 1]))
            seen = self._sighting()
            self._seen = seen._replace(has_series={**seen.has_series, series: found})
        return found

    def in_volume(self) -> bool:
        return (
            match_key(self.name) in VOLUME_FOLDERS
            or bool(self.contents().tocs)
            or (self.parent is not None and self.parent.in_volume())
        )

    def find(self, path: FolderPath, key: str) -> "tuple[SourceFolder, str] | None":
        """The folder and stored name of a file below, whatever its case and suffix."""
        contents = self.contents()
        if not path:
            return (self, contents.file_by_key[key]) if key in contents.file_by_key else None
        for name in contents.folders_by_key.get(path[0], ()):
            if found := self.folder(name).find(path[1:], key):
                return found
        return None


Outer = tuple[SourceFolder, FolderPath]
"""A folder that is looked at for its TOCs and those above it, and the path from it to a thing."""


def outers_along(
    route: Sequence[Waypoint], policy: FolderPolicy, context: Context, levels: int = LEVELS_UP
) -> list[Outer]:
    """The folders whose TOCs may apply to the file or folder at the end of `route`.

    They are its own parent, and each folder that holds a link on the way to it.
    """
    outers = []
    for step in route:
        path, name = os.path.split(step.path)
        if not (name and levels):
            continue
        if (path, levels) not in context.folders_above:
            left = levels - (not policy.is_in_sources(path))
            above = outers_along([Waypoint(path)], policy, context, left)
            context.folders_above[path, levels] = SourceFolder(
                context, os.path.basename(path), None, TocsOnly(path, policy), outers=above
            )
        outers.append(
            (context.folders_above[path, levels], (*map(match_key, (name, *step.below)),))
        )
    return outers


def _describes_others(name: str) -> bool:
    """Whether the name is that of a TOC, currency file or colour table.

    Such a file has no surroundings itself, or finding them would never end.
    """
    key = match_key(name)
    return key in KIND_BY_NAME or key.endswith(COLOR_EXTENSION)
