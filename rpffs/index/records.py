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
"""The value of `Record.absent` when the absent subframes are unknown, as in version 1 records."""


class Family(NamedTuple):
    """Frames that share a grid, and so a mosaic."""

    product: str
    series: str | None
    scale: Scale | None
    width: int
    height: int
    bands: int
    """The number of bands in the family's mosaic: 4 for RGBA, or 2 for grey and alpha."""
    zone: str | None
    across: int
    down: int
    """Pixels in 360 degrees of latitude. Both this and `across` are 0 for a frame on
    no ARC grid."""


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
    """The frame's name according to its header, if that differs from the file's name."""
    is_user_update: bool = False
    absent: int = 0
    """A bit mask of the subframes that the frame lacks, or UNKNOWN_SUBFRAMES."""
    layout: VqLayout | None = None
    """Where the frame's VQ data lies, so that a thumbnail can skip the headers, which take longer
    than its pixels. It is never stored: a stored record must be checked against the headers."""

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
        """Whether the frame passes the options `series` and `bbox`. Overviews and legends belong to
        no place or series, so they always pass."""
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
    """Return one shared object for equal layouts, or None for a new one once the limit is reached.

    The limit exists because a layout takes 2.5 KB, and every frame may have its own palette.
    """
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
        # Drawing without a layout parses the headers, which reports the warnings.
        None if has_warnings else shared_layout(frame.layout()),
    )
