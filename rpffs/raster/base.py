"""The one raster interface, between formats that give pixels and views that lay them out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rpffs.raster.georef import Georef

Pixels = NDArray[Any]
"""An array of (rows, columns, bands). It may be shared with the cache, so never write to one that
you were given."""

Integers = NDArray[np.int64]

Color = Literal["palette", "grey", "grey_alpha", "rgb", "rgba"]
"""How to show the bands. "grey" also serves for any number of bands with no known meaning."""


class Window(NamedTuple):
    x: int
    y: int
    width: int
    height: int

    def overlap(self, other: "Window") -> "Window | None":
        x, y = max(self.x, other.x), max(self.y, other.y)
        width = min(self.x + self.width, other.x + other.width) - x
        height = min(self.y + self.height, other.y + other.height) - y
        return Window(x, y, width, height) if width > 0 and height > 0 else None

    def within(self, outer: "Window") -> tuple[slice, slice]:
        """The rows and columns that this window takes in an array that holds `outer`."""
        x, y = self.x - outer.x, self.y - outer.y
        return slice(y, y + self.height), slice(x, x + self.width)


@dataclass(frozen=True)
class Shape:
    """A raster's dimensions and pixel type: everything that decides the file size of its view."""

    width: int
    height: int
    bands: int = 1
    dtype: str = "uint8"
    color: Color = "grey"
    overviews: tuple[tuple[int, int], ...] = ()
    """Width and height of levels 1, 2 and so on, each covering the same ground as level 0."""
    long_tags: int = 0
    """The total length of the tags' values, for a raster whose tags may be longer
    than a frame's."""

    @property
    def levels(self) -> tuple[tuple[int, int], ...]:
        return ((self.width, self.height), *self.overviews)

    @property
    def pixel_bytes(self) -> int:
        return self.bands * np.dtype(self.dtype).itemsize


@dataclass(frozen=True)
class RasterInfo:
    shape: Shape
    georef: Georef | None = None
    palette: NDArray[np.uint8] | None = None
    """One row of red, green, blue and opacity for each pixel value, from 0."""
    nodata: float | None = None
    tags: Mapping[str, str] = field(default_factory=dict)
    """Facts that every view must carry along, such as FRAME_NAME and SECURITY_MARKING."""


class Raster(Protocol):
    @property
    def info(self) -> RasterInfo: ...

    def read(self, window: Window, level: int = 0) -> Pixels:
        """The pixels of a window that lies inside that level. Safe from any thread."""
