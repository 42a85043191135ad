"""A frame's record: the little that mosaics, the catalog and the commands need of its header."""

from functools import lru_cache
from typing import NamedTuple

from rpffs.formats.frame import Frame, FrameHeader, Patch, VqLayout
from rpffs.formats.marking import Marking
from rpffs.formats.scale import Scale
from rpffs.options import Options
from rpffs.raster import footprint
from rpffs.raster.arc import Placement
from rpffs.raster.georef import Georef

UNKNOWN_SUBFRAMES = -1
"""Records of version 1 do not say which are absent."""


class Family(NamedTuple):
    """Frames that share a grid, and so a mosaic."""

    product: str
    series: str | None
    scale: Scale | None
    width: int
    height: int
    bands: int
    """Of a mosaic: red, green, blue and alpha, or grey and alpha."""
    zone: str | None
    across: int
    down: int
    """0, like `across`, for a frame that lies on no ARC grid."""


class Record(NamedTuple):
    family: Family
    x: int
    y: int
    edition: int | None
    marking: Marking
    digest: int = 0
    """Tells this version of this frame from any other, whatever its path."""
    dates: tuple[tuple[str, str], ...] = ()
    patch: Patch | None = None
    off_grid: Georef | None = None
    original_name: str | None = None
    """Set when it differs from the file's."""
    is_user_update: bool = False
    absent: int = 0
    """A bit for each subframe that it lacks, or UNKNOWN_SUBFRAMES."""
    layout: VqLayout | None = None
    """It spares a thumbnail the headers, which take longer than its pixels. It is never stored,
    since a stored record must be checked against them anyway."""

    @property
    def place(self) -> tuple[Family, int, int]:
        return self[:3]

    @property
    def placement(self) -> Placement | None:
        family = self.family
        if family.zone and family.across:
            return Placement(family.zone, family.across, family.down, self.x, self.y)
        return None

    @property
    def georef(self) -> Georef | None:
        placement = self.placement
        return placement.georef if placement else self.off_grid

    @property
    def bounds(self) -> footprint.Bounds | None:
        georef = self.georef
        return georef and footprint.bounds(georef, self.family.width, self.family.height)

    def passes(self, options: Options) -> bool:
        """Overviews and legends belong to no place or series, so no filter hides them."""
        if self.family.zone is None and self.off_grid is None:
            return True
        if options.series is not None and self.family.series not in options.series:
            return False
        if options.bbox is None:
            return True
        bounds = self.bounds
        return bounds is not None and bounds.overlaps(footprint.Bounds(*options.bbox))


shared_family = lru_cache(maxsize=1024)(Family)


_MOST_LAYOUTS = 4096
_layouts: dict[VqLayout, VqLayout] = {}


def shared_layout(layout: VqLayout | None) -> VqLayout | None:
    """Each takes 2.5 KB, and every frame may have its own palette. The rest do without."""
    if layout and len(_layouts) < _MOST_LAYOUTS:
        return _layouts.setdefault(layout, layout)
    return layout and _layouts.get(layout)


def mosaic_bands(header: FrameHeader) -> int:
    return 2 if header.shape.color == "grey" else 4


def record_of(frame: Frame, file_key: str, digest: int = 0) -> Record:
    header, shape = frame.header, frame.header.shape
    _, across, down, x, y = header.placement or (None, 0, 0, 0, 0)
    family = shared_family(
        header.product, header.series, header.scale, shape.width, shape.height,
        mosaic_bands(header), header.zone, across, down,
    )  # fmt: skip
    has_warnings = any(notice.severity != "note" for notice in header.notices)
    return Record(
        family,
        x,
        y,
        header.edition,
        header.marking,
        digest,
        tuple(sorted(frame.dates().items())),
        frame.patch(),
        None if header.placement else header.georef,
        None if header.name == file_key else header.name,
        header.is_user_update,
        frame.absent_subframes(),
        None if has_warnings else shared_layout(frame.layout()),  # Drawing it reports them.
    )
