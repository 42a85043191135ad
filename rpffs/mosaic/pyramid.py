"""An atlas as the tiles of a web map. Each tile chooses its series by its own scale
on the ground."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from rpffs.limits import LAST_ZOOM
from rpffs.mosaic.atlas import Painter, own_level
from rpffs.mosaic.atlas_plan import FAR_SIDE, AtlasPlan, Layer, by_legibility, detail
from rpffs.mosaic.drawing import Renderer
from rpffs.mosaic.pieces import Box
from rpffs.mosaic.plan import MosaicPlan
from rpffs.mosaic.provenance import Provenance, provenance
from rpffs.raster import mercator
from rpffs.raster.base import Integers, Pixels, Window
from rpffs.raster.footprint import Bounds
from rpffs.raster.resample import Axis
from rpffs.raster.runs import Runs, covered, scattered
from rpffs.raster.tiles import TILE
from rpffs.runtime.waiting import about_to_wait

_DRAWING = 1  # Raise it when the same mosaics give other pixels.
_BLOCK = 8  # Tiles are exported in squares, since a whole column would outrun the cache.


class Address(NamedTuple):
    """A web tile's XYZ address. `y` counts from the north."""

    zoom: int
    x: int
    y: int

    @property
    def window(self) -> Window:
        return Window(self.x * TILE, self.y * TILE, TILE, TILE)

    @property
    def detail(self) -> float:
        return mercator.detail_at((self.y + 0.5) * TILE, TILE << self.zoom)


@dataclass(frozen=True)
class Tile:
    address: Address
    provenance: Provenance
    """Covers every series under the tile, since any of them may show through a gap."""


class Pyramid:
    def __init__(
        self, atlas: AtlasPlan, bbox: Box | None, renderer: Renderer, max_zoom: int = LAST_ZOOM
    ) -> None:
        """The last zoom is the first to show the sharpest series in full, or
        `max_zoom` if lower."""
        self.atlas = atlas
        sharpest = max(max(plan.family.across, plan.family.down) for plan in atlas.mosaics)
        self.max_zoom = min(((sharpest - 1) // TILE).bit_length(), max_zoom)
        self._bbox = bbox
        self._painter = Painter(renderer, atlas.info.shape)
        self._boxes = cache(partial(_boxes, bbox))
        self._ground = lru_cache(maxsize=8)(partial(_ground, atlas.mosaics, bbox))

    @cached_property
    def bounds(self) -> Bounds:
        """The map's bounds. A web map's cannot cross 180 degrees, so an atlas that does gets the
        full width of the world."""
        georef, shape = self.atlas.info.georef, self.atlas.info.shape
        assert georef is not None
        west, east = georef.left, georef.left + shape.width * georef.pixel_width
        last = mercator.latitude_at(0, 1)
        south = max(georef.top - shape.height * georef.pixel_height, -last)
        if east > 180 + georef.pixel_width:
            west = -180
        return Bounds(max(west, -180), south, min(east, 180), min(georef.top, last))

    @property
    def center(self) -> tuple[float, float, int]:
        """A longitude, latitude and zoom at which the finest series can be read."""
        for plan in self.atlas.mosaics:
            zoom = min(max(int(math.log2(detail(plan) / TILE)), 0), self.max_zoom)
            if len(places := _places([plan], self._bbox, self.max_zoom)):
                left, top, right, bottom = places[len(places) // 2].tolist()
                size = TILE << self.max_zoom
                longitude = (left + right) / 2 / size * 360 - 180
                return longitude, mercator.latitude_at((top + bottom) / 2, size), zoom
        west, south, east, north = self.bounds
        return (west + east) / 2, (south + north) / 2, 0

    def below(self, *place: int) -> list[int]:
        """List the numbers that have map data one step down: `below()` gives the zooms,
        `below(zoom)` the columns, and `below(zoom, x)` the rows."""
        if not place:
            return [zoom for zoom in range(self.max_zoom + 1) if self.has(zoom)]
        left, top, right, bottom = self._under(*place).T
        return covered(left, right) if len(place) == 1 else covered(top, bottom)

    def has(self, *place: int) -> bool:
        """Whether the given (zoom), (zoom, x) or (zoom, x, y) has any map data."""
        return bool(len(self._under(*place)))

    def count(self) -> int:
        return sum(self._runs(zoom).count for zoom in self.below())

    def addresses(self) -> Iterator[Address]:
        """Every tile, with neighbours close together."""
        for zoom in reversed(self.below()):
            y, x = np.divmod(self._runs(zoom).cells(), 1 << zoom)
            for at in np.lexsort((x // _BLOCK, y // _BLOCK)):
                yield Address(zoom, int(x[at]), int(y[at]))

    def sample(self, count: int) -> Iterator[Address]:
        """Tiles from all over the map, with each zoom in proportion."""
        runs = {zoom: self._runs(zoom) for zoom in self.below()}
        total = sum(each.count for each in runs.values())
        for zoom, each in runs.items():
            for slot in scattered(round(count * each.count / total), each.count):
                y, x = divmod(each.cell(slot), 1 << zoom)
                yield Address(zoom, x, y)

    def tile(self, address: Address) -> Tile | None:
        if not self.has(*address):
            return None
        is_far = self._is_far(address.zoom)
        if is_far:
            about_to_wait()
        found = [(p, *each) for p in self.atlas.mosaics for each in _reaching(p, address)]
        if not found:
            return None
        grids = [(p.family, p.pieces.width, p.pieces.height, x, y) for p, x, y, _ in found]
        facts = (_DRAWING, address, self._bbox, grids, is_far and self.atlas.far_version)
        return Tile(address, provenance(facts, [(plan, hits) for plan, _, _, hits in found]))

    def draw(self, address: Address) -> Pixels:
        """Draw a tile, with the same bands as the atlas."""
        atlas, window = self.atlas, address.window
        plans = atlas.mosaics
        if self._is_far(address.zoom):
            plans = [*dict.fromkeys(layer.plan for layer in atlas.far_layers)]
        layers = [Layer(plan, *each) for plan in plans for each in _reaching(plan, address)]
        ordered = by_legibility(layers, address.detail)
        pixels = np.zeros((TILE, TILE, atlas.info.shape.bands), np.uint8)
        for part in filter(None, map(window.overlap, self._boxes(address.zoom))):
            pixels[part.within(window)] = self._painter.draw(ordered, part, 0).pixels
        return pixels

    def _is_far(self, zoom: int) -> bool:
        """Whether a screen may show the whole atlas. Then only a sample of its frames is read."""
        georef, shape, size = self.atlas.info.georef, self.atlas.info.shape, TILE << zoom
        assert georef is not None
        bottom, top = mercator.row_at(np.array(self.bounds[1::2]), size)
        return bool(max(shape.width * georef.pixel_width / 360 * size, bottom - top) <= FAR_SIDE)

    def _under(self, zoom: int, *place: int) -> Integers:
        """The boxes of ground, counted in tiles, that lie in that column and row."""
        if zoom > self.max_zoom:
            return np.zeros((0, 4), np.int64)
        edges = self._ground(zoom)
        for axis, at in enumerate(place):
            edges = edges[(edges[:, axis] <= at) & (at < edges[:, axis + 2])]
        return edges

    def _runs(self, zoom: int) -> Runs:
        return Runs(self._ground(zoom), 1 << zoom)


def _axes(plan: MosaicPlan, zoom: int, down: float) -> list[tuple[Axis, Axis]]:
    """The x and y axes that map a mosaic's pixels to the web map's. There is a second pair if the
    mosaic runs past 180 degrees."""
    family, pieces, size = plan.family, plan.pieces, TILE << zoom
    y = mercator.MercatorRows(pieces.top * down / family.down, down / family.down, down, size)
    lefts = [pieces.left]
    if pieces.left + pieces.width > family.across:
        lefts.append(pieces.left - family.across)
    return [(Axis(left * size / family.across, size / family.across), y) for left in lefts]


def _reaching(plan: MosaicPlan, address: Address) -> Iterator[tuple[Axis, Axis, Integers]]:
    """Yield the x axis, y axis and indices of the mosaic's pieces that reach into a tile."""
    window, size = address.window, TILE << address.zoom
    # The source must be fine enough for the tile's poleward edge, within reason.
    edges = (mercator.detail_at(row, size) for row in (window.y, window.y + TILE))
    for x, y in _axes(plan, address.zoom, min(max(edges), 2 * address.detail)):
        level = own_level(y, 0)
        left, width = x.halved(level, 0).reach(window.x, TILE)
        top, height = y.halved(level, 0).reach(window.y, TILE)
        if hits := plan.pieces.under(Window(left, top, width, height), level):
            yield x, y, np.array(hits)


def _boxes(bbox: Box | None, zoom: int) -> list[Window]:
    """The windows of the web map that lie in `bbox`. There are two if it crosses 180 degrees."""
    size = TILE << zoom
    west, south, east, north = bbox or (-180, -90, 180, 90)
    top, bottom = mercator.row_at(np.array([north, south], float), size)
    boxes = []
    for span in [(west, east)] if west <= east else [(west, 180), (-180, east)]:
        left, right = ((at + 180) / 360 * size for at in span)
        x, y = math.floor(left), math.floor(top)
        box = Window(x, y, max(math.ceil(right) - x, 1), max(math.ceil(bottom) - y, 1))
        boxes.append(box.overlap(Window(0, 0, size, size)))
    return [*filter(None, boxes)]


def _places(plans: list[MosaicPlan], bbox: Box | None, zoom: int) -> Integers:
    """The left, top, right and bottom of each box of ground, in the map's pixels."""
    found, boxes = [np.zeros((0, 4), np.int64)], _boxes(bbox, zoom)
    for plan in plans:
        for x, y in _axes(plan, zoom, plan.family.down):
            left, right = x.spans(*plan.ground[:, 0::2].T)
            top, bottom = y.spans(*plan.ground[:, 1::2].T)
            edges = np.stack([left, top, right, bottom], axis=1)
            for box in boxes:
                found.append(edges.clip(box[:2] * 2, (box.x + box.width, box.y + box.height) * 2))
    places = np.vstack(found)
    inside: Integers = places[(places[:, 2:] > places[:, :2]).all(axis=1)]
    return inside


def _ground(plans: list[MosaicPlan], bbox: Box | None, zoom: int) -> Integers:
    """The boxes from `_places`, in tiles instead of pixels, without duplicates."""
    about_to_wait()
    places = _places(plans, bbox, zoom)
    return np.unique(np.hstack([places[:, :2] // TILE, -(-places[:, 2:] // TILE)]), axis=0)
