"""Where a layer's pixels lie on its map."""

import math

import numpy as np

from rpffs.formats.hfa.crs import read_crs
from rpffs.formats.hfa.nodes import Node
from rpffs.formats.hfa.objects import HfaObject
from rpffs.formats.hfa.sidecar import Sidecar, is_identity
from rpffs.raster.georef import Georef
from rpffs.runtime.problems import Notice

_ARC_SECONDS = "ds"
_AFFINE_EXPONENTS = [0, 0, 1, 0, 0, 1]


def read_georef(root: Node, layer: Node, sidecar: Sidecar, notices: list[Notice]) -> Georef | None:
    """The layer's position, if any. As in GDAL, the .aux.xml gives only what the image lacks."""
    grid, units = _own_grid(layer)
    is_tied = root.child("Calibration") or layer.child("Calibration") or sidecar.has_control_points
    if sidecar.grid and (grid is None or is_identity(grid)):
        grid = sidecar.grid
    elif not (grid or is_tied or layer.child("MapToPixelXForm")):
        return None
    if grid is None or not _is_sound(grid):
        message = "the image is not on an even map grid, so it has no position; rectify it first"
        notices.append(Notice("position-unsupported", message, "warning"))
        return None
    # The sidecar's system is no guide to a grid that the sidecar itself contradicts.
    is_agreed = not sidecar.grid or np.allclose(sidecar.grid[1:], grid[1:], rtol=1e-9, atol=0)
    if units.lower() == _ARC_SECONDS:
        grid, units = Georef(None, *(term / 3600 for term in grid[1:])), "dd"
    return grid._replace(crs=read_crs(layer, units, sidecar if is_agreed else Sidecar(), notices))


def _own_grid(layer: Node) -> tuple[Georef | None, str]:
    """The grid that the layer itself states, and the name of its unit."""
    map_info = layer.child("Map_Info") or next(iter(layer.of_type("Eprj_MapInfo")), None)
    if map_info:
        record = map_info.read()
        return _upright(record), record.text("units")
    if transform := layer.child("MapToPixelXForm"):
        information = layer.child("MapInformation")
        return _affine(transform), information.read().text("units") if information else ""
    return None, ""


def _is_sound(grid: Georef) -> bool:
    area = grid.pixel_width * grid.pixel_height + grid.x_per_row * grid.y_per_column
    return all(map(math.isfinite, grid[1:])) and area != 0


def _upright(map_info: HfaObject) -> Georef:
    first, last = map_info.record("upperLeftCenter"), map_info.record("lowerRightCenter")
    size = map_info.record("pixelSize")
    names = ("width", "height") if "width" in size.items else ("x", "y")
    width, height = (abs(size.real(name)) for name in names)
    if last.real("x") < first.real("x"):
        width = -width
    if last.real("y") > first.real("y"):
        height = -height
    return Georef(None, first.real("x") - width / 2, first.real("y") + height / 2, width, height)


def _affine(transform: Node) -> Georef | None:
    """The inverse of a single first-order polynomial from the map to pixel centres."""
    if [step.type for step in transform.children] != ["Efga_Polynomial"]:
        return None
    polynomial = transform.children[0].read()
    matrix, vector = polynomial.numbers("polycoefmtx"), polynomial.numbers("polycoefvector")
    exponents = polynomial.numbers("exponentlist").tolist()
    if (polynomial.integer("order"), len(matrix), len(vector)) != (1, 4, 2):
        return None
    if exponents != _AFFINE_EXPONENTS:
        return None
    with np.errstate(all="ignore"):
        column_x, row_x, column_y, row_y = matrix
        determinant = column_x * row_y - column_y * row_x
        inverse = np.array([[row_y, -column_y], [-row_x, column_x]]) / determinant
        left, top = (inverse @ (-0.5 - vector)).tolist()
    (width, x_per_row), (y_per_column, y_per_row) = inverse.tolist()
    return Georef(None, left, top, width, -y_per_row, x_per_row, y_per_column)
