"""`tiles/`: each atlas as `{z}/{x}/{y}.png`. There may be billions, so no node is ever kept."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from rpffs.formats.toc import match_key
from rpffs.index.editions import Snapshot
from rpffs.mosaic.pyramid import Address, Pyramid, Tile
from rpffs.raster.cache import BlockCache
from rpffs.tree.derived import (
    DerivedFolder,
    DocumentNode,
    ListedFolder,
    MosaicsFolder,
    PartNode,
    PerSnapshot,
    markers,
)
from rpffs.tree.nodes import FolderNode, Node
from rpffs.views.json_text import json_text
from rpffs.views.png import PngView, png_size
from rpffs.views.stored import DocumentView
from rpffs.views.tilejson import tilejson

_NAME = re.compile(r"(0|[1-9][0-9]{0,8})(\.PNG)?")


class TilesFolder(ListedFolder):
    def __init__(self, root: FolderNode, name: str, mosaics: MosaicsFolder, max_zoom: int) -> None:
        super().__init__(root, name, mosaics.index, mosaics.context)
        settings = self.context.options.bbox, mosaics.renderer, max_zoom
        self.pyramids_of = PerSnapshot(
            lambda now: {atlas.name: Pyramid(atlas, *settings) for atlas in mosaics.atlases_of(now)}
        )

    def _make(self, snapshot: Snapshot) -> Sequence[Node]:
        nodes: list[Node] = []
        for name, pyramid in self.pyramids_of(snapshot).items():
            document = DocumentView([json_text(tilejson(pyramid)).encode()], self.context.cache)
            facts = pyramid.atlas.mtime_ns, pyramid.atlas.access
            nodes += [
                PyramidFolder(self, name),
                TileJsonNode(self, f"{name}.json", document, *facts),
            ]
        return [*nodes, *markers(self)] if nodes else ()


class TileJsonNode(DocumentNode):
    """A pyramid's TileJSON. It describes the folder beside it, so it changes as an export grows."""


class PyramidFolder(DerivedFolder):
    """A folder of web tiles: an atlas's top folder, a zoom or a column. Its `_place` is (), (zoom,)
    or (zoom, x)."""

    def __init__(self, parent: "TilesFolder | PyramidFolder", name: str) -> None:
        super().__init__(parent, name, parent.index, parent.context)
        self._top: TilesFolder
        self._atlas: str
        self._place: tuple[int, ...]
        if isinstance(parent, TilesFolder):
            self._top, self._atlas, self._place = parent, name, ()
        else:
            self._top, self._atlas = parent._top, parent._atlas
            self._place = (*parent._place, int(name))

    def pyramid(self, snapshot: Snapshot | None = None) -> Pyramid | None:
        return self._top.pyramids_of(snapshot or self.index.snapshot()).get(self._atlas)

    def nodes_of(self, snapshot: Snapshot) -> Iterator[Node]:
        if pyramid := self.pyramid(snapshot):
            yield from filter(None, (self._node(pyramid, at) for at in pyramid.below(*self._place)))

    def child(self, name: str) -> Node | None:
        match = _NAME.fullmatch(match_key(name))
        if not match or bool(match[2]) != (len(self._place) == 2):
            return None
        pyramid, number = self.pyramid(), int(match[1])
        return (
            self._node(pyramid, number) if pyramid and pyramid.has(*self._place, number) else None
        )

    def tiles_at(self, pyramid: Pyramid, addresses: Iterable[Address]) -> Iterator["TileNode"]:
        """Yield the nodes of these tiles without listing any folder. Call it on the top folder."""
        for tile in filter(None, map(pyramid.tile, addresses)):
            zoom, x, _ = tile.address
            yield TileNode(PyramidFolder(PyramidFolder(self, str(zoom)), str(x)), tile)

    def _node(self, pyramid: Pyramid, number: int) -> Node | None:
        if len(self._place) < 2:
            return PyramidFolder(self, str(number))
        tile = pyramid.tile(Address(self._place[0], self._place[1], number))
        return TileNode(self, tile) if tile else None


class TileNode(PartNode):
    def __init__(self, folder: PyramidFolder, tile: Tile) -> None:
        size = png_size(tile.provenance.marking.tags())
        super().__init__(folder, f"{tile.address.y}.png", tile.provenance, size)
        self._column = folder
        self._address = tile.address

    def _view(self) -> PngView:
        """Unlike a sheet, a tile does not force a check of the sources: a screen opens
        dozens at once."""
        pyramid = self._column.pyramid()
        tile = pyramid and pyramid.tile(self._address)
        if not (pyramid and tile and tile.provenance.version == self.version):
            raise self.changed()
        return tile_view(pyramid, tile, self._column.context.cache)


def tile_view(pyramid: Pyramid, tile: Tile, cache: BlockCache) -> PngView:
    source = tile.provenance
    return PngView(
        partial(pyramid.draw, tile.address), source.marking.tags(), cache, source.version
    )
