"""Which series make an atlas, on what grid, and in what order at each level. No pixel is read."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from rpffs.formats.marking import highest
from rpffs.media.access import strictest_of
from rpffs.mosaic.atlas_sample import Ground, sample
from rpffs.mosaic.pieces import Box
from rpffs.mosaic.plan import MosaicPlan
from rpffs.raster.alpha import reduced
from rpffs.raster.arc import RPF_SIDE
from rpffs.raster.base import Integers, RasterInfo, Window
from rpffs.raster.boxes import boxes_at, joined
from rpffs.raster.footprint import Bounds
from rpffs.raster.georef import WGS84, Georef
from rpffs.raster.resample import Axis
from rpffs.raster.tiles import TILE

MOST_REDUCTION = 2.2
"""The most that a series may be shrunk and still count as legible. Lettering is legible at half
size, and the extra 0.2 allows for the rounding of the grids."""

_WORLD = Bounds(-180, -90, 180, 90)
_ALIGNMENT = 4  # Keeps the pixels of the finest series whole in the levels that show it.
FAR_SIDE = 6000  # No screen shows all of a larger overview.
_DRAWING = 2  # Raise it when the same mosaics give other pixels.


def is_imagery(plan: MosaicPlan) -> bool:
    scale = plan.family.scale
    return scale.metres is not None if scale else plan.family.product not in ("CADRG", "ECRG")


def detail(plan: MosaicPlan) -> float:
    """A series' resolution, as pixels in 360 degrees of latitude. A chart counts as if scanned at
    CADRG's resolution, since its scale alone decides how far its lettering can shrink."""
    family = plan.family
    return family.down if is_imagery(plan) else family.down * RPF_SIDE / family.width


def finest_first(plans: Iterable[MosaicPlan]) -> list[MosaicPlan]:
    return sorted(plans, key=lambda plan: (-detail(plan), *_among_equals(plan)))


def _among_equals(plan: MosaicPlan) -> tuple[bool, int, str]:
    return plan.family.product != "ECRG", -plan.family.down, plan.name


class Layer:
    """A series' mosaic placed in the atlas. `x` and `y` map its pixel coordinates
    to the atlas's."""

    def __init__(self, plan: MosaicPlan, x: Axis, y: Axis, hits: Integers | None = None) -> None:
        """If `hits` is given, the layer has only the mosaic's pieces with those indices."""
        self.plan, self.x, self.y, self._hits = plan, x, y, hits

    @cached_property
    def frames(self) -> Integers:
        """The left, top, right and bottom of each frame in the mosaic, from the top down."""
        return self.plan.edges(self._hits)

    @cached_property
    def places(self) -> Integers:
        """The edges from `frames` in the atlas's pixels. They may extend outside the atlas."""
        left, right = self.x.spans(self.frames[:, 0], self.frames[:, 2])
        top, bottom = self.y.spans(self.frames[:, 1], self.frames[:, 3])
        return np.asfortranarray(np.stack([left, top, right, bottom], axis=1))

    @cached_property
    def _reach(self) -> Integers:
        return np.maximum.accumulate(self.places[:, 3])

    def under(self, window: Window, level: int) -> Integers:
        """Which frames touch that window of the atlas."""
        x, y, width, height = (number << level for number in window)
        first = self._reach.searchsorted(y, "right")
        left, _, right, bottom = self.places[first : self.places[:, 1].searchsorted(y + height)].T
        return np.flatnonzero((left < x + width) & (right > x) & (bottom > y)) + first


Ordered = list[tuple[Layer, bool]]
"""Layers from the top down, and whether each is legible."""


def by_legibility(layers: Sequence[Layer], down: float) -> Ordered:
    """Order the layers for a picture with `down` pixels in 360 degrees of latitude. The
    legible series come first, finest first as in `layers`. Those too fine to read
    follow, coarsest first."""
    legible = [layer for layer in layers if detail(layer.plan) <= MOST_REDUCTION * down]
    too_fine = sorted((e for e in layers if e not in legible), key=lambda e: detail(e.plan))
    return [(layer, layer in legible) for layer in legible + too_fine]


class AtlasPlan:
    """The grid and layers of one atlas. `mosaics` has one mosaic for each series, and
    none is polar."""

    def __init__(self, name: str, mosaics: Sequence[MosaicPlan], bbox: Box | None) -> None:
        self.name = name
        self.mosaics = finest_first(mosaics)
        self.marking = highest(plan.marking for plan in mosaics)
        self.access = strictest_of(mosaics)
        facts = (_DRAWING, bbox, [plan.version for plan in self.mosaics])
        self.version = hashlib.sha256(ascii(facts).encode()).digest()
        self.mtime_ns = max(plan.mtime_ns for plan in mosaics)

        sharpest = max(self.mosaics, key=lambda plan: (plan.family.down, plan.family.across))
        self._down = sharpest.family.down
        # Use a whole multiple of the sharpest series' columns, so that a series nearer the equator
        # is not squeezed.
        widest = max(plan.family.across / plan.family.down for plan in mosaics)
        self._across = sharpest.family.across * round(widest * self._down / sharpest.family.across)
        self._area = self._cut(sharpest, Bounds(*bbox) if bbox else _WORLD)
        self.layers = [
            layer
            for plan in self.mosaics
            for turn in (0, -1, 1)
            if self._meets(layer := self._layer(plan, turn, self._area.x, self._area.y), self._area)
        ]

    def _layer(self, plan: MosaicPlan, turn: int, left: int, top: int) -> Layer:
        """Place a mosaic, shifted east by `turn` times 360 degrees, in an atlas whose corner is
        `left` pixels east of 180 degrees and `top` pixels south of the equator."""
        georef, family = plan.info.georef, plan.family
        assert georef is not None
        x = round((georef.left + 180) / 360 * family.across) + turn * family.across
        y = round(-georef.top / 360 * family.down)
        return Layer(
            plan,
            Axis(x * self._across / family.across - left, self._across / family.across),
            Axis(y * self._down / family.down - top, self._down / family.down),
        )

    @staticmethod
    def _meets(layer: Layer, area: Window) -> bool:
        return _extent(layer).overlap(area._replace(x=0, y=0)) is not None

    def _cut(self, sharpest: MosaicPlan, box: Bounds) -> Window:
        """The window around the parts of the mosaics that lie in `box`, on the
        whole Earth's grid."""
        left, right = ((at + 180) / 360 * self._across for at in (box.west, box.west + box.span))
        top, bottom = (-at / 360 * self._down for at in (box.north, box.south))
        x, y = math.floor(left), math.floor(top)
        limit = Window(x, y, max(math.ceil(right) - x, 1), max(math.ceil(bottom) - y, 1))
        extents = [
            _extent(self._layer(plan, turn, 0, 0)) for plan in self.mosaics for turn in (0, -1, 1)
        ]
        parts = [part for extent in extents if (part := extent.overlap(limit))] or [limit]
        x, y = min(part.x for part in parts), min(part.y for part in parts)
        right = max(part.x + part.width for part in parts)
        bottom = max(part.y + part.height for part in parts)
        if x >= self._across:  # The box crosses 180 degrees, and all its frames lie beyond that.
            x, right = x - self._across, right - self._across
        corner = _extent(self._layer(sharpest, 0, 0, 0))
        x, y = max(x - (x - corner.x) % _ALIGNMENT, 0), y - (y - corner.y) % _ALIGNMENT
        return Window(x, y, right - x, bottom - y)

    def in_order(self, level: int) -> Ordered:
        layers = self.far_layers if level in self.far_levels else self.layers
        return by_legibility(layers, self._down / 2**level)

    @cached_property
    def far_levels(self) -> list[int]:
        """The levels that are small enough for a screen to show the whole atlas."""
        return [at for at, size in enumerate(self.info.shape.levels) if max(size) <= FAR_SIDE]

    @cached_property
    def far_layers(self) -> list[Layer]:
        """The layers, reduced to the sample of frames from which the far levels are drawn."""
        ground: dict[MosaicPlan, Ground] = {}
        for layer in sorted(self.layers, key=lambda layer: detail(layer.plan)):
            parts = (self._ground[layer], *filter(None, [ground.get(layer.plan)]))
            ground[layer.plan] = (
                np.hstack([p for p, _ in parts]),
                np.vstack([e for _, e in parts]),
            )
        chosen = sample(ground, *self._area[2:]) if ground else {}
        plans = {plan: plan.only(mask) for plan, mask in chosen.items() if mask.any()}
        return [Layer(plans[e.plan], e.x, e.y) for e in self.layers if e.plan in plans]

    @cached_property
    def far_version(self) -> bytes:
        """A digest of what the far levels show. It ignores the frames that those levels
        do not read."""
        layers = [(layer.x, layer.y, layer.plan.drawn_version) for layer in self.far_layers]
        facts = (_DRAWING, self._area, self._down, self.info.shape.bands, layers)
        return hashlib.sha256(ascii(facts).encode()).digest()

    @cached_property
    def _ground(self) -> dict[Layer, Ground]:
        whole = self._area._replace(x=0, y=0)
        inside = {layer: layer.under(whole, 0) for layer in self.layers}
        return {
            e: (pieces, e.places[pieces].clip(0, whole[2:] * 2)) for e, pieces in inside.items()
        }

    @cached_property
    def info(self) -> RasterInfo:
        x, y, width, height = self._area
        levels = range(1, ((max(width, height) - 1) // TILE).bit_length() + 1)
        overviews = tuple((reduced(width, level), reduced(height, level)) for level in levels)
        west = (x * 360 - 180 * self._across) / self._across
        georef = Georef(WGS84, west, -y * 360 / self._down, 360 / self._across, 360 / self._down)
        tags = [plan.info.tags for plan in self.mosaics]
        facts = {
            name: separator.join(dict.fromkeys(each[name] for each in tags if name in each))
            for name, separator in (("PRODUCT", " "), ("SERIES", " "), ("SCALE", "; "))
        }
        facts["FRAME_COUNT"] = str(sum(int(each["FRAME_COUNT"]) for each in tags))
        facts = {name: text for name, text in facts.items() if text}
        facts |= self.marking.tags()
        deepest = max((plan.info.shape for plan in self.mosaics), key=lambda shape: shape.bands)
        shape = replace(
            deepest, width=width, height=height, overviews=overviews,
            long_tags=sum(map(len, facts.values())),
        )  # fmt: skip
        return RasterInfo(shape, georef, tags=facts)

    def coverage(self, level: int) -> Integers:
        """Rows of x, y, width and height, outside which the level is transparent."""
        return boxes_at(self._covered, level)

    @cached_property
    def _covered(self) -> Integers:
        places = [edges for _, edges in self._ground.values() if len(edges)]
        # A TIFF needs one stored tile, even where a box only grazes its frames.
        return joined(np.vstack(places or [np.array([[0, 0, 1, 1]])]))


def _extent(layer: Layer) -> Window:
    shape = layer.plan.info.shape
    (left, right), (top, bottom) = (
        [int(edge[0]) for edge in axis.spans(np.array([0]), np.array([length]))]
        for axis, length in ((layer.x, shape.width), (layer.y, shape.height))
    )
    return Window(left, top, right - left, bottom - top)


def plan_atlases(mosaics: Iterable[MosaicPlan], bbox: Box | None) -> list[AtlasPlan]:
    series = [plan for plan in mosaics if plan.spans_zones]
    kinds = {
        "charts": [plan for plan in series if not is_imagery(plan)],
        "imagery": [plan for plan in series if is_imagery(plan)],
    }
    return [AtlasPlan(name, plans, bbox) for name, plans in kinds.items() if plans]
