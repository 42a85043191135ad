"""A frame in the index, and the stand-in for one whose header cannot be read."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rpffs.digests import digest64
from rpffs.errors import Error, FormatError, SourceError
from rpffs.formats.ecrg.frame import USUAL_SHAPE
from rpffs.formats.frame import FrameHeader
from rpffs.formats.marking import Marking
from rpffs.formats.names import FrameName, parse_name
from rpffs.formats.series import grid_for, series_scale
from rpffs.index.records import Record, mosaic_bands, record_of, shared_family
from rpffs.raster.arc import RPF_SIDE
from rpffs.sources.files import SourceFile, is_passing
from rpffs.sources.folders import SourceFolder


class Fault(NamedTuple):
    """Why a header could not be read. Unlike an exception, it equals the same fault found again."""

    cause: str
    is_damage: bool
    is_passing: bool

    @staticmethod
    def of(error: Error) -> "Fault":
        return Fault(error.cause, isinstance(error, FormatError), is_passing(error))


class Unreadable(NamedTuple):
    folder: SourceFolder
    file: SourceFile
    fault: Fault


class Entry(NamedTuple):
    folder: SourceFolder
    file: SourceFile
    record: Record
    fault: Fault | None = None
    """Set on a stand-in, which holds a place and is never drawn."""

    @property
    def name(self) -> str:
        return self.record.original_name or self.file.key

    def require_true(self, header: FrameHeader) -> None:
        """A record may come from a shared cache, which is another machine's work."""
        family, x, y = self.record.place
        if header.placement != (family.zone, family.across, family.down, x, y) or (
            (header.shape.width, mosaic_bands(header)) != (family.width, family.bands)
        ):
            cause = "the cached index has it in another place or shape; delete the disk caches"
            raise SourceError(cause, file=self.file.label)


def file_digest(file: SourceFile, more: object) -> int:
    return digest64((file.key, file.stat[:3], file.outside_facts, more)) >> 1


def stand_ins(
    unreadable: Sequence[Unreadable], readable: Sequence[Entry]
) -> Iterator[Entry | None]:
    """Each keeps its place as a hole or an error, so that no older edition shows through.

    A readable edition tells the place best: a name says nothing of DPI, nor of some scales.
    """
    stems = {each.file.key[:5] for each in unreadable}
    editions = {
        _cell(name): entry.record
        for entry in reversed(readable)
        if entry.file.key[:5] in stems and (name := parse_name(entry.file.key))
    }
    sides = {entry.folder: entry.record.family.width for entry in reversed(readable)}
    for folder, file, fault in unreadable:
        name = parse_name(file.key)
        record = name and (editions.get(_cell(name)) or _place_by_name(file, sides.get(folder)))
        if name is None or name.number is None or record is None:
            yield None
            continue
        marking, digest = file.toc_marking or Marking(), file_digest(file, fault.is_damage)
        held = Record(*record.place, name.edition, marking, digest, off_grid=record.off_grid)
        yield Entry(folder, file, held, fault)


def record_or_place(file: SourceFile) -> Record | None:
    """For one frame, without the index. If it cannot be read, its name says where it belongs."""
    try:
        return record_of(file.frame(), file.key)
    except Error:
        return _place_by_name(file, None)


def _cell(name: FrameName) -> tuple[object, ...]:
    return name.is_ecrg, name.series, name.zone, name.number


def _place_by_name(file: SourceFile, neighbour_side: int | None) -> Record | None:
    name = parse_name(file.key)
    if name is None or name.number is None:
        return None
    side = (neighbour_side or USUAL_SHAPE.width) if name.is_ecrg else RPF_SIDE
    scale = series_scale(name.series) or (file.listed and file.listed.scale)
    grid = None if name.is_ecrg and scale and scale.metres else grid_for(scale, name.zone, side)
    corner = grid and grid.corner(name.number)
    if not (scale and grid and corner):
        return None
    product = "ECRG" if name.is_ecrg else "CIB" if scale.metres else "CADRG"
    family = shared_family(
        product, name.series, scale, side, side, 2 if product == "CIB" else 4, name.zone,
        grid.across, grid.down,
    )  # fmt: skip
    return Record(family, *corner, name.edition, Marking())
