"""Which mosaics a catalog makes, and where each frame lies in them. No pixel is touched here."""

import copy
import hashlib
import marshal
from collections import defaultdict
from functools import cached_property, reduce
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from rpffs.catalog.editions import Catalog, Stack
from rpffs.catalog.sightings import Family
from rpffs.formats.ecrg.frame import USUAL_DPI
from rpffs.formats.marking import highest
from rpffs.formats.series import series_tags
from rpffs.media.access import strictest
from rpffs.raster import footprint
from rpffs.raster.alpha import reduced
from rpffs.raster.arc import POLAR_ZONES, Placement, dots_per_inch
from rpffs.raster.base import RasterInfo, Shape, Window
from rpffs.raster.tiles import TILE

Integers = NDArray[np.int64]


class MosaicPlan:
    def __init__(self, name: str, members: dict[Family, list[Stack]], *, spans_zones: bool) -> None:
        self.name = name
        self.spans_zones = spans_zones
        self.family = max(members, key=lambda family: (family.across, family.zone))
        """The finest zone's, whose grid the mosaic takes."""
        self.pieces = Pieces(self.family, members)
        self._zones = sorted({str(family.zone) for family in members})
        entries = list(chain.from_iterable(self.pieces.stacks))
        versions = [entry.file.stat[:3] for entry in entries]
        self.marking = highest(entry.sighting.marking for entry in entries)
        self.access = reduce(strictest, sorted({entry.file.access for entry in entries}))
        self.mtime_ns = max(version[1] for version in versions)
        facts = (list(members), self.pieces.left, self.pieces.top, self.marking, self.access)
        digest = hashlib.sha256(ascii(facts).encode())
        digest.update(self.pieces.boxes.tobytes())
        digest.update(marshal.dumps(versions, 0))
        digest.update(str(sum([entry.file.revision for entry in entries])).encode())
        self.version = digest.digest()
        """It differs whenever the mosaic's bytes may, and is the same on every mount."""

    def as_spanning(self, name: str) -> "MosaicPlan":
        """The same picture under its second name, where a series has one zone."""
        twin = copy.copy(self)
        twin.name, twin.spans_zones = name, True
        return twin

    @cached_property
    def info(self) -> RasterInfo:
        family, pieces = self.family, self.pieces
        overviews: list[tuple[int, int]] = []
        size = (pieces.width, pieces.height)
        while max(size) > TILE:
            size = (reduced(size[0], 1), reduced(size[1], 1))
            overviews.append(size)
        is_grey = family.product == "CIB"
        shape = Shape(
            pieces.width, pieces.height, 2 if is_grey else 4, "uint8",
            "grey_alpha" if is_grey else "rgba", tuple(overviews),
        )  # fmt: skip
        assert family.zone is not None
        corner = Placement(family.zone, family.across, family.down, pieces.left, pieces.top)
        facts = {
            **series_tags(family.product, family.series, family.scale),
            "ZONE": " ".join(self._zones),
            "FRAME_COUNT": str(len(pieces.stacks)),
        }
        tags = {name: value for name, value in facts.items() if value} | self.marking.tags()
        return RasterInfo(shape, corner.georef, tags=tags)

    @property
    def bounds(self) -> footprint.Bounds:
        bounds = footprint.union(filter(None, (s[0].sighting.bounds for s in self.pieces.stacks)))
        assert bounds is not None, "a mosaic holds only frames that have a position"
        return bounds

    def coverage(self, level: int) -> Integers:
        """The pieces' boxes at a level, rounded outward."""
        boxes = self.pieces.boxes
        near = boxes[:, :2] >> level
        far = -(-(boxes[:, :2] + boxes[:, 2:]) >> level)
        return np.hstack([near, far - near])


class Pieces:
    """`boxes` are x, y, width and height in the mosaic, whose corner is `left`, `top` on the grid.

    `own_x` is each frame's left edge on its own zone's grid, one turn on if it lies past 180.
    """

    def __init__(self, grid: Family, members: dict[Family, list[Stack]]) -> None:
        stacks = [stack for group in members.values() for stack in group]
        x = np.fromiter((stack[0].sighting.x for stack in stacks), np.int64, len(stacks))
        y = np.fromiter((stack[0].sighting.y for stack in stacks), np.int64, len(stacks))
        across = np.repeat(
            [family.across for family in members], [len(g) for g in members.values()]
        )
        side = grid.width

        def column(own: Integers) -> Integers:
            """The first column of the mosaic's grid whose centre lies at or past `own`."""
            columns: Integers = -((across - 2 * own * grid.across) // (2 * across))
            return columns

        if grid.zone not in POLAR_ZONES:
            x += across * _past_the_seam(column(x), column(x + side), grid.across)
        left, right = column(x), column(x + side)
        self.left, self.top = int(left.min()), int(y.min())
        self.width, self.height = int(right.max()) - self.left, int(y.max()) + side - self.top
        order = np.lexsort((across, left, y))
        boxes = np.stack([left - self.left, y - self.top, right - left, np.full_like(y, side)], 1)
        self.boxes: Integers = boxes[order]
        self.own_x: Integers = x[order]
        self.stacks = [stacks[at] for at in order.tolist()]
        self._side = side
        self._tops = np.ascontiguousarray(self.boxes[:, 1])

    def under(self, window: Window, level: int) -> list[int]:
        x, y, width, height = (number << level for number in window)
        first, stop = self._tops.searchsorted((y - self._side + 1, y + height)).tolist()
        lefts, _, widths, _ = self.boxes[first:stop].T
        hits: list[int] = (
            ((lefts < x + width) & (lefts + widths > x)).nonzero()[0] + first
        ).tolist()
        return hits


def _past_the_seam(lefts: Integers, rights: Integers, turn: int) -> NDArray[np.bool_]:
    """Which frames to move a turn east, so that the widest gap lies outside the mosaic."""
    order = np.argsort(lefts)
    starts, reach = lefts[order], np.maximum.accumulate(rights[order])
    gaps = starts[1:] - reach[:-1]
    if not len(gaps) or gaps.max() <= max(0, starts[0] + turn - reach[-1]):
        return np.zeros(len(lefts), bool)
    return lefts < int(starts[1:][gaps.argmax()])


def plan_mosaics(catalog: Catalog) -> list[MosaicPlan]:
    groups: dict[tuple[str, int, int], dict[Family, list[Stack]]] = defaultdict(dict)
    for family, stacks in catalog.stacks.items():
        is_polar = family.zone in POLAR_ZONES
        groups[_stem(family), family.width, 0 if is_polar else family.down][family] = stacks
    plans = []
    for (stem, _, down), members in sorted(groups.items()):
        for family in sorted(members, key=lambda family: (family.zone, family.across)):
            name = f"{stem}_Z{family.zone}"
            plans.append(MosaicPlan(name, {family: members[family]}, spans_zones=False))
        if down and len(members) == 1:
            plans.append(plans[-1].as_spanning(stem))
        elif down:
            plans.append(MosaicPlan(stem, members, spans_zones=True))
    return plans


def _stem(family: Family) -> str:
    """A scale that nothing states is named by its grid's pixels in 90 degrees."""
    scale = family.scale.label if family.scale else f"GRID{family.down // 4}"
    dpi = dots_per_inch(family.width) if family.product == "ECRG" else USUAL_DPI
    return f"{family.product}_{family.series or 'UNKNOWN'}_{scale}" + (
        f"_{dpi}DPI" * (dpi != USUAL_DPI)
    )
