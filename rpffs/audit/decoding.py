"""Decodes every picture whole, to find the damage that no header shows."""

from collections.abc import Callable, Iterator

from rpffs.audit.holdings import Holdings
from rpffs.limits import MIB
from rpffs.raster.base import Raster, Window
from rpffs.raster.tiles import TILE
from rpffs.runtime.parallel import parallel_map

_PIECE_BYTES = 24 * MIB


def decode_all(holdings: Holdings, advance: Callable[[int], None]) -> None:
    """Decode every frame and IMAGINE file at every level, calling `advance(1)` after each."""

    def decode(label: str, open_raster: Callable[[], Raster]) -> None:
        with holdings.reading(label, "undecodable"):
            raster = open_raster()
            shape = raster.info.shape
            for level, size in enumerate(shape.levels):
                for window in _pieces(*size, shape.pixel_bytes):
                    raster.read(window, level)
        advance(1)

    pictures = list(_pictures(holdings))
    parallel_map(lambda picture: decode(*picture), pictures, holdings.context.options.workers)


def _pictures(holdings: Holdings) -> Iterator[tuple[str, Callable[[], Raster]]]:
    for entry in holdings.frames:
        yield entry.label, entry.raster
    for image in holdings.images:
        yield image.file.label, image.open


def _pieces(width: int, height: int, pixel_bytes: int) -> Iterator[Window]:
    """Split a picture into windows of about _PIECE_BYTES.

    They span whole rows of tiles where those fit, since JPEG 2000 decodes such rows quickest.
    """
    across = min(width, max(1, _PIECE_BYTES // (TILE * TILE * pixel_bytes)) * TILE)
    down = max(1, _PIECE_BYTES // (across * TILE * pixel_bytes)) * TILE
    for y in range(0, height, down):
        for x in range(0, width, across):
            yield Window(x, y, min(across, width - x), min(down, height - y))
