"""A mosaic's pixels, put together from its frames.

Levels up to BLEND_LEVELS come straight from the frames' own reductions, and each coarser tile
from the four below it. Either way a pixel depends on the frames alone, never on what is cached.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from rpffs.errors import FormatError, blaming
from rpffs.formats.frame import BLEND_LEVELS
from rpffs.index.caches import Caches
from rpffs.index.entries import Entry
from rpffs.index.stacks import Stack
from rpffs.limits import MIB
from rpffs.media.host.pace import LOCAL
from rpffs.mosaic.lookahead import Lookahead, Step
from rpffs.mosaic.pieces import Share
from rpffs.mosaic.plan import MosaicPlan
from rpffs.mosaic.statistics import Statistics, sample_level, sample_windows, statistics_of
from rpffs.mosaic.store import FIRST_DISK_LEVEL, TileStore
from rpffs.raster import alpha
from rpffs.raster.base import Pixels, Window
from rpffs.raster.cache import BlockCache
from rpffs.raster.tiles import TILE, assemble, tile_window, tiles_under, whole_level
from rpffs.runtime.parallel import Crew, parallel_map
from rpffs.runtime.waiting import about_to_wait, if_ready
from rpffs.sources.context import Context
from rpffs.workers.pool import WorkerPool

FIRST_THUMBNAIL_LEVEL = 3
"""From this level on, a frame is reduced as a whole, and only that thumbnail is cached."""

_WORTH_KEEPING = 16  # Frames.
_ROWS_A_STEP = 6 * TILE  # Each decode has a fixed cost, of about eight tiles.


class Drawing(NamedTuple):
    pixels: Pixels
    is_whole: bool
    """False if damage left a hole. Such a drawing is not stored on disk, so that a hole is never
    shown without being reported."""

    @property
    def nbytes(self) -> int:
        return self.pixels.nbytes


class Renderer:
    """The caches, workers and threads that the mosaics of one library share for drawing."""

    def __init__(
        self, context: Context, caches: Caches, own: tuple[BlockCache, WorkerPool] | None = None
    ) -> None:
        """`own` gives the renderer a separate block cache and pool, so that no reader
        waits for it."""
        self.context = context
        self.caches = caches
        self.cache, self.pool = own or (context.cache, context.pool)
        self.crew = Crew(self.pool.size - 1)
        """The drawing threads. More than one a core would only contend for the interpreter lock."""
        self.lookahead = Lookahead(self.pool, self.cache.capacity // 2)

    def raster(self, plan: MosaicPlan, first_kept: int = FIRST_DISK_LEVEL) -> "MosaicRaster":
        return MosaicRaster(plan, self, TileStore(plan, self.caches, first_kept))

    def viewed(self, plan: MosaicPlan) -> "MosaicRaster":
        """The raster for a mosaic that programs open as a file. In a daemon it draws
        ahead of them."""
        kind = _ViewedRaster if self.context.is_daemon else MosaicRaster
        return kind(plan, self, TileStore(plan, self.caches, FIRST_DISK_LEVEL))

    def thumbnail(self, entry: Entry, level: int, also: Sequence[int] = ()) -> Pixels:
        """The whole frame, reduced to `level`. The levels in `also` are cached from the same read,
        and damage at one of them does not fail the others."""
        file = entry.file
        open_raster = lru_cache(partial(entry.raster_in, BlockCache(32 * MIB), self.pool))

        def reduce(level: int) -> Pixels:
            with file.attempt("thumbnail", level):
                raster = open_raster()
                return raster.blend(whole_level(raster.info.shape, level), level)

        picture = self.cache.get((file, "thumbnail", level), partial(reduce, level))
        for other in also:
            with suppress(FormatError):
                self.cache.get((file, "thumbnail", other), partial(reduce, other))
        return picture


class MosaicRaster:
    def __init__(
        self,
        plan: MosaicPlan,
        renderer: Renderer,
        store: TileStore,
        wanted_levels: Sequence[int] = (),
    ) -> None:
        """A frame that is read for a thumbnail is also reduced to the coarser `wanted_levels`."""
        self._wanted_levels = wanted_levels
        self.info = plan.info
        self.store = store
        self._plan = plan
        self._pieces = plan.pieces
        self._renderer = renderer

    def read(self, window: Window, level: int = 0) -> Pixels:
        return self.drawing(window, level).pixels

    def drawing(self, window: Window, level: int) -> Drawing:
        if level < FIRST_THUMBNAIL_LEVEL:
            return self._draw(window, level)
        places = tiles_under(window)
        drawn = parallel_map(lambda at: self.tile(level, *at), places, self._renderer.crew)
        tiles = dict(zip(places, drawn, strict=True))
        pixels = assemble(window, lambda column, row: tiles[column, row].pixels)
        return Drawing(pixels, all(tile.is_whole for tile in drawn))

    def tile(self, level: int, column: int, row: int) -> Drawing:
        key = (self._plan.version, level, column, row)
        return self._renderer.cache.get(key, partial(self._make_tile, level, column, row))

    def statistics(self) -> list[Statistics]:
        """Band statistics from a few sample windows. Damaged windows are left out; damage is
        permanent, so the result is the same every time."""
        windows, bands = sample_windows(self._plan), self.info.shape.bands
        if stored := self.store.get_statistics(windows):
            return stored
        drawn = parallel_map(self._sample, windows, len(windows))
        samples = [pixels for pixels in drawn if pixels is not None]
        statistics = statistics_of(samples, bands)
        if len(samples) == len(windows):
            self.store.put_statistics(windows, statistics)
        return statistics

    def _sample(self, window: Window) -> Pixels | None:
        with suppress(FormatError):
            drawing = self._draw(window, sample_level(self._plan))
            return drawing.pixels if drawing.is_whole else None
        return None

    def _make_tile(self, level: int, column: int, row: int) -> Drawing:
        window = tile_window(column, row, *self.info.shape.levels[level])
        if (stored := self.store.get(window, level)) is not None:
            return Drawing(stored, is_whole=True)
        drawing = self._draw(window, level) if level <= BLEND_LEVELS else self._halve(window, level)
        drawing = drawing._replace(pixels=np.array(drawing.pixels))
        if drawing.is_whole:
            self.store.put(window, level, drawing.pixels)
        return drawing

    def _halve(self, window: Window, level: int) -> Drawing:
        whole = Window(*(2 * number for number in window))
        parts = [tile_window(*at, *self.info.shape.levels[level - 1]) for at in tiles_under(whole)]
        parts = [
            part for part in parts if min(part[2:]) > 0 and self._pieces.under(part, level - 1)
        ]
        # Use threads only at the finer levels, where the parts take about equally long.
        threads = self._renderer.crew if level <= BLEND_LEVELS + 2 else 1
        drawings = parallel_map(partial(self._part, level - 1), parts, threads)
        finer = self._blank(whole)
        for part, drawing in zip(parts, drawings, strict=True):
            finer[part.within(whole)] = drawing.pixels
        return Drawing(alpha.halve(finer), all(drawing.is_whole for drawing in drawings))

    def _part(self, level: int, window: Window) -> Drawing:
        """Draw one finer tile for `_halve`. In a sampled mosaic, a tile with few frames bypasses
        the block cache, which it would only crowd."""
        is_thin = self._plan.is_sample and len(self._pieces.under(window, level)) < _WORTH_KEEPING
        return (self._make_tile if is_thin else self.tile)(
            level, window.x // TILE, window.y // TILE
        )

    def _draw(self, window: Window, level: int) -> Drawing:
        shares = list(self._pieces.shares(window, level))
        threads: int | Crew = 1
        if shares and level >= FIRST_THUMBNAIL_LEVEL:
            pace = shares[0].stack[0].folder.pace
            threads = self._renderer.crew if pace == LOCAL else pace.readers
        parts = parallel_map(partial(self._draw_share, level), shares, threads)
        drawn = [(share, part.pixels) for share, part in zip(shares, parts, strict=True)]
        is_whole = all(part.is_whole for part in parts)
        if len(drawn) == 1 and drawn[0][0].place == window:
            return Drawing(drawn[0][1], is_whole)
        whole = self._blank(window)
        for share, pixels in drawn:
            alpha.lay_over(whole[share.place.within(window)], pixels)
        if len({share.zone for share, _ in drawn}) > 1:
            for share, pixels in drawn:
                if own := share.place.overlap(self._pieces.nominal_rows(share.zone, window, level)):
                    alpha.lay_over(whole[own.within(window)], pixels[own.within(share.place)])
        return Drawing(whole, is_whole)

    def _draw_share(self, level: int, share: Share) -> Drawing:
        """Draw one frame's part of a window. If the frame is damaged, it is drawn tile by tile, so
        that the hole is just its damaged tiles, whichever window is read."""
        source, is_whole = share.source, True
        try:
            pixels = self._stacked(share.stack, source, level)
        except FormatError as error:
            self._note_hole(error)
            pixels, is_whole = self._blank(source), False
            for column, row in tiles_under(source):
                if part := source.overlap(Window(column * TILE, row * TILE, TILE, TILE)):
                    with suppress(FormatError):
                        pixels[part.within(source)] = self._stacked(share.stack, part, level)
        return Drawing(pixels if share.columns is None else pixels.take(share.columns, 1), is_whole)

    def _stacked(self, stack: Stack, window: Window, level: int) -> Pixels:
        """Draw a stack from the top down, so that each frame is read only if some of it shows."""
        if len(stack) == 1:
            return self._blend(stack[0], window, level)
        pixels, is_open = self._blank(window), np.ones((window.height, window.width), bool)
        for entry in reversed(stack):
            shows = is_open if entry is stack[0] else is_open & _held(entry, window, level)
            if shows.any():
                pixels[shows] = self._blend(entry, window, level)[shows]
                is_open = is_open & ~shows
        return pixels

    def _blend(self, entry: Entry, window: Window, level: int) -> Pixels:
        # Fail even if it is readable now: the mosaic's marking does not cover it.
        if entry.failure:
            raise entry.failure.error(entry.label)
        if level >= FIRST_THUMBNAIL_LEVEL:
            also = [each for each in self._wanted_levels if each > level]
            return self._renderer.thumbnail(entry, level, also)[window.within(Window(0, 0, 0, 0))]
        with blaming(entry.label):
            return entry.raster().blend(window, level)

    def _note_hole(self, error: FormatError) -> None:
        context = self._renderer.context
        if context.options.strict:
            raise error
        hole = FormatError(f"a hole in the mosaics: {error.cause}", file=error.file)
        context.problems.error(hole, self._plan.name, "mosaic-hole")

    def _blank(self, window: Window) -> Pixels:
        return np.zeros((window.height, window.width, self.info.shape.bands), np.uint8)


class _ViewedRaster(MosaicRaster):
    def drawing(self, window: Window, level: int) -> Drawing:
        lookahead = self._renderer.lookahead
        lookahead.note(self, window, level)
        if drawing := if_ready(super().drawing, window, level):
            return drawing
        about_to_wait()
        with lookahead.waiting_for(self, window, level):
            return super().drawing(window, level)

    def steps(self, window: Window, level: int) -> list[Step]:
        """The work that draws a window ahead of time. Levels past BLEND_LEVELS are too costly to
        draw on a guess, and give no steps."""
        levels = self.info.shape.levels[: BLEND_LEVELS + 1]
        inside = window.overlap(Window(0, 0, *levels[level])) if 0 <= level < len(levels) else None
        if inside is None:
            return []
        if level >= FIRST_THUMBNAIL_LEVEL:
            tiles = {at: tile_window(*at, *levels[level]) for at in tiles_under(inside)}
            counts = {at: len(self._pieces.under(tile, level)) for at, tile in tiles.items()}
            work = partial(partial, self.tile, level)
            return [Step(tiles[at], count, work(*at)) for at, count in counts.items() if count]
        steps = []
        for share in self._pieces.shares(inside, level):
            source = share.source
            for top in range(source.y - source.y % TILE, source.y + source.height, _ROWS_A_STEP):
                band = source.overlap(Window(source.x, top, source.width, _ROWS_A_STEP))
                assert band is not None
                place = share.place._replace(
                    y=share.place.y + band.y - source.y, height=band.height
                )
                steps.append(Step(place, 1, partial(_prepare, share.stack, band, level)))
        return sorted(steps, key=lambda step: (step.place.y, step.place.x))


def _held(entry: Entry, window: Window, level: int) -> Pixels:
    """Which pixels of the window lie in the subframes that the file holds."""
    held = np.full((window.height, window.width), bool(entry.failure))
    for stored in () if entry.failure else entry.file.frame().stored_windows():
        if part := window.overlap(Window(*(number >> level for number in stored))):
            held[part.within(window)] = True
    return held


def _prepare(stack: Stack, window: Window, level: int) -> None:
    for entry in stack:
        if not entry.failure:
            with blaming(entry.label):
                entry.raster().prepare(window, level)
