"""Web Mercator, worked out apart from the product."""

import io
import math

import numpy as np
from PIL import Image

HALF_WORLD = math.pi * 6_378_137


def pixel_of(latitude, longitude, zoom):
    north = math.log(math.tan(math.pi / 4 + math.radians(latitude) / 2)) / math.pi
    return int((longitude + 180) / 360 * (256 << zoom)), int((1 - north) / 2 * (256 << zoom))


def path_of(latitude, longitude, zoom, atlas="charts"):
    x, y = pixel_of(latitude, longitude, zoom)
    return f"tiles/{atlas}/{zoom}/{x // 256}/{y // 256}.png"


def address_of(path):
    return tuple(map(int, str(path).removesuffix(".png").split("/")[-3:]))


def metres_of(zoom, x, y):
    """West, south, east and north."""
    side = 2 * HALF_WORLD / 2**zoom
    west, north = x * side - HALF_WORLD, HALF_WORLD - y * side
    return west, north - side, west + side, north


def decoded(png):
    with Image.open(io.BytesIO(png)) as picture:
        assert (picture.size, picture.mode) == ((256, 256), "RGBA")
        return np.asarray(picture)


def colour_at(tree, place, zoom):
    x, y = pixel_of(*place, zoom)
    return tuple(decoded(tree.read(path_of(*place, zoom)))[y % 256, x % 256].tolist())
