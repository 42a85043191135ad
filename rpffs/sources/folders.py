"""A folder of a source, as last seen. It looks again when `Revalidation` says so."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from rpffs import limits
from rpffs.errors import Error, FormatError, SourceChangedError, SourceError
from rpffs.formats.toc import VOLUME_FOLDERS, FolderPath, Toc, match_key
from rpffs.formats.toc_remains import TocRemains
from rpffs.media.access import EVERYONE, Access, strictest
from rpffs.media.base import Directory, Stat
from rpffs.media.containers import open_container
from rpffs.media.folder import Folder, FolderPolicy
from rpffs.media.pace import Pace, pace_of
from rpffs.media.parts import may_be_a_part
from rpffs.parallel import in_batches, spread
from rpffs.sources.above import LEVELS_UP, TocsOnly
from rpffs.sources.contents import Contents
from rpffs.sources.context import Context
from rpffs.sources.files import Home, SourceFile
from rpffs.sources.kinds import KIND_BY_NAME, Kind, is_toc_name
from rpffs.sources.litter import is_litter_folder
from rpffs.sources.parts import Parts
from rpffs.sources.revalidation import NEVER
from rpffs.sources.volumes import COLOR_EXTENSION, COLOR_FOLDER, ColorFile, Surroundings, Volume
from rpffs.waiting import Lock

# Timestamps are coarse: a folder listed this soon after a change may change again unnoticed.
_SETTLING_NS = 2 * 10**9
_NAMESAKES_EXAMINED = 256


class SourceFolder:
    def __init__(
        self,
        context: Context,
        name: str,
        parent: "SourceFolder | None",
        directory: Directory | None,
        *,
        outer: "SourceFolder | None" = None,
        lone_path: str | None = None,
        neighbours: "SourceFolder | None" = None,
    ) -> None:
        """With no `directory`, it is the root of the container `name` in `parent`.

        `outer` is the folder above a SOURCE or above a link's target, of which only TOCs are seen.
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
        self._outer = outer
        self._lone_path = lone_path
        self._is_due = context.revalidation.is_due
        self._directory = directory
        self._opened_from: SourceFile | None = None
        self._lock = Lock()
        self._pace: tuple[int, Pace] | None = None
        self._state: tuple[float, Stat] | None = None
        self._contents: tuple[float, Stat | None, Contents] | None = None
        self._surroundings = (NEVER, Surroundings())
        self._files: dict[str, SourceFile] = {}
        self._files_seen = NEVER
        self._file_seen: dict[str, float] = {}
        """For files that were looked at singly, after all were."""
        self._folders: dict[str, SourceFolder] = {}
        self._series: dict[str, tuple[float, bool]] = {}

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
            path = self._lone_path or self.label
            self._pace = above if above and self.nesting else pace_of(path, above)
        return self._pace

    def state(self) -> Stat:
        """Its times, and who can reach and list it. A container is not opened for this."""
        if self._state is None or self._is_due(self._state[0]):
            now = time.monotonic()
            if self.is_container:
                stat = self._container().whole_stat
            else:
                if self.nesting and self.parent:
                    self._directory, self._opened_from = self.parent._member(self.name)
                with self.parent._expecting_child() if self.parent else nullcontext():
                    stat = self.directory.stat()
                if self.parent:
                    stat = stat._replace(access=strictest(stat.access, self.parent.state().access))
            self._state = (now, stat)
        return self._state[1]

    @property
    def last_state(self) -> Stat | None:
        return self._state and self._state[1]

    @contextmanager
    def _expecting_child(self) -> Iterator[None]:
        """A disc that is mounted anew may spell its names otherwise, under the same times."""
        try:
            yield
        except SourceError as error:
            if error.is_absence and (seen := self._contents):
                self._contents = (NEVER, None, seen[2])
            raise

    def _member(self, name: str) -> tuple[Directory, SourceFile | None]:
        """A folder of a container, which may have been replaced by another with the same folder."""
        if name not in self.contents().folders_by_key.get(match_key(name), ()):
            raise SourceChangedError("is gone; list its folder again", file=f"{self.label}/{name}")
        with self._lock:
            return self.directory.folder(name), self._opened_from

    def contents(self) -> Contents:
        seen = self._contents
        if seen is None or self._is_due(seen[0]):
            with self._lock:
                seen = self._contents
                if seen is None or self._is_due(seen[0]):
                    seen = self._contents = self._list()
        return seen[2]

    def _list(self) -> tuple[float, Stat | None, Contents]:
        if self.depth > limits.FOLDER_DEPTH:
            raise FormatError(
                f"lies more than {limits.FOLDER_DEPTH} folders deep; move it up", file=self.label
            )
        stat = self.state()
        seen = self._contents
        if seen and seen[1] == stat and not self.context.revalidation.has_reloaded_since(seen[0]):
            return time.monotonic(), stat, seen[2]
        if self.is_container:
            self._open_container(self._container())
        is_settled = self.nesting or abs(time.time_ns() - stat.change_ns) > _SETTLING_NS
        was_skipped = self._skipped_links
        listing = self.directory.list()
        contents = Contents(sorted(listing.folders), sorted(listing.files))
        if seen:
            changed = {*seen[2].folders, *seen[2].files} ^ {*contents.folders, *contents.files}
            for name in (changed | was_skipped) - self._skipped_links:
                self._forget_problems(name)
        if seen and (seen[2].folders, seen[2].files) == (contents.folders, contents.files):
            contents = seen[2]
        elif seen:
            present = set(contents.files)
            self._files = {n: file for n, file in self._files.copy().items() if n in present}
            self._file_seen = {}
        self._keep_folders(contents)
        return time.monotonic(), stat if is_settled else None, contents

    @property
    def _skipped_links(self) -> frozenset[str]:
        return self.directory.skipped_links if isinstance(self.directory, Folder) else frozenset()

    def _forget_problems(self, name: str) -> None:
        """Those of a container's members go with the container."""
        if self.context.is_daemon and not self.nesting:
            label = f"{self.label.rstrip('/')}/{name}"
            self.context.problems.forget(label, below=name in self._folders)

    def _keep_folders(self, contents: Contents) -> None:
        """Forget those that are gone, and links that now lead elsewhere."""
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

    def _container(self) -> SourceFile:
        assert self.parent is not None
        return self.parent.file(self.name)

    def _open_container(self, file: SourceFile) -> None:
        if file is not self._opened_from:
            if self.parent and not self.parent._lone_path and file.kind is not Kind.CONTAINER:
                raise SourceChangedError("is no folder; list its folder again", file=self.label)
            with file.attempt("container"):
                blob, stat, notice = file.whole_blob, file.whole_stat, self.context.problems.notice
                self._directory = open_container(blob, self.label, stat, notice, self.nesting - 1)
            self._opened_from = file

    def folder(self, name: str) -> "SourceFolder":
        """A listed folder."""
        return self._folders.get(name) or self._keep(name, self.directory.folder(name))

    def inside(self, container: SourceFile) -> "SourceFolder":
        return self._folders.get(container.name) or self._keep(container.name, None)

    def _keep(self, name: str, directory: Directory | None) -> "SourceFolder":
        outer = self._above_target(name) if directory else None
        folder = SourceFolder(self.context, name, self, directory, outer=outer)
        return self._folders.setdefault(name, folder)

    def _target_of(self, name: str) -> str | None:
        return self.directory.target_of(name) if isinstance(self.directory, Folder) else None

    def _above_target(self, name: str) -> "SourceFolder | None":
        """The folder that holds a link's target. None if the name is no link."""
        if isinstance(self.directory, Folder) and (target := self._target_of(name)):
            return folder_above(target, self.directory.policy, self.context)
        return None

    def file(self, name: str) -> SourceFile:
        """A listed file: the same object for as long as nothing about it changes."""
        file = self._files.get(name)
        if file is None or self._is_due(self._file_seen.get(name, self._files_seen)):
            now = time.monotonic()
            self.contents()
            around = self._surroundings_of(name)
            with self._expecting_child():
                stat = self.directory.stat_file(name)
            file = self._version(name, stat, self.state().access, around, self._home(around.volume))
            self._file_seen[name] = now
        return file

    def files(self) -> tuple[list[SourceFile], list[Error]]:
        """Every file that can be seen now, and what kept the others from it."""
        now, contents, around = time.monotonic(), self.contents(), self._surround()
        above, home, directory = self.state().access, self._home(around.volume), self.directory
        stats: dict[str, Stat] = {}
        if isinstance(directory, Folder):
            readers = self.pace.readers
            batches = in_batches(contents.files, max(16, -(-len(contents.files) // readers)))
            for some in spread(directory.stat_files, batches, readers):
                stats |= some
        special = set(filter(self._describes_others, contents.files))
        special.update(directory.links if isinstance(directory, Folder) else ())
        files, failures = [], []
        for name in contents.files:
            try:
                stat = stats.get(name) or directory.stat_file(name)
                if name in special:
                    own = self._surroundings_of(name)
                    files.append(self._version(name, stat, above, own, self._home(own.volume)))
                else:
                    files.append(self._version(name, stat, above, around, home))
            except Error as error:
                failures.append(error)
        if not failures:
            self._files_seen, self._file_seen = now, {}
        return files, failures

    def _describes_others(self, name: str) -> bool:
        """Such a file has no surroundings itself, or finding them would never end."""
        key = match_key(name)
        return key in KIND_BY_NAME or key.endswith(COLOR_EXTENSION)

    def _surroundings_of(self, name: str) -> Surroundings:
        """A link has those of its target too."""
        if self._describes_others(name):
            return Surroundings()
        if (outer := self._above_target(name)) and (target := self._target_of(name)):
            keys = match_key(name), match_key(os.path.basename(target))
            return self._surround().with_target(outer._surround(), *keys)
        return self._surround()

    def _home(self, volume: Volume) -> Home:
        return Home(
            self.context, self.label, self.directory, self._opened_from, self.pace, volume,
            self.neighbours, self.is_litter,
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
        """A file that the medium cannot tell about just now is taken to be as it was."""
        try:
            return self.file(name)
        except SourceError as error:
            last_seen = self._files.get(name)
            if last_seen is None or error.is_absence:
                raise
            return last_seen

    def has_file(self, name: str) -> bool:
        return match_key(name) in self.contents().file_by_key

    def has_frames_of(self, series: str) -> bool:
        """By their content or a TOC. Of a great many files, an even sample is examined."""
        seen, found = self._series.get(series, (NEVER, False))
        if self._is_due(seen):
            with _unless_denied():
                names = self.contents().files_by_series.get(series, [])
                found = any(map(self._is_frame, names[:: len(names) // _NAMESAKES_EXAMINED + 1]))
            self._series[series] = (time.monotonic(), found)
        return found

    def _is_frame(self, name: str) -> bool:
        with _unless_denied():
            return self.file_or_last_seen(name).verdict.kind is Kind.FRAME
        return False

    def in_volume(self) -> bool:
        return (
            match_key(self.name) in VOLUME_FOLDERS
            or bool(self.contents().tocs)
            or (self.parent is not None and self.parent.in_volume())
        )

    def _surround(self) -> Surroundings:
        seen, around = self._surroundings
        if self._is_due(seen):
            around = around.updated(list(self._tocs_above()), tuple(self._color_files()))
            self._surroundings = (time.monotonic(), around)
        return around

    def _tocs_above(self, path: FolderPath = ()) -> Iterator[tuple[Toc | TocRemains, FolderPath]]:
        """Each with the path from it down to the folder that asks."""
        is_ours = not (isinstance(self._directory, TocsOnly) and self._directory.may_be_a_strangers)
        for toc in self._tocs(is_ours):
            if is_ours or isinstance(toc, TocRemains) or toc.listed_in(path):
                yield toc, path
        if self.parent and not self.is_container:
            yield from self.parent._tocs_above((match_key(self.name), *path))
        if self._outer:
            own = () if self._lone_path else (match_key(os.path.basename(self.label)),)
            yield from self._outer._tocs_above((*own, *path))

    def _tocs(self, is_ours: bool) -> list[Toc | TocRemains]:
        """A TOC that is damaged or forbidden leaves the marking unconfirmed. For one that cannot
        be had just now, the frames wait."""
        tocs: list[Toc | TocRemains | None] = []
        with _unless_denied():
            for name in self.contents().tocs:
                try:
                    tocs.append(self._toc(name, is_ours))
                except SourceChangedError:
                    self.context.revalidation.invalidate()
                    tocs.append(self._toc(name, is_ours))
            tocs += [TocRemains() for name in self._skipped_links if is_toc_name(name)]
        return [toc for toc in tocs if toc]

    def _toc(self, name: str, is_ours: bool) -> Toc | TocRemains | None:
        try:
            file = self.file_or_last_seen(name)
            if file.kind is Kind.TOC and (is_ours or not file.verdict.is_by_name_alone):
                return file.toc_or_remains()
        except SourceError as error:
            if error.is_denial:
                return TocRemains()
            if not error.is_absence:
                raise
        return None

    def _color_files(self) -> Iterator[ColorFile]:
        contents = self.contents()
        lookups = map(self.folder, contents.folders_by_key.get(COLOR_FOLDER, ()))
        for folder in (*lookups, self):
            with _unless_denied():
                for name in folder.contents().color_files:
                    file = folder.file_or_last_seen(name)
                    yield ColorFile(file.key, file.stat, name, file.home.directory)
        if self.parent and not self.parent._lone_path:
            yield from self.parent._surround().volume.color_files

    def find(self, path: FolderPath, key: str) -> "tuple[SourceFolder, str] | None":
        """The folder and stored name of a file below, whatever its case and suffix."""
        contents = self.contents()
        if not path:
            return (self, contents.file_by_key[key]) if key in contents.file_by_key else None
        for name in contents.folders_by_key.get(path[0], ()):
            if found := self.folder(name).find(path[1:], key):
                return found
        return None


def folder_above(
    real_path: str, policy: FolderPolicy, context: Context, levels: int = LEVELS_UP
) -> SourceFolder | None:
    """The folder that holds a path, for the sake of its TOCs and those above it."""
    path = os.path.dirname(real_path)
    if path == real_path or not levels:
        return None
    if (path, levels) not in context.folders_above:
        outer = folder_above(path, policy, context, levels - (not policy.is_in_sources(path)))
        name, directory = os.path.basename(path), TocsOnly(path, policy)
        context.folders_above[path, levels] = SourceFolder(
            context, name, None, directory, outer=outer
        )
    folder: SourceFolder = context.folders_above[path, levels]
    return folder


@contextmanager
def _unless_denied() -> Iterator[None]:
    """Passes over what is forbidden, and also what is damaged or gone."""
    try:
        yield
    except Error as error:
        if error.is_transient and not error.is_absence:
            raise
