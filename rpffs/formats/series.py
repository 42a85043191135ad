"""The registered data series of MIL-STD-2411-1, and the grid that a scale implies."""

import csv
import os
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from rpffs.formats.scale import Scale
from rpffs.raster.arc import RPF_SIDE, ZoneGrid, chart_grid, imagery_grid

_IMAGERY_OF_ANY_RESOLUTION = "IV"


class Series(NamedTuple):
    name: str
    scale: Scale | None
    is_imagery: bool


@cache
def registered_series() -> dict[str, Series]:
    with open(os.path.join(os.path.dirname(__file__), "series.csv"), encoding="ascii") as table:
        return {row["code"]: _series(row) for row in csv.DictReader(table)}


def _series(row: dict[str, str]) -> Series:
    scale = None
    if row["denominator"]:
        scale = Scale(int(row["denominator"]), None)
    elif row["metres"]:
        scale = Scale(None, Fraction(row["metres"]))
    is_imagery = bool(row["metres"]) or row["code"] == _IMAGERY_OF_ANY_RESOLUTION
    return Series(row["name"], scale, is_imagery)


def series_scale(code: str | None) -> Scale | None:
    series = registered_series().get(code or "")
    return series.scale if series else None


def series_tags(product: str, code: str | None, scale: Scale | None) -> dict[str, str | None]:
    """The tags that a frame and its mosaic share. None stands for what is not known."""
    series = registered_series().get(code or "")
    return {
        "PRODUCT": product,
        "SERIES": code,
        "SERIES_NAME": series.name if series else None,
        "SCALE": scale.text if scale else None,
    }


def grid_for(scale: Scale | None, zone: str, side: int = RPF_SIDE) -> ZoneGrid | None:
    if scale and scale.denominator:
        return chart_grid(scale.denominator, zone, side)
    if scale and scale.metres and side == RPF_SIDE:
        return imagery_grid(scale.metres, zone)
    return None
