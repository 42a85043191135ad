"""The files that are made from one file of a source."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import cast

from rpffs.errors import Error, SourceChangedError
from rpffs.media.access import Access
from rpffs.media.base import BytesBlob
from rpffs.options import Options
from rpffs.raster.base import Raster
from rpffs.raster.recolor import recolored
from rpffs.runtime.waiting import about_to_wait
from rpffs.sources.files import Cached, SourceFile
from rpffs.sources.imagine import ImagineSource
from rpffs.tree.nodes import FileNode, FolderNode, Node, made_time
from rpffs.views.base import View
from rpffs.views.choice import Style
from rpffs.views.stored import BlobView


def frame_style(options: Options) -> Style:
    return Style(options.format, options.layout, options.color)


def geotiff_style(options: Options) -> Style:
    return Style("tif", options.layout, options.color)


class SourceNode(FileNode):
    __slots__ = ("file",)

    def __init__(self, parent: FolderNode, name: str, file: SourceFile, *more: object) -> None:
        """`more` is whatever else the node's bytes depend on. It goes into the inode number."""
        super().__init__(parent, name, (file.stat[:3], tuple(file.access), *more))
        self.file = file

    @property
    def mtime_ns(self) -> int:
        return made_time(self.file.stat.mtime_ns, self.inode)

    @property
    def access(self) -> Access:
        return self.file.access

    @property
    def origin(self) -> str:
        return self.file.label

    def _open(self) -> View:
        self.file.require_current()
        return self.view()

    @abstractmethod
    def view(self) -> View:
        """As `open`, without asking the medium whether the file is still the same."""


class StoredNode(SourceNode):
    """A file that passes through unchanged."""

    __slots__ = ()

    @property
    def mtime_ns(self) -> int:
        return self.file.stat.mtime_ns

    def _measure(self) -> int:
        return self.file.stat.size

    def view(self) -> View:
        return BlobView(self.file.blob)


class UnreadNode(SourceNode):
    """A placeholder with the likely name of a file that cannot be identified just now. It
    cannot be read."""

    __slots__ = ("error",)

    def __init__(self, parent: FolderNode, name: str, file: SourceFile, error: Error) -> None:
        super().__init__(parent, name, file, "unread")
        self.error = error

    def view(self) -> View:
        assert self.parent is not None
        if isinstance(now := self.parent.child(self.name), UnreadNode):
            raise now.error.with_traceback(None)
        raise SourceChangedError(self.error.cause, file=self.error.file)


def require_read(nodes: Iterable[Node]) -> None:
    """Raise the error of any placeholder among `nodes` whose file failed for a transient reason,
    since its name is only a guess."""
    for node in nodes:
        if isinstance(node, UnreadNode) and node.error.is_transient:
            raise node.error.with_traceback(None)


class FrameNode(SourceNode):
    __slots__ = ()

    def __init__(self, parent: FolderNode, name: str, file: SourceFile) -> None:
        super().__init__(parent, name, file, file.outside_facts, file.context.options.presentation)

    @property
    def mtime_ns(self) -> int:
        """The time stays within the source file's second, unless a colour table or a TOC marking
        other than the plain one may affect the bytes."""
        file, marking = self.file, self.file.toc_marking
        is_unmarked = not marking or marking.is_plain or not any(marking)
        is_alone = is_unmarked and not file.home.volume.color_files
        return made_time(file.stat.mtime_ns, self.inode, exact_second=is_alone)

    def _measure(self) -> int:
        return frame_style(self.file.context.options).size(self.file.shape)

    def raster(self) -> Raster:
        return recolored(self.file.raster(), self.file.context.options.color)

    def view(self) -> View:
        cache = self.file.context.cache
        with self.file.attempt("view"):
            return cast(View, cache.get((self.file, "view"), self._make_view).thing)

    def _make_view(self) -> Cached:
        context = self.file.context
        return Cached(
            frame_style(context.options).view(self.file.raster(), context.cache, self.file)
        )


class ImagineNode(SourceNode):
    """An IMAGINE file as GeoTIFF."""

    __slots__ = ("source",)

    def __init__(self, parent: FolderNode, name: str, source: ImagineSource) -> None:
        file, parts = source.file, [part.stat for part in source.files]
        super().__init__(parent, name, file, parts, file.context.options.presentation)
        self.source = source

    @property
    def access(self) -> Access:
        return self.source.access

    def _measure(self) -> int:
        return geotiff_style(self.file.context.options).size(self.source.shape)

    def raster(self) -> Raster:
        return recolored(self.source.raster(), self.file.context.options.color)

    def view(self) -> View:
        about_to_wait()
        for companion in self.source.files[1:]:
            companion.require_current()
        context = self.file.context
        return geotiff_style(context.options).view(self.source.raster(), context.cache, self.source)


class SidecarNode(FileNode):
    """A small file beside a raster. Only its size is kept."""

    __slots__ = ("_make", "_raster")

    def __init__(self, raster: FileNode, name: str, make: Callable[[], bytes]) -> None:
        super().__init__(raster.parent, name, raster.inode)
        self._raster = raster
        self._make = make

    @property
    def mtime_ns(self) -> int:
        return self._raster.mtime_ns

    @property
    def access(self) -> Access:
        return self._raster.access

    def _measure(self) -> int:
        about_to_wait()
        return len(self._make())

    def _open(self) -> View:
        about_to_wait()
        self._raster.open()
        return BlobView(BytesBlob(self._make()))
