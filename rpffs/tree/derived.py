"""`mosaics/`, and what all folders share that are made from every frame of the library."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from rpffs.errors import SourceChangedError, blaming
from rpffs.index.editions import Snapshot
from rpffs.index.freshness import Index
from rpffs.media.access import Access
from rpffs.mosaic.atlas_plan import AtlasPlan
from rpffs.mosaic.drawing import Renderer
from rpffs.mosaic.plan import MosaicPlan, plan_mosaics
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


class DerivedFolder(FolderNode):
    """Its own attributes are the root's, so that listing the root does not wait for the index."""

    def __init__(self, root: FolderNode, name: str, index: Index, context: Context) -> None:
        super().__init__(root, name)
        self.context = context
        self._root = root
        self._index = index
        self._made: tuple[Snapshot | None, Sequence[Node]] = (None, ())

    @property
    def mtime_ns(self) -> int:
        return self._root.mtime_ns

    @property
    def access(self) -> Access:
        return self._root.access

    @property
    def medium(self) -> str:
        return "/"

    def children(self) -> Iterator[Node]:
        yield from self.nodes_of(self._index.snapshot())

    def require_current(self, node: Node) -> None:
        if all(
            now.inode != node.inode for now in self.nodes_of(self._index.snapshot(verified=True))
        ):
            raise SourceChangedError("its frames have changed; open it again", file=node.path)

    def nodes_of(self, snapshot: Snapshot) -> Sequence[Node]:
        if self._made[0] is not snapshot:
            with turn(self):
                if self._made[0] is not snapshot:
                    self._made = (snapshot, self._make(snapshot))
        return self._made[1]

    @abstractmethod
    def _make(self, snapshot: Snapshot) -> Sequence[Node]: ...

    def _picture_offer(
        self, plan: MosaicPlan | AtlasPlan, stem: str, make: Callable[[str], Node]
    ) -> offers.Offer:
        wanted = self.context.options.worldfiles
        sidecars = offers.world_files(lambda: plan.info.georef, "tfw") if wanted else {}
        return offers.Offer(plan.name, stem, ".tif", make, sidecars)


class MosaicsFolder(DerivedFolder):
    def __init__(self, root: FolderNode, index: Index, renderer: Renderer) -> None:
        super().__init__(root, "mosaics", index, renderer.context)
        self.renderer = renderer

    def _make(self, snapshot: Snapshot) -> Sequence[Node]:
        options = self.context.options
        plans = [] if options.mosaics == "none" else plan_mosaics(snapshot, options.bbox)
        plans = [plan for plan in plans if options.mosaics == "all" or plan.is_whole_series]
        links = Counter(plan.version for plan in plans)
        views: dict[bytes, View] = {}
        mosaics = offers.settle([
            self._picture_offer(
                plan,
                plan.name.lower() if options.case == "lower" else plan.name,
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

    def _open(self) -> View:
        self._folder.require_current(self)
        return self._view()

    @abstractmethod
    def _view(self) -> View: ...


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
        """`views` lets those names share their tables."""
        super().__init__(folder, "", plan.version, plan.mtime_ns, plan.access)
        self.name = name  # Only now, so that it has no part in the inode number.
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
            # Not through this node: a circle would keep an outdated plan, and all its frames.
            statistics = self._renderer.raster(self._sampled).statistics
            # A program opens one atlas, but holds the tables of many mosaics at once.
            largest = QUICKEST_LARGE_TILE if isinstance(plan, AtlasPlan) else LARGEST_TILE
            sparse = Sparse(plan.coverage, statistics, largest)
            style = geotiff_style(context.options)
            with blaming(self.path):
                view = style.view(self._draw(), context.cache, plan.version, sparse)
            self._views[plan.version] = view
        return self._views[plan.version]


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
    """Asks backup programs and desktop indexers to pass over its folder."""


def markers(folder: DerivedFolder) -> list[Node]:
    return [
        MarkerNode(folder, name, DocumentView([text], folder.context.cache), 0, folder.access)
        for name, text in _MARKERS.items()
    ]
