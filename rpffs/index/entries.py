"""A frame in the index, and the stand-in for one whose header cannot be read."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from rpffs.errors import FormatError, SourceChangedError, SourceError
from rpffs.formats.detect import RPF_PRODUCTS
from rpffs.formats.ecrg.frame import USUAL_SHAPE
from rpffs.formats.frame import BLEND_LEVELS, Frame, FrameRaster
from rpffs.formats.marking import UNCONFIRMED, Marking, highest
from rpffs.formats.names import FrameName, parse_name
from rpffs.formats.rpf.vq import raster_by_layout
from rpffs.formats.series import grid_for, series_scale
from rpffs.formats.toc import match_key
from rpffs.index.records import Record, mosaic_bands, record_of, shared_family
from rpffs.limits import MIB
from rpffs.media.access import Access
from rpffs.media.base import BytesBlob, Verified
from rpffs.raster.arc import RPF_SIDE
from rpffs.raster.base import Window
from rpffs.raster.cache import BlockCache
from rpffs.runtime.problems import Failure
from rpffs.sources.files import SourceFile
from rpffs.sources.folders import SourceFolder
from rpffs.sources.versions import Proof, Version, frame_digest
from rpffs.workers.pool import WorkerPool


class Unreadable(NamedTuple):
    folder: SourceFolder
    file: SourceFile
    failure: Failure


class Entry(NamedTuple):
    """A row of the index, made when it is needed. Only `file` and the rasters touch the medium."""

    folder: SourceFolder
    stored: str
    """The name of the frame's file, as the medium stores it."""
    version: Version
    record: Record
    failure: Failure | None = None
    """Why the header could not be read. Such an entry is a stand-in: it holds the frame's place,
    and is never drawn."""

    @property
    def name(self) -> str:
        return self.record.original_name or match_key(self.stored)

    @property
    def label(self) -> str:
        return f"{self.folder.label.rstrip('/')}/{self.stored}"

    @property
    def access(self) -> Access:
        return self.version.access

    @property
    def file(self) -> SourceFile:
        """The frame's file. Raises SourceChangedError if it no longer matches the record."""
        file = self.folder.last_seen(self.stored)
        if file is None or file.version != self.version:
            try:
                file = self._look_for_file()
            except SourceError as error:
                if error.is_absence or isinstance(error, SourceChangedError):
                    self.folder.context.revalidation.invalidate()
                raise
        if file.version == self.version:
            file.indexed = self._proof
        return file

    @property
    def _proof(self) -> Proof:
        record = self.record
        return Proof(record.digest, record.marking, record.placement or record.off_grid)

    def _look_for_file(self) -> SourceFile:
        with suppress(FormatError):  # Its container was sound when the record was made.
            file = self.folder.file(self.stored)
            if file.version == self.version or file.continues(self.version, self._proof):
                return file
        cause = "has changed since the mosaic was opened; open that again"
        raise SourceChangedError(cause, file=self.label)

    def raster(self) -> FrameRaster:
        file = self.file
        self._require_true(file.frame())
        return file.raster()

    def raster_in(self, cache: BlockCache, pool: WorkerPool) -> FrameRaster:
        """Open the frame with a separate cache and pool. This is for a single pass over the frame,
        whose blocks would only crowd the main block cache."""
        file = self.file
        blob, layout = file.lasting_blob, self.record.layout
        with file.home.pace.turn():
            if layout:
                raster = raster_by_layout(layout, blob, cache)
                raster.prepare(Window(0, 0, 1, 1), BLEND_LEVELS)  # This reads the frame's codes.
                return raster
            # On a share each read costs an open, so read a small RPF frame whole. JPEG 2000 needs
            # only the start of its file.
            if self.record.family.product in RPF_PRODUCTS and blob.size <= MIB:
                blob = BytesBlob(Verified(blob).read(0, blob.size))
            frame = file.read_frame(blob=blob)
        self._require_true(frame)
        return file.raster_in(cache, pool, frame)

    def _require_true(self, frame: Frame) -> None:
        """Raise SourceError if the frame's header contradicts its record. The record may come from
        a shared cache, which another machine wrote."""
        header, family = frame.header, self.record.family
        if (
            header.placement != self.record.placement
            or (header.shape.width, header.shape.height) != (family.width, family.height)
            or mosaic_bands(header) != family.bands
            or not self.record.marking.covers(header.marking)
        ):
            cause = "the cached index has it in another place, shape or marking"
            raise SourceError(
                f"{cause}; run `rpffs cache --clear`, and warm any shared_cache again",
                file=self.label,
            )


def file_digest(file: SourceFile, more: object) -> int:
    return frame_digest(file.key, file.stat[:3], file.outside_facts, more)


def stand_ins(
    unreadable: Sequence[Unreadable], namesakes: Sequence[Entry], sides: Mapping[SourceFolder, int]
) -> Iterator[Entry | None]:
    """Yield a stand-in entry for each unreadable frame, or None if its position is unknown.

    A stand-in holds the frame's place as a hole or an error, so that no older edition shows
    through. The position is best taken from a readable edition among `namesakes`, because a
    file name says nothing of DPI, nor of some scales. `sides` has the width of a readable frame
    in each folder.
    """
    editions = {
        _cell(name): entry.record
        for entry in reversed(namesakes)
        if (name := parse_name(match_key(entry.stored)))
    }
    for folder, file, failure in unreadable:
        name = parse_name(file.key)
        record = name and editions.get(_cell(name))
        # With no neighbour to tell its DPI, an ECRG frame could be put in another mosaic.
        if name and not (record or (name.is_ecrg and failure.is_transient and folder not in sides)):
            record = _place_by_name(file, sides.get(folder))
        if name is None or name.number is None or record is None:
            yield None
            continue
        marking = highest(
            [file.toc_marking or Marking(), Marking() if failure.is_damage else UNCONFIRMED]
        )
        digest = file_digest(file, failure.is_damage)
        held = Record(*record.place, name.edition, marking, digest, off_grid=record.off_grid)
        yield Entry(folder, file.name, file.version, held, failure)


def record_or_place(file: SourceFile) -> Record | None:
    """Make one frame's record without the index. A damaged frame is placed by its file name."""
    try:
        return record_of(file.frame(), file.key)
    except FormatError:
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
