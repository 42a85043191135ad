"""The little that the catalog and the mosaics need to know about each frame."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from rpffs.catalog.files import SourceFile
from rpffs.errors import Error
from rpffs.formats.ecrg.frame import USUAL_SHAPE
from rpffs.formats.frame import FrameHeader
from rpffs.formats.marking import Marking, highest
from rpffs.formats.names import base34, parse_name
from rpffs.formats.scale import Scale
from rpffs.formats.series import grid_for, series_scale
from rpffs.formats.toc import Listed
from rpffs.options import Options
from rpffs.raster import footprint
from rpffs.raster.arc import RPF_SIDE, Placement, ZoneGrid
from rpffs.raster.georef import Georef


class Family(NamedTuple):
    """Frames that share a grid, and so a mosaic."""

    product: str
    series: str | None
    scale: Scale | None
    width: int
    height: int
    zone: str | None
    across: int
    down: int
    """0, like `across`, for a frame that lies on no ARC grid."""


class Sighting(NamedTuple):
    family: Family
    x: int
    y: int
    edition: int | None
    marking: Marking
    is_patch: bool = False
    off_grid: Georef | None = None
    original_name: str | None = None
    """Set when it differs from the file's."""

    @property
    def georef(self) -> Georef | None:
        family = self.family
        if family.zone and family.across:
            return Placement(family.zone, family.across, family.down, self.x, self.y).georef
        return self.off_grid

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


def sight(file: SourceFile) -> Sighting:
    """From the frame's own header, which is read once."""
    if file.sighting is None:
        file.sighting = _from_header(file.frame().header, file.key)
    return file.sighting


def _from_header(header: FrameHeader, file_name: str) -> Sighting:
    _, across, down, x, y = header.placement or (None, 0, 0, 0, 0)
    width, height = header.shape.width, header.shape.height
    return Sighting(
        shared_family(
            header.product, header.series, header.scale, width, height, header.zone, across, down
        ),
        x,
        y,
        header.edition,
        header.marking,
        header.is_patch,
        None if header.placement else header.georef,
        None if header.name == file_name else header.name,
    )


def presume(file: SourceFile, like: Sighting | None = None) -> Sighting | None:
    """From the name and the TOC alone, taking size and caveats from a neighbour that was read."""
    return presume_all([file], like)[0]


def presume_all(files: Sequence[SourceFile], like: Sighting | None) -> list[Sighting | None]:
    """Neighbours differ in little but their number, so the rest is worked out once for a run."""
    sightings: list[Sighting | None] = []
    ending = listed = run = None
    for file in files:
        stem, _, extension = file.key.partition(".")
        if (len(stem), extension) != ending or file.listed is not listed:
            ending, listed = (len(stem), extension), file.listed
            run = _run(len(stem), extension, listed, like)
        digits = base34(stem[:-1]) if run and stem.isalnum() and stem.isascii() else None
        if run and digits is not None:
            family, grid, editions, marking = run
            number, edition = divmod(digits, editions)
            if corner := grid.corner(number):
                sightings.append(Sighting(family, corner[0], corner[1], edition, marking))
                continue
        sightings.append(None)
    return sightings


def _run(
    stem_length: int, extension: str, listed: Listed | None, like: Sighting | None
) -> tuple[Family, ZoneGrid, int, Marking] | None:
    """The family, its grid, how many editions a name can count, and the marking."""
    last = parse_name(f"{'Z' * stem_length}.{extension}")
    if last is None or last.edition is None:
        return None
    side = (like.family.width if like else USUAL_SHAPE.width) if last.is_ecrg else RPF_SIDE
    scale = series_scale(last.series) or (listed and listed.scale)
    grid = grid_for(scale, last.zone, side)
    if scale is None or grid is None:
        return None
    product = "ECRG" if last.is_ecrg else "CIB" if scale.metres else "CADRG"
    family = shared_family(
        product, last.series, scale, side, side, last.zone, grid.across, grid.down
    )
    marking = highest(part.marking for part in (listed, like) if part)
    return family, grid, last.edition + 1, marking


def place_by_other_editions(files: Sequence[SourceFile], sightings: list[Sighting | None]) -> None:
    """Give each unreadable frame the place of a readable edition, which must not show through.

    Its name alone may not do: it says nothing of DPI, nor of the scale in some series.
    """
    unreadable = {
        at: name
        for at, file in enumerate(files)
        if (file.has_failed or file.setbacks)
        and not file.sighting
        and (name := parse_name(file.key))
    }
    if not unreadable:
        return
    known: dict[tuple[object, ...], Sighting] = {}
    stems = {name.text[:5] for name in unreadable.values()}
    for file in files:
        if file.sighting and file.key[:5] in stems and (name := parse_name(file.key)):
            known.setdefault((name.is_ecrg, *name[1:4]), file.sighting)
    for at, name in unreadable.items():
        other, presumed = known.get((name.is_ecrg, *name[1:4])), sightings[at]
        if other and name.number is not None:
            marking = presumed.marking if presumed else other.marking
            sightings[at] = Sighting(*other[:3], name.edition, marking, off_grid=other.off_grid)


def sight_or_presume(file: SourceFile) -> Sighting | None:
    """A frame that cannot be read still has its place, where it shows as a hole or an error."""
    try:
        return sight(file)
    except Error:
        return presume(file)
