import numpy as np

from rpffs.raster.base import Window


def whole(tree, name, level=0):
    raster = tree.node(f"mosaics/{name}").raster()
    return raster.read(Window(0, 0, *raster.info.shape.levels[level]), level)


def visible(rgba):
    """Transparent pixels have no colour."""
    return np.where(rgba[..., -1:] > 0, rgba, 0)
