"""Frames and mosaics, and the pixels that are read from them."""

import json
import operator
import weakref
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpffs.errors import UsageError, blaming
from rpffs.index.entries import Entry
from rpffs.raster import footprint
from rpffs.raster.base import Raster, Window
from rpffs.raster.recolor import color_table, recolored
from rpffs.tree.atlas import AtlasNode
from rpffs.tree.derived import MosaicNode
from rpffs.tree.library import Library
from rpffs.views.json_text import json_text
from rpffs.views.records import frame_record, position_fields

_MOST_PIXELS = 1 << 30


class Session:
    """Holds an open library, and stops its decoders when closed or garbage-collected."""

    def __init__(self, library: Library) -> None:
        self._library = library
        self.close = weakref.finalize(self, library.close)

    @property
    def library(self) -> Library:
        self.require_open()
        return self._library

    def require_open(self) -> None:
        if not self.close.alive:
            raise UsageError("the library is closed; read inside its `with` block")


@dataclass(frozen=True, eq=False, kw_only=True)
class Picture:
    """The pixels that `Frame.read` or `Mosaic.read` returns, with their georeferencing.

    `pixels` is a uint8 array of shape (rows, columns, bands). If it holds palette indices,
    `palette` gives their colours. `crs` and `transform` place the pixels on the Earth.
    """

    pixels: NDArray[np.uint8] = field(repr=False)
    """An array of shape (rows, columns, bands). It is a copy, so you may change it."""
    palette: NDArray[np.uint8] | None = field(repr=False)
    """256 rows of red, green, blue and opacity if the pixels are palette indices, or else None."""
    nodata: int | None
    crs: str
    """`EPSG:4326`, or a PROJ string in the polar zones."""
    transform: tuple[float, float, float, float, float, float]
    """The geotransform of these pixels, in GDAL's order: (left, pixel width, 0, top, 0, negative
    pixel height). `left` and `top` are the outer edges of the first pixel."""


@dataclass(frozen=True, kw_only=True)
class _Listed:
    path: str
    name: str = field(repr=False)
    product: str
    series: str | None
    scale: str | None
    zone: str | None
    marking: str
    bounds: tuple[float, float, float, float] = field(repr=False)
    width: int = field(repr=False)
    height: int = field(repr=False)
    _session: Session = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Frame(_Listed):
    """One image file of a map product. Get frames from `Library.frames`.

    `path` is its place in a mount, and `bounds` its west, south, east and north edge in degrees.
    `current` is False if the mosaics draw another edition or copy of it.
    """

    edition: int | None
    current: bool
    _entry: Entry = field(repr=False)

    def read(self, window: tuple[int, int, int, int] | None = None) -> Picture:
        """Read the whole frame, or the part in `window`: (x, y, width, height) in pixels."""
        color = self._session.library.context.options.color
        file = self._entry.file
        file.require_current()
        with blaming(file.label):
            return _picture(recolored(file.raster(), color), window, 0)

    def metadata(self) -> dict[str, Any]:
        """The frame's metadata as a dictionary: the contents of the `.json` file that a mount shows
        beside the frame when the option `metadata` is on."""
        self._session.require_open()
        record: dict[str, Any] = json.loads(json_text(frame_record(self._entry.file)))
        return record


@dataclass(frozen=True, kw_only=True)
class Mosaic(_Listed):
    """Many frames joined into one image. Get one from `Library.mosaics` or `Library.atlases`."""

    levels: tuple[tuple[int, int], ...] = field(repr=False)
    """The (width, height) of each level: full size first, and then each halving."""
    _node: MosaicNode | AtlasNode = field(repr=False)

    def read(self, window: tuple[int, int, int, int] | None = None, *, level: int = 0) -> Picture:
        """Read a whole level, or the part of it in `window`.

        `window` is (x, y, width, height) in that level's pixels. Level 0 is full size, and each
        further level halves both sides; `levels` lists the sizes. Raises UsageError for a read of
        more than 2**30 pixels.
        """
        self._session.require_open()
        self._node.require_current()
        with blaming(self.path):
            if not isinstance(level, int | np.integer) or not 0 <= level < len(self.levels):
                raise UsageError(f"has no level {level!r}; give 0 to {len(self.levels) - 1}")
            return _picture(self._node.raster(), window, int(level))

    def metadata(self) -> dict[str, Any]:
        """The metadata tags of the mosaic's GeoTIFF, such as PRODUCT and FRAME_COUNT."""
        self._session.require_open()
        return dict(self._node.plan.info.tags)


def make_frame(session: Session, entry: Entry, path: str, current: bool) -> Frame:
    record, family = entry.record, entry.record.family
    return Frame(
        path=path, name=entry.name, product=family.product, series=family.series,
        scale=family.scale.text if family.scale else None, zone=family.zone,
        marking=record.marking.text, bounds=_plain(record.bounds), width=family.width,
        height=family.height, edition=record.edition, current=current, _session=session,
        _entry=entry,
    )  # fmt: skip


def make_mosaic(session: Session, node: MosaicNode) -> Mosaic:
    plan, family, shape = node.plan, node.plan.family, node.plan.info.shape
    return Mosaic(
        path=node.path, name=plan.name, product=family.product, series=family.series,
        scale=family.scale.text if family.scale else None,
        zone=None if plan.spans_zones else family.zone, marking=plan.marking.text,
        bounds=_plain(plan.bounds), width=shape.width, height=shape.height, levels=shape.levels,
        _session=session, _node=node,
    )  # fmt: skip


def make_atlas(session: Session, node: AtlasNode) -> Mosaic:
    plan, shape, georef = node.plan, node.plan.info.shape, node.plan.info.georef
    tags, bounds = plan.info.tags, georef and footprint.bounds(georef, shape.width, shape.height)
    return Mosaic(
        path=node.path, name=plan.name, product=tags["PRODUCT"], series=tags.get("SERIES"),
        scale=tags.get("SCALE"), zone=None, marking=plan.marking.text, bounds=_plain(bounds),
        width=shape.width, height=shape.height, levels=shape.levels, _session=session, _node=node,
    )  # fmt: skip


def _plain(bounds: footprint.Bounds | None) -> tuple[float, float, float, float]:
    assert bounds is not None, "the catalog holds only frames that have a position"
    return float(bounds.west), float(bounds.south), float(bounds.east), float(bounds.north)


def _picture(raster: Raster, wanted: tuple[int, int, int, int] | None, level: int) -> Picture:
    info = raster.info
    window = _window(wanted, *info.shape.levels[level])
    position = position_fields(info.georef)
    left, width, _, top, _, height = position["transform"]
    width, height = width * 2**level, height * 2**level
    return Picture(
        pixels=np.array(raster.read(window, level), order="C"),
        palette=color_table(info) if info.shape.color == "palette" else None,
        nodata=None if info.nodata is None else int(info.nodata),
        crs=position["crs"],
        transform=(left + window.x * width, width, 0.0, top + window.y * height, 0.0, height),
    )


def _window(wanted: tuple[int, int, int, int] | None, width: int, height: int) -> Window:
    whole = Window(0, 0, width, height)
    try:
        window = whole if wanted is None else Window(*map(operator.index, wanted))
    except TypeError:
        raise UsageError("a window is four whole numbers: x, y, width and height") from None
    if window.overlap(whole) != window:
        raise UsageError(f"the window {tuple(window)} must lie inside {width} x {height} pixels")
    if window.width * window.height > _MOST_PIXELS:
        raise UsageError("that is too much to read at once; give a window or a coarser level")
    return window
