"""Which mosaics a snapshot makes, and where each frame lies in them. No pixel is touched here."""

import copy
import hashlib
from collections import defaultdict
from functools import cached_property

import numpy as np

from rpffs.formats.ecrg.frame import USUAL_DPI
from rpffs.formats.marking import highest
from rpffs.formats.series import series_tags
from rpffs.index.columns import Mask
from rpffs.index.editions import Snapshot
from rpffs.index.records import Family
from rpffs.media.access import strictest_among
from rpffs.mosaic.pieces import Box, Members, Pieces
from rpffs.raster import footprint
from rpffs.raster.alpha import reduced
from rpffs.raster.arc import POLAR_ZONES, Placement, dots_per_inch
from rpffs.raster.base import Integers, RasterInfo, Shape
from rpffs.raster.boxes import boxes_at, joined
from rpffs.raster.tiles import TILE


class MosaicPlan:
    def __init__(self, name: str, members: Members, bbox: Box | None, *, spans_zones: bool) -> None:
        self.name = name
        self.spans_zones = spans_zones
        self.is_sample = False
        self.family = max(members, key=lambda family: (family.across, family.zone))
        """The family of the finest zone, whose grid the mosaic uses."""
        self.pieces = pieces = Pieces(self.family, members, bbox)
        self._zones = sorted({str(family.zone) for family in members})
        self._frame_count = sum(map(len, members.values()))
        markings, accesses = pieces.stacks.markings, pieces.stacks.accesses
        self.marking, self.access = highest(markings), strictest_among(accesses)
        self.is_uniform = len(markings) == len(accesses) == 1
        """Whether all the mosaic's frames have the same marking and the same access."""
        self.mtime_ns = int(pieces.stacks.mtimes_ns().max())
        facts = (list(members), pieces.left, pieces.top, pieces.width, self.marking, self.access)
        digest = hashlib.sha256(ascii(facts).encode())
        digest.update(pieces.boxes.tobytes() + pieces.digests.tobytes())
        self.version = digest.digest()
        """A digest that changes whenever the mosaic's bytes may, and is the same on every mount."""

    def as_spanning(self, name: str) -> "MosaicPlan":
        """A copy of this one-zone plan, named as the mosaic of its whole series."""
        twin = copy.copy(self)
        twin.name, twin.spans_zones = name, True
        return twin

    def only(self, chosen: Mask) -> "MosaicPlan":
        """A plan with the same extent that draws only the chosen pieces."""
        if chosen.all():
            return self
        some = copy.copy(self)
        some.pieces, some.is_sample = self.pieces.only(chosen), True
        some.version = some.drawn_version
        return some

    @property
    def drawn_version(self) -> bytes:
        """A digest of what decides the pixels. Unlike `version`, it leaves out
        marking and access."""
        pieces = self.pieces
        facts = (self.family, pieces.left, pieces.top, pieces.width, pieces.height)
        frames = pieces.boxes.tobytes() + pieces.digests.tobytes()
        return hashlib.sha256(ascii(facts).encode() + frames).digest()

    @property
    def is_whole_series(self) -> bool:
        """Whether this is a series' all-zone mosaic or a polar one. Together, those show
        each frame once."""
        return self.spans_zones or self.family.zone in POLAR_ZONES

    @cached_property
    def info(self) -> RasterInfo:
        family, pieces = self.family, self.pieces
        overviews: list[tuple[int, int]] = []
        size = (pieces.width, pieces.height)
        while max(size) > TILE:
            size = (reduced(size[0], 1), reduced(size[1], 1))
            overviews.append(size)
        assert family.zone is not None
        corner = Placement(family.zone, family.across, family.down, pieces.left, pieces.top)
        facts = {
            **series_tags(family.product, family.series, family.scale),
            "ZONE": " ".join(self._zones),
            "FRAME_COUNT": str(self._frame_count),
        }
        tags = {name: value for name, value in facts.items() if value} | self.marking.tags()
        shape = Shape(
            pieces.width, pieces.height, family.bands, "uint8",
            "grey_alpha" if family.bands == 2 else "rgba", tuple(overviews),
            long_tags=sum(map(len, tags.values())),
        )  # fmt: skip
        return RasterInfo(shape, corner.georef, tags=tags)

    @property
    def bounds(self) -> footprint.Bounds:
        georef, shape = self.info.georef, self.info.shape
        if georef and self.family.zone not in POLAR_ZONES:
            return footprint.bounds(georef, shape.width, shape.height)
        bounds = footprint.union(filter(None, (s[0].record.bounds for s in self.pieces.stacks)))
        assert bounds is not None, "a mosaic holds only frames that have a position"
        return bounds

    def edges(self, chosen: Integers | None = None) -> Integers:
        """The left, top, right and bottom of each piece, as far as it lies in the mosaic."""
        return self._inside(self.pieces.boxes if chosen is None else self.pieces.boxes[chosen])

    def _inside(self, boxes: Integers) -> Integers:
        near, size = boxes[:, :2], (self.pieces.width, self.pieces.height)
        return np.hstack([near, near + boxes[:, 2:]]).clip(0, size * 2)

    @cached_property
    def ground(self) -> Integers:
        """Like `edges`, but merged into few boxes, and without the subframes that
        no frame holds."""
        edges = self._inside(self.pieces.held_boxes())
        edges = edges[edges[:, 2] > edges[:, 0]]
        return joined(edges) if len(edges) else edges

    def coverage(self, level: int) -> Integers:
        """Rows of x, y, width and height, outside which the level is transparent."""
        return boxes_at(self._covered, level)

    @cached_property
    def _covered(self) -> Integers:
        return joined(self.edges())


def plan_mosaics(snapshot: Snapshot, bbox: Box | None = None) -> list[MosaicPlan]:
    groups: dict[tuple[str, int, int, int, int], Members] = defaultdict(dict)
    for family, stacks in snapshot.stacks.items():
        is_polar = family.zone in POLAR_ZONES
        key = (
            _stem(family),
            family.width,
            family.height,
            family.bands,
            0 if is_polar else family.down,
        )
        groups[key][family] = stacks
    plans = []
    for (stem, *_, down), members in sorted(groups.items()):
        for family in sorted(members, key=lambda family: (family.zone, family.across)):
            name = f"{stem}_Z{family.zone}"
            plans.append(MosaicPlan(name, {family: members[family]}, bbox, spans_zones=False))
        if down and len(members) == 1:
            plans.append(plans[-1].as_spanning(stem))
        elif down:
            plans.append(MosaicPlan(stem, members, bbox, spans_zones=True))
    return plans


def _stem(family: Family) -> str:
    """A mosaic's name without its zone: product, series, scale and any unusual DPI. An unknown
    scale is written as GRID and the number of pixels in 90 degrees of latitude."""
    scale = family.scale.label if family.scale else f"GRID{family.down // 4}"
    is_ecrg_chart = family.product == "ECRG" and not (family.scale and family.scale.metres)
    dpi = dots_per_inch(family.width) if is_ecrg_chart else USUAL_DPI
    return f"{family.product}_{family.series or 'UNKNOWN'}_{scale}" + (
        f"_{dpi}DPI" * (dpi != USUAL_DPI)
    )
