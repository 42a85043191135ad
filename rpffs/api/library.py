"""`rpffs.open` and the `Library` that it returns, which read maps without mounting them."""

import io
import os
from pathlib import PurePosixPath
from typing import BinaryIO, Self

from rpffs.api.arguments import given, path_texts
from rpffs.api.files import ViewFile
from rpffs.api.rasters import Frame, Mosaic, Session, make_atlas, make_frame, make_mosaic
from rpffs.errors import Error, UsageError
from rpffs.options import make_options
from rpffs.tree import library as tree
from rpffs.tree.atlas import AtlasFolder, AtlasNode
from rpffs.tree.derived import MosaicNode
from rpffs.tree.nodes import FileNode, Node
from rpffs.tree.source_nodes import require_read
from rpffs.tree.tiles import TilesFolder

_PRODUCTS = ("CADRG", "CIB", "ECRG")
_MOST_TILES = 1_000_000


def open(*sources: str | os.PathLike[str], **options: object) -> "Library":
    """Open map sources as a `Library`, without mounting them.

    A source is a folder, disc image, archive, table of contents (TOC) or frame. The options are the
    mount options, as keywords: `rpffs.open("/maps", color="rgb")`. Close the library when you are
    done, or use it in a `with` block.
    """
    library = Library.__new__(Library)
    library._session = Session(tree.Library(path_texts(sources), make_options(given(options))))
    return library


class Library:
    """The frames, mosaics and files that a mount of the same sources would show.

    Get one from `rpffs.open`. Used in a `with` block, it closes at the end of the block.
    """

    _session: Session

    def __init__(self) -> None:
        raise UsageError("a Library comes from rpffs.open(source)")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop the decoder processes. Frames, mosaics and files can no longer be read."""
        self._session.close()

    def frames(
        self,
        *,
        product: str | None = None,
        series: str | None = None,
        bbox: tuple[float, float, float, float] | None = None,
        current: bool | None = None,
    ) -> list[Frame]:
        """List the frames that match every filter given, sorted by path.

        `product` is a name such as "CADRG", "CIB" or "ECRG", and `series` a code such as "ON".
        `bbox` is (west, south, east, north) in degrees, and keeps the frames that overlap it.
        `current=True` keeps only current editions, and `current=False` only the others.
        """
        filters = make_options(given({"series": series, "bbox": bbox}))
        library = self._session.library
        snapshot = library.index.snapshot()
        families = snapshot.entries.columns.family.counts(snapshot.entries.numbers)
        known = sorted({*_PRODUCTS, *(family.product for family in families)})
        if product is not None and str(product).upper() not in known:
            raise UsageError(f"product cannot be {product!r}; give one of {', '.join(known)}")
        entries = snapshot.entries.passing(filters)
        path_of, are_current = library.frame_paths(entries), snapshot.are_current(entries).tolist()
        frames = [
            make_frame(self._session, entry, path, is_current)
            for entry, is_current in zip(entries, are_current, strict=True)
            if (product is None or entry.record.family.product == product.upper())
            and (current is None or is_current == current)
            and (path := path_of(entry))
        ]
        return sorted(frames, key=lambda frame: frame.path)

    def mosaics(self) -> list[Mosaic]:
        """List the mosaics, sorted by path. Each joins frames of one series into one image."""
        nodes = self._session.library.mosaics.children()
        found = (make_mosaic(self._session, node) for node in nodes if isinstance(node, MosaicNode))
        return sorted(found, key=lambda mosaic: mosaic.path)

    def atlases(self) -> list[Mosaic]:
        """List the atlases: one that joins all the chart series, and one for all the imagery.

        An atlas is left out if the library has nothing to put in it.
        """
        folder = self._session.library.shown(AtlasFolder)
        nodes = folder.children() if folder else ()
        return [make_atlas(self._session, node) for node in nodes if isinstance(node, AtlasNode)]

    def files(self) -> list[str]:
        """List the path of every file that a mount would show, sorted.

        A folder that is damaged or may not be read is logged and skipped. Raises SourceError if a
        disc or share fails, and UsageError if there are over a million web tiles to list.
        """
        library = self._session.library
        tiles = library.shown(TilesFolder)
        pyramids = tiles.pyramids_of(library.index.snapshot()).values() if tiles else ()
        if (count := sum(pyramid.count() for pyramid in pyramids)) > _MOST_TILES:
            raise UsageError(
                f"{count:,} tiles are too many to list; open them by path, or use bbox"
            )

        def report(folder: Node, error: Error) -> None:
            if error.is_transient:
                raise error
            library.context.problems.error(error, folder.path)

        nodes = [node for node in library.root.walk(report) if isinstance(node, FileNode)]
        require_read(nodes)
        return sorted(node.path for node in nodes)

    def open(self, path: str | PurePosixPath) -> BinaryIO:
        """Open one of the paths from `files()` as a read-only, seekable binary file.

        As in a mount, the case of the path does not matter.
        """
        node = self._session.library.root.descend(str(path))
        if not isinstance(node, FileNode):
            raise UsageError("is not a presented file; files() lists them", file=str(path))
        return io.BufferedReader(ViewFile(node.open(), node.path, self._session.require_open))
