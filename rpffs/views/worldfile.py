"""The world file and .prj that place a raster for programs that ignore GeoTIFF keys."""

from functools import lru_cache

import numpy as np

from rpffs.raster.georef import Georef


def world_file(georef: Georef) -> bytes:
    """It gives the centre of the first pixel. Old programs know no exponents, and want CRLF."""
    x = georef.left + (georef.pixel_width + georef.x_per_row) / 2
    y = georef.top + (georef.y_per_column - georef.pixel_height) / 2
    terms = (georef.pixel_width, georef.y_per_column, georef.x_per_row, -georef.pixel_height, x, y)
    return b"".join(map(_line, map(str, terms)))


@lru_cache(maxsize=1024)
def _line(term: str) -> bytes:
    """The files of one folder share most of their terms."""
    return f"{np.format_float_positional(float(term), trim='0')}\r\n".encode()


def projection_file(georef: Georef) -> bytes | None:
    return georef.crs.esri_wkt.encode() if georef.crs and georef.crs.esri_wkt else None
