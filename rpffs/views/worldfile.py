"""The world file and .prj that place a raster for programs that ignore GeoTIFF keys."""

from functools import lru_cache

import numpy as np

from rpffs.raster.georef import Georef


def world_file(georef: Georef) -> bytes:
    """The world file's six lines, which place the centre of the first pixel. They have no exponents
    and end in CRLF, for old programs."""
    x = georef.left + (georef.pixel_width + georef.x_per_row) / 2
    y = georef.top + (georef.y_per_column - georef.pixel_height) / 2
    terms = (georef.pixel_width, georef.y_per_column, georef.x_per_row, -georef.pixel_height, x, y)
    return b"".join(map(_line, map(str, terms)))


@lru_cache(maxsize=1024)
def _line(term: str) -> bytes:
    """Format one number of a world file. It is cached, as a folder's files share most numbers."""
    return f"{np.format_float_positional(float(term), trim='0')}\r\n".encode()


def projection_file(georef: Georef) -> bytes | None:
    return georef.crs.esri_wkt.encode() if georef.crs and georef.crs.esri_wkt else None
