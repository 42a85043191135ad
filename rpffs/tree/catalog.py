"""`catalog/`: the footprints of frames and sheets. Each file is made only when it is asked for."""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from rpffs.common.digests import digest64
from rpffs.index.columns import Frames
from rpffs.index.editions import Snapshot
from rpffs.index.entries import Entry
from rpffs.index.freshness import Index
from rpffs.index.table import Table
from rpffs.media.access import Access
from rpffs.options import Options
from rpffs.raster.base import Integers
from rpffs.raster.georef import WGS84
from rpffs.runtime.parallel import parallel_map
from rpffs.runtime.turns import turn
from rpffs.sources.context import Context
from rpffs.sources.folders import SourceFolder
from rpffs.tree import names
from rpffs.tree.derived import DerivedFolder, DerivedNode, DocumentNode, ListedFolder
from rpffs.tree.mirror import MirrorNode
from rpffs.tree.nodes import FolderNode, Node
from rpffs.tree.sheets import SheetsFolder
from rpffs.views import shapefile
from rpffs.views.base import View
from rpffs.views.footprints import Catalog
from rpffs.views.sheet_index import SheetIndex
from rpffs.views.stored import DocumentView

MirrorOf = Callable[[SourceFolder], MirrorNode | None]

_USUAL_NAMES = re.compile(rb"(?:[0-9A-Z]{1,30}\.[0-9A-Z]{3}/)*+")


class FramePaths:
    """Maps each of some frames to its path in the tree, from the root.

    A folder that holds only frames with ordinary names need not be listed for this, since none of
    them can have been renamed to avoid a collision.
    """

    def __init__(self, frames: Frames, mirror_of: MirrorOf, options: Options) -> None:
        self._options = options
        self._mirror_of = mirror_of
        parts = [*frames.by_folder()]
        readers = max((_top_of(folder).pace.readers for folder, *_ in parts), default=1)
        found = parallel_map(lambda part: self._paths(*part), parts, readers)
        self._by_folder = {folder: paths for (folder, *_), paths in zip(parts, found, strict=True)}
        self.digest = digest64(found)
        is_long = [
            np.arange(len(rows)) == np.char.str_len(table.names[rows]).argmax()
            if isinstance(paths, str)
            else np.ones(len(rows), bool)
            for (_, table, rows), paths in zip(parts, found, strict=True)
        ]
        self.longest = frames.where(np.concatenate([np.zeros(0, bool), *is_long]))
        """Some frames that include those with the longest path and the longest file name."""

    def __call__(self, entry: Entry) -> str | None:
        paths, options = self._by_folder[entry.folder], self._options
        if isinstance(paths, str):
            return f"{paths}{names.frame_stem(entry.stored, options.case)}.{options.format}"
        return paths.get(entry.stored)

    def _paths(self, folder: SourceFolder, table: Table, rows: Integers) -> str | dict[str, str]:
        """The prefix of the frames' paths, if their names follow from the stored names. Otherwise,
        a dictionary from each stored name to its path."""
        if (mirror := self._mirror_of(folder)) is None:  # Its disc has just gone.
            return {}
        prefix, keys = (
            f"{mirror.path}/".lstrip("/"),
            b"/".join([*table.names.tolist(), b""]).upper(),
        )
        is_usual = _USUAL_NAMES.fullmatch(keys) and len(set(keys.split(b"/"))) > len(table)
        if table.seal.is_bare and is_usual:
            return prefix
        stored = table.stored_names()
        shown = ((stored[row], mirror.frame_name(stored[row])) for row in rows.tolist())
        return {name: prefix + own for name, own in shown if own}


def _top_of(folder: SourceFolder) -> SourceFolder:
    return _top_of(folder.parent) if folder.parent else folder


class CatalogFolder(ListedFolder):
    def __init__(
        self,
        root: FolderNode,
        index: Index,
        context: Context,
        paths: Callable[[Frames], FramePaths],
        sheets: Callable[[], SheetsFolder | None],
    ) -> None:
        super().__init__(root, "catalog", index, context)
        self._paths = paths
        self._sheets = sheets

    def _make(self, snapshot: Snapshot) -> Sequence[Node]:
        entries = snapshot.entries
        paths = self._paths(entries)
        catalog = Catalog(snapshot, paths, paths.longest)
        version = catalog.digest + paths.digest.to_bytes(8)
        nodes = self._files("frames", catalog, version, entries)
        if sheets := self._sheets():
            index = SheetIndex(partial(sheets.rows, snapshot), entries.mtime_ns)
            nodes += self._files("sheets", index, version + sheets.name.encode(), entries)
        return nodes

    def _files(
        self, stem: str, layer: Catalog | SheetIndex, version: bytes, entries: Frames
    ) -> list[Node]:
        cache = self.context.cache
        facts = entries.mtime_ns, entries.access if entries else self.access

        def made(part: str, make: Callable[[], View]) -> Node:
            is_costly = part == "geojson" or isinstance(layer, SheetIndex)
            return CatalogNode(self, f"{stem}.{part}", version, *facts, make, is_costly)

        def fixed(part: str, text: str) -> Node:
            return DocumentNode(
                self, f"{stem}.{part}", DocumentView([text.encode()], cache), *facts
            )

        return [
            fixed("cpg", "UTF-8"),
            made("dbf", partial(layer.attributes, cache)),
            made("geojson", lambda: DocumentView(layer.geojson(), cache)),
            fixed("prj", str(WGS84.esri_wkt)),
            made("shp", lambda: shapefile.shapes(layer.outlines, cache)),
            made("shx", lambda: shapefile.shape_index(layer.outlines, cache)),
        ]


class CatalogNode(DerivedNode):
    def __init__(
        self,
        folder: DerivedFolder,
        name: str,
        version: bytes,
        mtime_ns: int,
        access: Access,
        make: Callable[[], View],
        is_costly: bool,
    ) -> None:
        super().__init__(folder, name, version, mtime_ns, access)
        self._make = make
        self._is_costly = is_costly
        self._made: View | None = None

    @property
    def is_costly_to_measure(self) -> bool:
        return self._is_costly and self._size is None

    def _view(self) -> View:
        if self._made is None:
            with turn(self):
                self._made = self._made or self._make()
        return self._made
