"""`atlas/`: every series in one picture, and the layer files that arrange the mosaics."""

from collections.abc import Sequence
from functools import partial

from rpffs.formats.marking import highest
from rpffs.index.editions import Snapshot
from rpffs.index.freshness import Index
from rpffs.mosaic.atlas import AtlasRaster
from rpffs.mosaic.atlas_plan import AtlasPlan
from rpffs.mosaic.drawing import Renderer
from rpffs.raster.base import Raster
from rpffs.tree import offers
from rpffs.tree.derived import (
    DocumentNode,
    ListedFolder,
    MosaicNode,
    MosaicsFolder,
    PictureNode,
    markers,
)
from rpffs.tree.nodes import FolderNode, Node
from rpffs.views.layers import legend
from rpffs.views.mapfile import mapfile
from rpffs.views.qlr import layer_definition
from rpffs.views.stored import DocumentView


class AtlasFolder(ListedFolder):
    def __init__(self, root: FolderNode, name: str, index: Index, mosaics: MosaicsFolder) -> None:
        super().__init__(root, name, index, mosaics.context)
        self._mosaics = mosaics

    def _make(self, snapshot: Snapshot) -> Sequence[Node]:
        options, renderer = self.context.options, self._mosaics.renderer
        paths = {
            node.plan: f"../{node.path}"
            for node in self._mosaics.nodes_of(snapshot)
            if isinstance(node, MosaicNode) and node.plan.is_whole_series
        }
        if not paths:
            return ()
        pictures = offers.settle([
            self._picture_offer(plan, plan.name, partial(AtlasNode, self, renderer, plan))
            for plan in self._mosaics.atlases_of(snapshot)
        ])  # fmt: skip
        # The footprints show frames that no mosaic holds, such as earlier editions.
        marking = highest(snapshot.entries.markings)
        access = snapshot.entries.access
        layers = legend(paths, "../catalog/frames.shp", marking, options.color)
        mtime_ns = max(plan.mtime_ns for plan in paths)
        documents = [
            LayersNode(
                self, name, DocumentView([write(layers)], self.context.cache), mtime_ns, access
            )
            for name, write in (("library.map", mapfile), ("library.qlr", layer_definition))
        ]
        return [*pictures, *documents, *markers(self)]


class AtlasNode(PictureNode):
    def __init__(self, folder: AtlasFolder, renderer: Renderer, plan: AtlasPlan, name: str) -> None:
        # Statistics come from the coarsest series, which a first view reads anyway.
        super().__init__(folder, name, renderer, plan, sampled=plan.mosaics[-1], views={})
        self.plan = plan

    def _draw(self) -> Raster:
        return AtlasRaster(self.plan, self._renderer)


class LayersNode(DocumentNode):
    """A QGIS or MapServer layer file, which is of no use without the mosaics that it names."""
