"""The world's coasts, to about a tenth of a degree, from Natural Earth (public domain).

`scripts/make-coastline` writes the table. Each line is the outline of one land mass, as steps east
and north in twentieths of a degree.
"""

from collections.abc import Iterator
from functools import cache
from importlib.resources import files

import numpy as np

from rpffs.raster import footprint
from rpffs.raster.georef import NORTH_POLAR, WGS84, Crs

_STEPS_IN_A_DEGREE = 20

Shore = list[footprint.Point]


def shores(crs: Crs) -> Iterator[Shore]:
    """Yield the coastlines in a map's coordinates. In degrees they are repeated 360 degrees to the
    east and west. A polar map gets only those near its pole."""
    for shore in _outlines():
        if crs is WGS84:
            yield from ([(x + turn, y) for x, y in shore] for turn in (-360, 0, 360))
        elif any(y > 45 if crs is NORTH_POLAR else y < -60 for _, y in shore):
            yield [footprint.project(crs, x, y) for x, y in shore]


@cache
def _outlines() -> list[Shore]:
    lines = files(__package__).joinpath("coastline.csv").read_text("ascii").split()
    steps = (np.array(line.split(","), int).reshape(-1, 2) for line in lines)
    return [(line.cumsum(axis=0) / _STEPS_IN_A_DEGREE).tolist() for line in steps]
