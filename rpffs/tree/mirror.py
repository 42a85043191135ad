"""A folder of the tree that mirrors a folder of a source."""

import time
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import islice

from rpffs.errors import Error, SourceError
from rpffs.formats.names import is_elevation_name
from rpffs.formats.toc import VOLUME_FOLDERS, bare_name, match_key
from rpffs.media.access import Access
from rpffs.media.base import FolderState
from rpffs.media.containers import container_stem
from rpffs.runtime.waiting import about_to_wait
from rpffs.sources.contents import Contents
from rpffs.sources.files import SourceFile
from rpffs.sources.folders import SourceFolder
from rpffs.sources.imagine import ImagineSource
from rpffs.sources.kinds import Kind, kind_by_name
from rpffs.sources.revalidation import NEVER
from rpffs.tree import names, offers
from rpffs.tree.nodes import Extras, FolderNode, Node, pick
from rpffs.tree.offers import Offer
from rpffs.tree.source_nodes import FrameNode, ImagineNode, require_read
from rpffs.tree.toc_node import FramePath, TocNode, contents_below

_OTHERS_SKIPPED = 4
_UNKNOWN = FolderState(0, 0, 0, Access(0, 0, 0))
_NO_EXTRAS = Extras()


class _NameGroup:
    """The stored names that might collide, and the nodes that were last made of them."""

    __slots__ = ("basis", "checked", "files", "folders", "nodes")

    def __init__(self) -> None:
        self.folders: tuple[str, ...] = ()
        self.files: tuple[str, ...] = ()
        self.basis: tuple[object, ...] = ()
        self.nodes: Sequence[Node] = ()
        self.checked = NEVER


class MirrorNode(FolderNode):
    __slots__ = ("_group_keys", "_groups", "_mirrors", "extras", "source")

    def __init__(
        self,
        parent: FolderNode | None,
        name: str,
        source: SourceFolder,
        extras: Callable[[FolderNode], Extras] = lambda _: _NO_EXTRAS,
    ) -> None:
        super().__init__(parent, name)
        self.source = source
        self.extras = extras(self)
        """The folders that rpffs adds here, beside the source's own names."""
        self._groups: tuple[Contents | None, dict[str, _NameGroup]] = (None, {})
        self._group_keys: list[str] = []
        self._mirrors: dict[SourceFolder, MirrorNode] = {}

    @property
    def medium(self) -> str:
        return self.source.medium

    def _stat(self) -> FolderState:
        try:
            return self.source.state()
        except Error as error:  # A folder whose disc is away still answers `stat`, as it last was.
            context, last = self.source.context, self.source.last_state
            if last is None and not context.is_daemon:
                raise
            if last is None:
                context.problems.error(error)
            return last or _UNKNOWN

    @property
    def mtime_ns(self) -> int:
        return self._stat().mtime_ns

    @property
    def access(self) -> Access:
        return self._stat().access

    def children(self) -> Iterator[Node]:
        for group in self._groups_by_key().values():
            yield from self._nodes(group)
        yield from self.extras.beside(self._own_child)

    def child(self, name: str) -> Node | None:
        if extra := pick(self.extras.reserved, name):
            return extra
        return self._own_child(name) or pick(self.extras.beside(self._own_child), name)

    def _own_child(self, name: str) -> Node | None:
        group = self._groups_by_key().get(names.group_key(name))
        nodes = self._nodes(group) if group else ()
        if (node := pick(nodes, name)) is None:
            require_read(nodes)
        return node

    def frames_after(self, node: Node, count: int) -> list[FrameNode]:
        """The frames that follow a child in the listing."""
        by_key, keys = self._groups_by_key(), self._group_keys
        start = bisect_right(keys, names.group_key(node.name))
        groups = filter(None, map(by_key.get, keys[start : start + count + _OTHERS_SKIPPED]))
        nodes = (node for group in groups for node in self._nodes(group))
        return list(islice((node for node in nodes if isinstance(node, FrameNode)), count))

    def frame_paths(self) -> FramePath:
        """A function that gives the path, relative to this folder, of any frame below it."""
        skipped = len(self.path)

        @cache
        def place(folder: SourceFolder) -> tuple[MirrorNode, str] | None:
            mirror = self.mirror_of(folder)
            return (mirror, f"{mirror.path[skipped:]}/".lstrip("/")) if mirror else None

        def frame_path(folder: SourceFolder, stored: str) -> str | None:
            found = place(folder)
            name = found and found[0].frame_name(stored)
            return found[1] + name if found and name else None

        return frame_path

    def mirror_of(self, folder: SourceFolder) -> "MirrorNode | None":
        if folder is self.source:
            return self
        above = self.mirror_of(folder.parent) if folder.parent else None
        group = above._groups_by_key().get(names.group_key(folder.name)) if above else None
        if above is None or group is None:
            return None
        above._nodes(group)
        return above._mirrors.get(folder)

    def frame_name(self, stored: str) -> str | None:
        group = self._groups_by_key().get(names.group_key(stored))
        if group is None:
            return None
        options = self.source.context.options
        is_alone = len(group.files) == 1 and not group.folders and len(stored) < 40
        is_plain = is_alone and not is_elevation_name(match_key(stored))
        if is_plain and options.bbox is None and options.series is None:
            return f"{names.frame_stem(stored, options.case)}.{options.format}"
        nodes = self._nodes(group)
        frames = (node for node in nodes if isinstance(node, FrameNode))
        name = next((node.name for node in frames if node.file.name == stored), None)
        if name is None:
            require_read(nodes)
        return name

    def _groups_by_key(self) -> dict[str, _NameGroup]:
        contents = self.source.contents()
        if self._groups[0] is not contents:
            about_to_wait()
            folders: dict[str, list[str]] = {}
            files: dict[str, list[str]] = {}
            for stored, grouped in ((contents.folders, folders), (contents.files, files)):
                for name in stored:
                    grouped.setdefault(names.group_key(name), []).append(name)
            old, new = self._groups[1], {}
            for key in sorted(folders.keys() | files.keys()):
                members = tuple(folders.get(key, ())), tuple(files.get(key, ()))
                group = old.get(key)
                if group is None or (group.folders, group.files) != members:
                    group = _NameGroup()
                    group.folders, group.files = members
                new[key] = group
            present = {*contents.folders, *contents.files} if self._mirrors else ()
            self._mirrors = {
                s: node for s, node in self._mirrors.copy().items() if s.name in present
            }
            self._group_keys, self._groups = list(new), (contents, new)
        return self._groups[1]

    def _nodes(self, group: _NameGroup) -> Sequence[Node]:
        if self.source.context.revalidation.is_due(group.checked):
            about_to_wait()
            in_volume = self.source.in_volume()
            folders = [self.source.folder(name) for name in group.folders]
            files = list(self._files(group))
            kinds = [file.kind_or_error() for file in files]
            basis = (in_volume, *folders, *files, *kinds)
            if basis != group.basis or not all(_still_holds(node) for node in group.nodes):
                made = [self._folder_offer(folder, folder.name, in_volume) for folder in folders]
                for file, kind in zip(files, kinds, strict=True):
                    try:
                        made += self._file_offers(file, kind, in_volume)
                    except SourceError as error:
                        made += self._unread_offers(file, in_volume, error)
                        basis = ()
                group.nodes = offers.settle(made, self.extras.reserved_names)
                group.basis = basis
            group.checked = time.monotonic() if group.basis else NEVER
        return group.nodes

    def _files(self, group: _NameGroup) -> Iterator[SourceFile]:
        for name in group.files:
            try:
                yield self.source.file_or_last_seen(name)
            except SourceError as error:
                if not error.is_absence:
                    raise
                self.source.context.revalidation.invalidate()

    def _folder_offer(self, source: SourceFolder, stem: str, in_volume: bool) -> Offer:
        def make(name: str) -> Node:
            mirror = self._mirrors.get(source)
            if mirror is None or mirror.name != name:
                mirror = self._mirrors[source] = MirrorNode(self, name, source)
            return mirror

        in_volume = in_volume or match_key(stem) in VOLUME_FOLDERS
        stem = names.folder_name(stem, in_volume, self.source.context.options.case)
        return Offer(source.name, stem, "", make, {})

    def _file_offers(self, file: SourceFile, kind: Kind | Error, in_volume: bool) -> list[Offer]:
        options = self.source.context.options
        if isinstance(kind, Error):
            raise kind
        if kind is Kind.CONTAINER:
            stem = container_stem(file.name) or bare_name(file.name)
            return [self._folder_offer(self.source.inside(file), stem, in_volume)]
        if kind is Kind.OTHER or (kind is Kind.FRAME and file.verdict.is_unsupported):
            return [offers.stored_offer(self, file, in_volume)]
        if kind is Kind.IMAGINE:
            source = ImagineSource(self.source, file)
            tiff = [offers.imagine_offer(self, source, in_volume)] if source.is_picture else []
            return [offers.stored_offer(self, file, in_volume), *tiff]
        if kind is not Kind.FRAME:
            below = contents_below(self.source)
            make = partial(TocNode, self, self.source, file, below, self.frame_paths)
            made = Offer(file.name, kind.value, ".json", make, {})
        elif offers.is_shown(file, options):
            made = offers.frame_offer(self, file)
        else:
            return []
        return [made, offers.stored_offer(self, file, True)] if options.originals else [made]

    def _unread_offers(self, file: SourceFile, in_volume: bool, error: SourceError) -> list[Offer]:
        """The offers for a file that cannot be read well enough just now to tell what it is."""
        self.source.context.problems.error(error, file.label)
        kind = file.known_kind or kind_by_name(file.key)
        if kind is Kind.CONTAINER:
            return self._file_offers(file, kind, in_volume)
        made = offers.unread_offer(self, file, kind, in_volume, error)
        is_original = self.source.context.options.originals and kind not in (
            Kind.OTHER,
            Kind.NAMESAKE,
        )
        if kind is Kind.IMAGINE or is_original:
            return [made, offers.stored_offer(self, file, in_volume or kind is not Kind.IMAGINE)]
        return [made]


def _still_holds(node: Node) -> bool:
    """Whether the other files that a node was made from are as they were."""
    try:
        if isinstance(node, ImagineNode):
            return node.source.is_unchanged()
        return not isinstance(node, TocNode) or node.is_unchanged()
    except SourceError:
        return False
