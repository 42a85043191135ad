"""An export's web tiles. There may be millions, so they are counted first and made in batches."""

import os
from collections.abc import Iterable, Iterator
from itertools import islice

from rpffs.export.space import (
    BLOCK,
    compressed_tile_bytes,
    stored_tile_bytes,
)
from rpffs.tree.library import Library
from rpffs.tree.nodes import Node
from rpffs.tree.tiles import PyramidFolder, TilesFolder

_TILES_AT_ONCE = 1024


class Tiles:
    def __init__(self, library: Library) -> None:
        folder = library.shown(TilesFolder)
        tops = (n for n in (folder.children() if folder else ()) if isinstance(n, PyramidFolder))
        self._pyramids = {top: pyramid for top in tops if (pyramid := top.pyramid())}
        self._counts = {top: pyramid.count() for top, pyramid in self._pyramids.items()}
        self._cache = library.context.cache
        self.size = sum(
            self._counts[top] * stored_tile_bytes(p) for top, p in self._pyramids.items()
        )
        """The bytes of all tiles, uncompressed."""

    def room(self, folder: str, *, compress: bool) -> int:
        """The room for the tiles that the export's `folder` does not have yet."""
        room = 0
        for top, pyramid in self._pyramids.items():
            there = sum(len(files) for *_, files in os.walk(os.path.join(folder, top.path)))
            each = stored_tile_bytes(pyramid)
            if compress:
                each = compressed_tile_bytes(pyramid, self._cache)
            room += max(self._counts[top] - there, 0) * (each + BLOCK)
        return room

    def batches(self) -> Iterator[list[Node]]:
        """Each batch has some tiles, after the folders that they lie in."""
        for top, pyramid in self._pyramids.items():
            tiles = top.tiles_at(pyramid, pyramid.addresses())
            while batch := list(islice(tiles, _TILES_AT_ONCE)):
                yield [*_folders_of(batch), *batch]


def _folders_of(tiles: Iterable[Node]) -> list[Node]:
    """The folders below `tiles/` that hold these tiles, each parent before its children."""
    found: dict[int, Node] = {}
    while tiles := [node.parent for node in tiles if isinstance(node.parent, PyramidFolder)]:
        found = {folder.inode: folder for folder in tiles} | found
    return [*found.values()]
