"""How much room an export needs, worked out before anything is written."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from rpffs.common.text import size_text
from rpffs.errors import Error, SetupError
from rpffs.export.target import Target
from rpffs.mosaic.pyramid import Pyramid, Tile
from rpffs.raster.cache import BlockCache
from rpffs.tree.tiles import tile_view
from rpffs.views.png import png_size

Item = TypeVar("Item")

BLOCK = 4096
"""What a file may take beyond its size."""

_SAMPLED_TILES = 48


def mean_size(measure: Callable[[Item], float], sample: Sequence[Item], otherwise: float) -> float:
    sizes = []
    for item in sample:
        with suppress(Error):  # Writing it will tell.
            sizes.append(measure(item))
    return sum(sizes) / len(sizes) if sizes else otherwise


def tile_bytes(pyramid: Pyramid, cache: BlockCache, *, compress: bool) -> int:
    """Of one tile. Compressing a few tells what the others will take."""

    def compressed(tile: Tile) -> int:
        return len(tile_view(pyramid, tile, cache).compressed())

    sample = map(pyramid.tile, pyramid.sample(_SAMPLED_TILES) if compress else ())
    whole = png_size(pyramid.atlas.marking.tags())
    return round(mean_size(compressed, [*filter(None, sample)], whole))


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
