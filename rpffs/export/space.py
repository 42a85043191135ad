"""How much room an export needs, worked out before anything is written."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import TypeVar

from rpffs.common.text import size_text
from rpffs.errors import Error, SetupError
from rpffs.export.files import Contents
from rpffs.export.target import Target
from rpffs.mosaic.pyramid import Pyramid
from rpffs.raster.cache import BlockCache
from rpffs.tree.nodes import FileNode
from rpffs.tree.sheets import SheetNode
from rpffs.tree.source_nodes import FrameNode
from rpffs.tree.tiles import tile_view
from rpffs.views.png import png_size

Item = TypeVar("Item")

BLOCK = 4096
"""The disk space that a file may take beyond its size, in bytes."""

_SAMPLED_FILES = 6
_SAMPLED_TILES = 48


def _mean(measure: Callable[[Item], float], sample: Sequence[Item], otherwise: float) -> float:
    sizes = []
    for item in sample:
        with suppress(Error):  # The error is reported when the file is written.
            sizes.append(measure(item))
    return sum(sizes) / len(sizes) if sizes else otherwise


def likely_sizes(files: Iterable[Contents]) -> dict[Contents, int]:
    """Estimate each file's size on disk. Similar files are assumed to compress as a sample does."""
    kinds: dict[object, list[Contents]] = defaultdict(list)
    for contents in files:
        kinds[_kind(contents.node)].append(contents)
    sizes: dict[Contents, int] = {}
    for alike in kinds.values():
        sample = alike[:: -(-len(alike) // _SAMPLED_FILES)]
        share = _mean(lambda each: each.likely_size() / max(each.node.size, 1), sample, 1)
        sizes |= {each: round(share * each.node.size) for each in alike}
    return sizes


def _kind(node: FileNode) -> object:
    if isinstance(node, FrameNode):
        return "frames", node.size
    return node.parent if isinstance(node, SheetNode) else node


def stored_tile_bytes(pyramid: Pyramid) -> int:
    return png_size(pyramid.atlas.marking.tags())


def compressed_tile_bytes(pyramid: Pyramid, cache: BlockCache) -> int:
    """The mean size of a compressed tile, from a sample of the pyramid."""
    sample = [*filter(None, map(pyramid.tile, pyramid.sample(_SAMPLED_TILES)))]
    views = [tile_view(pyramid, tile, cache) for tile in sample]
    return round(_mean(lambda view: len(view.compressed()), views, stored_tile_bytes(pyramid)))


def require_room(target: Target, needed: int, *, is_estimate: bool, has_tiles: bool) -> None:
    free = target.free_bytes()
    if free is not None and needed > free:
        bound, advice = ("about", "") if is_estimate else ("at least", "compress, ")
        raise SetupError(
            f"has {size_text(free)} free, and the export needs {bound} {size_text(needed)}; "
            f"make room, {advice}{'lower --max-zoom, ' * has_tiles}or narrow it with "
            "-o bbox= or series=",
            file=target.path,
        )
