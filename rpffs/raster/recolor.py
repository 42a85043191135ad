"""Shows a palette or grey raster as RGB or RGBA, for programs that know nothing else."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rpffs.raster import alpha
from rpffs.raster.base import Pixels, Raster, RasterInfo, Shape, Window


def recolored_shape(shape: Shape, color: str) -> Shape:
    """The shape of a raster after `recolored`. Rasters of measurements, such as heights, are not
    colours, and stay as they are."""
    is_picture = shape.color == "palette" or (
        shape.dtype == "uint8" and (shape.color != "grey" or shape.bands == 1)
    )
    if color not in ("rgb", "rgba") or not is_picture:
        return shape
    return replace(
        shape, bands=len(color), dtype="uint8", color="rgb" if color == "rgb" else "rgba"
    )


def recolored(raster: Raster, color: str) -> Raster:
    shape = recolored_shape(raster.info.shape, color)
    return raster if shape == raster.info.shape else _Recolored(raster, shape)


def color_table(info: RasterInfo) -> Pixels:
    """RGBA for every value of a one-band raster."""
    count = np.iinfo(info.shape.dtype).max + 1
    table = np.zeros((count, 4), np.uint8)
    if info.palette is None:
        table[:, :3] = np.arange(count)[:, None]
        table[:, 3] = 255
    else:
        table[: len(info.palette)] = info.palette[:count]
    if info.nodata is not None and 0 <= info.nodata < count:
        table[int(info.nodata)] = 0
    return table


class _Recolored:
    def __init__(self, raster: Raster, shape: Shape) -> None:
        self.info = replace(raster.info, shape=shape, palette=None, nodata=None)
        self._raster = raster
        self._convert = _converter(raster.info, shape.bands)

    def read(self, window: Window, level: int = 0) -> Pixels:
        return self._convert(self._raster.read(window, level))


def _converter(info: RasterInfo, bands: int) -> Callable[[Pixels], Pixels]:
    if info.shape.bands == 1:
        table = np.ascontiguousarray(color_table(info)[:, :bands])
        return lambda pixels: table.take(pixels[..., 0], axis=0)
    if info.shape.color == "grey_alpha":
        return lambda pixels: pixels.take([0, 0, 0, 1][:bands], axis=2)
    return alpha.opaque if bands == 4 else lambda pixels: pixels[..., :3]
