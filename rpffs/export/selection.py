"""Which nodes of the tree an export writes."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from rpffs.common.text import printable
from rpffs.errors import Error, UsageError
from rpffs.export.files import RasterNode
from rpffs.export.shortfalls import no_atlas
from rpffs.media.host.pace import LOCAL
from rpffs.runtime.problems import log
from rpffs.sources.kinds import NO_CHARTS
from rpffs.tree.atlas import AtlasFolder, AtlasNode, LayersNode
from rpffs.tree.catalog import CatalogFolder
from rpffs.tree.derived import DerivedFolder, MarkerNode, MosaicsFolder
from rpffs.tree.emptiness import NONE_PASSES
from rpffs.tree.library import Library
from rpffs.tree.mirror import MirrorNode
from rpffs.tree.nodes import FolderNode, Node
from rpffs.tree.sheets import SheetNode
from rpffs.tree.source_nodes import FrameNode, SourceNode
from rpffs.tree.tiles import PyramidFolder
from rpffs.tree.toc_node import TocNode


class Choices(NamedTuple):
    mosaics: bool = False
    compress: bool = False
    force: bool = False
    atlas: bool = False
    only: bool = False

    def include(self, node: Node) -> bool:
        """Whether to export this node. Markers such as CACHEDIR.TAG are left out, because an export
        is a real copy, which a backup must not skip."""
        if self.only and isinstance(node.parent, CatalogFolder):
            return node.name.startswith("sheets.")
        if self.only and isinstance(node, CatalogFolder):
            return node.context.options.sheets
        if self.only and not isinstance(node.parent, DerivedFolder):
            is_ours = isinstance(node, DerivedFolder)
            return is_ours and self._replace(only=False).include(node)
        if isinstance(node, MosaicsFolder | LayersNode):
            return self.mosaics
        return self.atlas if isinstance(node, AtlasFolder) else not isinstance(node, MarkerNode)

    def enter(self, folder: FolderNode) -> bool:
        """Whether the first walk enters this folder. It skips web tiles, which may be too many to
        hold in memory, and are found as they are written."""
        return self.include(folder) and not isinstance(folder, PyramidFolder)


def source_paths(nodes: Iterable[Node], follows_links: bool) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, MirrorNode) and node.source.parent:
            yield node.source.label
        elif isinstance(node, SourceNode) and follows_links:
            yield node.origin


def with_headers(nodes: Iterable[Node]) -> Iterator[Node]:
    """Yield the nodes, parsing local frames' headers on the way. Parsed one after another, a
    header takes a third of the time, and serves the index too. A share is left for many threads
    to read later."""
    for node in nodes:
        if isinstance(node, FrameNode) and node.file.home.pace == LOCAL:
            cache = node.file.context.cache
            if cache.used < cache.capacity // 2:
                with suppress(Error):  # The error is reported when the file is written.
                    node.file.frame()
        yield node


def require_something(
    library: Library, choices: Choices, nodes: list[Node], has_tiles: bool
) -> None:
    """Refuse an export that cannot give what it is asked for, and warn of one that has no chart."""
    options, sources = library.context.options, ", ".join(library.sources)
    if choices.atlas or options.sheets or options.tiles:
        if not (has_tiles or any(isinstance(node, AtlasNode | SheetNode) for node in nodes)):
            raise no_atlas(library)
    elif not any(isinstance(node, RasterNode) for node in nodes):
        if options.series or options.bbox:
            log.warning("%s", NONE_PASSES)
        elif not any(isinstance(node, SourceNode) for node in nodes):
            raise UsageError(NO_CHARTS, file=sources)
        elif not any(isinstance(node, TocNode) for node in nodes):
            log.warning("%s: %s", printable(sources), NO_CHARTS)
