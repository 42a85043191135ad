"""`mosaics/`, and the base classes of the folders and files that are derived from
the whole index."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Generic, TypeVar

from rpffs.errors import SourceChangedError, blaming
from rpffs.index.editions import Snapshot
from rpffs.index.freshness import Index
from rpffs.media.access import Access
from rpffs.mosaic.atlas_plan import AtlasPlan, plan_atlases
from rpffs.mosaic.drawing import Renderer
from rpffs.mosaic.plan import MosaicPlan, plan_mosaics
from rpffs.mosaic.provenance import Provenance
from rpffs.raster.base import Raster
from rpffs.raster.recolor import recolored
from rpffs.runtime.turns import turn
from rpffs.runtime.waiting import about_to_wait
from rpffs.sources.context import Context
from rpffs.tree import offers
from rpffs.tree.nodes import FileNode, FolderNode, Node, made_time
from rpffs.tree.source_nodes import geotiff_style
from rpffs.views.base import View
from rpffs.views.geotiff import Sparse
from rpffs.views.stored import DocumentView
from rpffs.views.tiff_layout import LARGEST_TILE, QUICKEST_LARGE_TILE

_MARKERS = {
    "CACHEDIR.TAG": b"Signature: 8a477f597d28d172789f06886806bc55\n"
    b"# rpffs draws these files when they are read. Back up their sources instead.\n",
    ".nomedia": b"",
    ".trackerignore": b"",
}


Value = TypeVar("Value")


class PerSnapshot(Generic[Value]):
    """Something that is made once from each snapshot, when it is first wanted."""

    def __init__(self, make: Callable[[Snapshot], Value]) -> None:
        self._make = make
        self._made: tuple[Snapshot, Value] | None = None

    def __call__(self, snapshot: Snapshot) -> Value:
        made = self._made
        if made is None or made[0] is not snapshot:
            with turn(self):
                made = self._made
                if made is None or made[0] is not snapshot:
                    made = self._made = (snapshot, self._make(snapshot))
        return made[1]


class DerivedFolder(FolderNode):
    """A folder whose contents come from the index. It takes its time and access from its parent, so
    that listing the root does not wait for the index."""

    def __init__(self, parent: FolderNode, name: str, index: Index, context: Context) -> None:
        super().__init__(parent, name)
        self.context = context
        self.index = index
        self._above = parent

    @property
    def mtime_ns(self) -> int:
        return self._above.mtime_ns

    @property
    def access(self) -> Access:
        return self._above.access

    @property
    def medium(self) -> str:
        return "/"

    def children(self) -> Iterator[Node]:
        yield from self.nodes_of(self.index.snapshot())

    @abstractmethod
    def nodes_of(self, snapshot: Snapshot) -> Iterable[Node]: ...


class ListedFolder(DerivedFolder):
    """A derived folder with so few children that it keeps all their nodes for each snapshot."""

    def __init__(self, parent: FolderNode, name: str, index: Index, context: Context) -> None:
        super().__init__(parent, name, index, context)
        self._nodes = PerSnapshot(self._make)

    def nodes_of(self, snapshot: Snapshot) -> Sequence[Node]:
        return self._nodes(snapshot)

    @abstractmethod
    def _make(self, snapshot: Snapshot) -> Sequence[Node]: ...

    def stem_of(self, plan: MosaicPlan) -> str:
        return plan.name.lower() if self.context.options.case == "lower" else plan.name

    def _picture_offer(
        self, plan: MosaicPlan | AtlasPlan, stem: str, make: Callable[[str], Node]
    ) -> offers.Offer:
        wanted = self.context.options.worldfiles
        sidecars = offers.world_files(lambda: plan.info.georef, "tfw") if wanted else {}
        return offers.Offer(plan.name, stem, ".tif", make, sidecars)


class MosaicsFolder(ListedFolder):
    def __init__(self, root: FolderNode, index: Index, renderer: Renderer) -> None:
        super().__init__(root, "mosaics", index, renderer.context)
        self.renderer = renderer
        bbox = self.context.options.bbox
        self.plans_of = PerSnapshot(partial(plan_mosaics, bbox=bbox))
        self.atlases_of = PerSnapshot(lambda now: plan_atlases(self.plans_of(now), bbox))

    def _make(self, snapshot: Snapshot) -> Sequence[Node]:
        options = self.context.options
        plans = [] if options.mosaics == "none" else self.plans_of(snapshot)
        plans = [plan for plan in plans if options.mosaics == "all" or plan.is_whole_series]
        links = Counter(plan.version for plan in plans)
        views: dict[bytes, View] = {}
        mosaics = offers.settle([
            self._picture_offer(
                plan,
                self.stem_of(plan),
                partial(MosaicNode, self, plan=plan, views=views, links=links[plan.version]),
            )
            for plan in plans
        ])  # fmt: skip
        return [*mosaics, *markers(self)] if mosaics else ()


class DerivedNode(FileNode):
    def __init__(
        self, folder: DerivedFolder, name: str, version: bytes, mtime_ns: int, access: Access
    ) -> None:
        """`version` differs whenever the bytes may; `mtime_ns` is the newest frame's."""
        facts = (version, folder.context.options.presentation)
        super().__init__(folder, name, (*facts, mtime_ns, tuple(access)))
        self._folder = folder
        self._mtime_ns = made_time(mtime_ns, facts)
        self._access = access

    @property
    def mtime_ns(self) -> int:
        return self._mtime_ns

    @property
    def access(self) -> Access:
        return self._access

    def _measure(self) -> int:
        return self._view().size

    def changed(self) -> SourceChangedError:
        return SourceChangedError("its frames have changed; open it again", file=self.path)

    def require_current(self) -> None:
        nodes = self._folder.nodes_of(self._folder.index.snapshot(verified=True))
        if all(now.inode != self.inode for now in nodes):
            raise self.changed()

    def _open(self) -> View:
        self.require_current()
        return self._view()

    @abstractmethod
    def _view(self) -> View: ...


class PartNode(DerivedNode):
    """A sheet or a web tile. The kernel may hold thousands of these for days, so the node does not
    refer to its snapshot, and `_view` looks its frames up again."""

    def __init__(self, folder: DerivedFolder, name: str, source: Provenance, size: int) -> None:
        super().__init__(folder, name, source.version, source.mtime_ns, source.access)
        self.version = source.version
        self._size = size

    def _open(self) -> View:
        return self._view()


class PictureNode(DerivedNode):
    """A GeoTIFF of many frames. Two names for one picture are hard links."""

    def __init__(
        self,
        folder: DerivedFolder,
        name: str,
        renderer: Renderer,
        plan: MosaicPlan | AtlasPlan,
        sampled: MosaicPlan,
        views: dict[bytes, View],
    ) -> None:
        """`views` holds a view for each plan version, so that hard links share
        one view's tables."""
        super().__init__(folder, "", plan.version, plan.mtime_ns, plan.access)
        self.name = name  # Set after `super().__init__`, to keep it out of the inode number.
        self._renderer = renderer
        self._picture = plan
        self._sampled = sampled
        self._views = views

    @abstractmethod
    def _draw(self) -> Raster: ...

    def raster(self) -> Raster:
        return recolored(self._draw(), self._folder.context.options.color)

    def _view(self) -> View:
        context, plan = self._folder.context, self._picture
        if plan.version not in self._views:
            about_to_wait()
            # Not a method of this node: a reference cycle would keep an outdated plan and all its
            # frames alive.
            statistics = self._renderer.raster(self._sampled).statistics
            # A program opens one atlas, but holds the tables of many mosaics at once.
            largest = QUICKEST_LARGE_TILE if isinstance(plan, AtlasPlan) else LARGEST_TILE
            sparse = Sparse(plan.coverage, statistics, largest)
            style = geotiff_style(context.options)
            with blaming(self.path):
                view = style.view(self._draw(), context.cache, plan.version, sparse)
            self._views[plan.version] = view
        return self._views[plan.version]


DrawnNode = PictureNode | PartNode
"""The nodes that are drawn from many frames, which takes long and may leave a hole."""


class MosaicNode(PictureNode):
    def __init__(
        self,
        folder: MosaicsFolder,
        name: str,
        plan: MosaicPlan,
        views: dict[bytes, View],
        links: int,
    ) -> None:
        super().__init__(folder, name, folder.renderer, plan, plan, views)
        self.plan = plan
        self._links = links

    @property
    def links(self) -> int:
        return self._links

    def _draw(self) -> Raster:
        return self._renderer.viewed(self.plan)


class DocumentNode(DerivedNode):
    def __init__(
        self,
        folder: DerivedFolder,
        name: str,
        document: DocumentView,
        mtime_ns: int,
        access: Access,
    ) -> None:
        super().__init__(folder, name, document.digest, mtime_ns, access)
        self._document = document

    def _view(self) -> View:
        return self._document


class MarkerNode(DocumentNode):
    """A file such as CACHEDIR.TAG, which asks backup programs and indexers to skip its folder."""


def markers(folder: DerivedFolder) -> list[Node]:
    return [
        MarkerNode(folder, name, DocumentView([text], folder.context.cache), 0, folder.access)
        for name, text in _MARKERS.items()
    ]
