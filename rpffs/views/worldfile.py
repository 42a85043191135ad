"""The world file and .prj that place a raster for programs that ignore GeoTIFF keys."""

import numpy as np

from rpffs.raster.georef import Georef


def world_file(georef: Georef) -> bytes:
    """It gives the centre of the first pixel. Old programs know no exponents, and want CRLF."""
    x = georef.left + (georef.pixel_width + georef.x_per_row) / 2
    y = georef.top + (georef.y_per_column - georef.pixel_height) / 2
    terms = (georef.pixel_width, georef.y_per_column, georef.x_per_row, -georef.pixel_height, x, y)
    return "".join(f"{np.format_float_positional(term, trim='0')}\r\n" for term in terms).encode()


def projection_file(georef: Georef) -> bytes | None:
    return georef.crs.esri_wkt.encode() if georef.crs and georef.crs.esri_wkt else None
