"""A mosaic's pixels, put together from its frames.

Levels up to BLEND_LEVELS come straight from the frames' own reductions, and each coarser tile
from the four below it. Either way a pixel depends on the frames alone, never on what is cached.
"""

import hashlib
from functools import partial
from typing import NamedTuple

import numpy as np

from rpffs.catalog.context import Context
from rpffs.catalog.editions import Entry, Stack
from rpffs.catalog.mosaic_plan import MosaicPlan
from rpffs.catalog.sightings import sight
from rpffs.errors import FormatError, SourceChangedError
from rpffs.formats.frame import BLEND_LEVELS
from rpffs.formats.marking import highest
from rpffs.problems import Notice
from rpffs.raster import alpha
from rpffs.raster.arc import nominal_latitudes
from rpffs.raster.base import Pixels, Window
from rpffs.raster.tiles import assemble, tile_window, tiles_under

FIRST_DISK_LEVEL = 4
_FIRST_TILED_LEVEL = 3


class Drawing(NamedTuple):
    pixels: Pixels
    is_fleeting: bool
    """It has a hole, or colours from another file: the frames' identity does not settle it."""

    @property
    def nbytes(self) -> int:
        return self.pixels.nbytes


class _Share(NamedTuple):
    """One frame's share of a window."""

    place: Window
    pixels: Pixels
    zone: str | None


class MosaicRaster:
    def __init__(self, plan: MosaicPlan, context: Context) -> None:
        self.info = plan.info
        self._plan = plan
        self._pieces = plan.pieces
        self._context = context
        self._key = plan.version

    def read(self, window: Window, level: int = 0) -> Pixels:
        if level < _FIRST_TILED_LEVEL:
            return self._draw(window, level).pixels
        return assemble(window, lambda column, row: self.tile(level, column, row).pixels)

    def tile(self, level: int, column: int, row: int) -> Drawing:
        key = (self._key, level, column, row)
        return self._context.cache.get(key, partial(self._make_tile, level, column, row))

    def _make_tile(self, level: int, column: int, row: int) -> Drawing:
        window = tile_window(column, row, *self.info.shape.levels[level])
        disk = self._context.disk_cache
        key = self.disk_key(window, level) if disk.capacity and level >= FIRST_DISK_LEVEL else None
        shape = (window.height, window.width, self.info.shape.bands)
        if key and (stored := disk.get(key)) and len(stored) == np.prod(shape):
            return Drawing(np.frombuffer(stored, np.uint8).reshape(shape), is_fleeting=False)
        drawing = self._draw(window, level) if level <= BLEND_LEVELS else self._halve(window, level)
        drawing = drawing._replace(pixels=np.array(drawing.pixels))
        if key and not drawing.is_fleeting:
            disk.put(key, drawing.pixels.tobytes())
        return drawing

    def disk_key(self, window: Window, level: int) -> bytes | None:
        """It names the frames under the tile, and is None unless all are plain unclassified."""
        pieces, grid = self._pieces, self._plan.family
        hits = pieces.under(window, level)
        entries = [entry for hit in hits for entry in pieces.stacks[hit]]
        if not hits or not all(mark.is_plain for mark in {e.sighting.marking for e in entries}):
            return None
        corner = (pieces.left + (window.x << level), pieces.top + (window.y << level))
        digest = hashlib.sha256(ascii((level, corner, window[2:], grid.across, grid.down)).encode())
        for file, sighting in entries:
            digest.update(ascii((file.label, file.stat[:3], sighting.x, sighting.y)).encode())
        return b"tile" + digest.digest()

    def _halve(self, window: Window, level: int) -> Drawing:
        width, height = self.info.shape.levels[level - 1]
        whole = Window(*(2 * number for number in window))
        finer, is_fleeting = self._blank(whole), False
        for column, row in tiles_under(whole):
            part = tile_window(column, row, width, height)
            if min(part[2:]) > 0 and self._pieces.under(part, level - 1):
                drawing = self.tile(level - 1, column, row)
                finer[part.within(whole)] = drawing.pixels
                is_fleeting |= drawing.is_fleeting
        return Drawing(alpha.halve(finer), is_fleeting)

    def _draw(self, window: Window, level: int) -> Drawing:
        shares: list[_Share] = []
        is_fleeting = False
        for hit in self._pieces.under(window, level):
            try:
                shares += filter(None, [self._share(hit, window, level)])
                is_fleeting |= any(entry.file.color_file for entry in self._pieces.stacks[hit])
            except FormatError as error:
                if self._context.options.strict:
                    raise
                is_fleeting = True
                notice = Notice("mosaic-hole", f"a hole in the mosaics: {error.cause}", "error")
                self._context.problems.notice(error.file or self._plan.name, notice)
        if len(shares) == 1 and shares[0].place == window:
            return Drawing(shares[0].pixels, is_fleeting)
        pixels = self._blank(window)
        for share in shares:
            alpha.lay_over(pixels[share.place.within(window)], share.pixels)
        if len({share.zone for share in shares}) > 1:
            for share in shares:
                if own := share.place.overlap(self._nominal_rows(str(share.zone), window, level)):
                    alpha.lay_over(
                        pixels[own.within(window)], share.pixels[own.within(share.place)]
                    )
        return Drawing(pixels, is_fleeting)

    def _nominal_rows(self, zone: str, window: Window, level: int) -> Window:
        """The rows whose centres lie within the zone's limits, where it beats its neighbours."""
        down = self._plan.family.down
        bottom, top = (
            _first_centre(-latitude * down - 360 * self._pieces.top, 360 << level)
            for latitude in nominal_latitudes(zone)
        )
        return Window(window.x, top, window.width, bottom - top)

    def _share(self, hit: int, window: Window, level: int) -> _Share | None:
        """A pixel of the mosaic takes the frame's pixel that lies under its centre."""
        x, y, width, height = self._pieces.boxes[hit].tolist()
        left, top = (_first_centre(edge, 1 << level) for edge in (x, y))
        # Rounded up, so that a side that does not divide leaves no transparent seam.
        right = min(alpha.reduced(x + width, level), left + alpha.reduced(width, level))
        bottom = min(alpha.reduced(y + height, level), top + alpha.reduced(height, level))
        place = window.overlap(Window(left, top, right - left, bottom - top))
        if place is None:
            return None
        stack = self._pieces.stacks[hit]
        family, across = stack[0].sighting.family, self._plan.family.across
        source = Window(place.x - left, place.y - top, place.width, place.height)
        if family.across == across:
            return _Share(place, self._stacked(stack, source, level), family.zone)
        doubled = (
            (2 * np.arange(place.x, place.x + place.width) + 1) << level
        ) + 2 * self._pieces.left
        own = doubled * family.across // (2 * across) - self._pieces.own_x[hit]
        columns = own.clip(0, family.width - 1) >> level
        source = source._replace(x=int(columns[0]), width=int(columns[-1] - columns[0]) + 1)
        pixels = self._stacked(stack, source, level).take(columns - source.x, axis=1)
        return _Share(place, pixels, family.zone)

    def _stacked(self, stack: Stack, window: Window, level: int) -> Pixels:
        pixels = self._blend(stack[0], window, level)
        for entry in stack[1:]:
            pixels, changes = pixels.copy(), self._blend(entry, window, level)
            for stored in entry.file.frame().stored_windows():
                if part := window.overlap(Window(*(number >> level for number in stored))):
                    pixels[part.within(window)] = changes[part.within(window)]
        return pixels

    def _blend(self, entry: Entry, window: Window, level: int) -> Pixels:
        with entry.file.reading():
            raster = entry.file.raster()
            if entry.sighting is not entry.file.sighting:
                self._verify(entry)
            return raster.blend(window, level)

    def _verify(self, entry: Entry) -> None:
        """A frame that was placed by its name must be where, and what, it was taken for."""
        found, marking = sight(entry.file), self._plan.marking
        is_covered = highest((marking, found.marking)) == marking or (
            found.marking.is_plain and marking.classification
        )
        was_plain = entry.sighting.marking.is_plain
        if found[:3] != entry.sighting[:3] or not is_covered or was_plain > found.marking.is_plain:
            entry.file.folder.trusts_toc = False
            self._context.distrust_sources()
            raise SourceChangedError(
                "its place or marking is not what its name and TOC say; the mosaics have been "
                "corrected, so open them again"
            )

    def _blank(self, window: Window) -> Pixels:
        return np.zeros((window.height, window.width, self.info.shape.bands), np.uint8)


def _first_centre(edge: int, step: int) -> int:
    """The first pixel of size `step` whose centre lies at or past `edge`."""
    return -((step - 2 * edge) // (2 * step))
