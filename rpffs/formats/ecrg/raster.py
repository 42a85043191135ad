"""An ECRG frame's pixels, decoded in the unit that suits the reader.

A window decodes to exactly the pixels of the whole frame, so the unit never changes the bytes.
Tile by tile would cost several times one whole decode; a whole decode for one glance, the same.
A tile is damaged only if it fails by itself, so the unit does not change what is refused either.
"""

from collections.abc import Callable, Hashable
from contextlib import ExitStack
from functools import partial

from rpffs.errors import FormatError
from rpffs.formats.decoder import Codestream, Job, Tiles
from rpffs.formats.frame import Decoding
from rpffs.raster.base import Pixels, RasterInfo, Window
from rpffs.raster.tiles import (
    TILE,
    around,
    assemble,
    halved_tile,
    tile_window,
    tiles_under,
    whole_level,
)
from rpffs.runtime.turns import turn

_GLANCE_TILES = 8
"""Until this many tiles are cached, only the tiles asked for are decoded.

That saves a small window two fifths of its time.
"""
_STREAMING_TILES = 4
"""After this many tiles in a row, the reader is assumed to want the whole frame.

Not waiting for more saves such a reader a tenth of its time.
"""
_SMALL_UNIT_TILES = 9
"""A worker keeps its codec after a unit of up to this many tiles, making the next 25% cheaper."""
_MOST_TILES_WHOLE, _MOST_TILES_IN_PART = 121, 45
_LARGEST_UNIT_BYTES = 24 << 20


class EcrgRaster:
    def __init__(
        self,
        info: RasterInfo,
        load: Callable[[int], Codestream],
        add_alpha: Callable[[Pixels, Window, int], Pixels],
        decoding: Decoding,
        key: Hashable,
    ) -> None:
        """`load` gives a codestream that serves the level asked for."""
        self.info = info
        self._load = load
        self._add_alpha = add_alpha
        self._cache = decoding.cache
        self._decoder = decoding.decoder
        self._attempt = decoding.attempt
        self._key = key

    def prepare(self, window: Window | None = None, level: int = 0) -> None:
        if level == 0 or level <= self._codestream(level).levels:
            self._ensure(window or self._rows_from(0, 0), level)

    def read(self, window: Window, level: int = 0) -> Pixels:
        return assemble(window, partial(self._tile, window, level, {}))

    def blend(self, window: Window, level: int) -> Pixels:
        if level == 0 or level <= self._codestream(level).levels:
            return self._add_alpha(self.read(window, level), window, level)
        return assemble(window, partial(self._halved_tile, level))

    def _halved_tile(self, level: int, column: int, row: int) -> Pixels:
        """A tile of a level that the codestream lacks, made by halving the level before it."""
        make = partial(halved_tile, self.blend, self.info.shape, level, column, row)
        return self._cache.get((self._key, "halved", level, column, row), make)

    def _tile(self, wanted: Window, level: int, fresh: Tiles, column: int, row: int) -> Pixels:
        """One tile, from the cache or by decoding a unit around it.

        `fresh` holds the tiles that this read last decoded, which a small cache may have dropped.
        """
        key = (self._key, level, column, row)
        tile: Pixels | None = fresh.get((column, row))
        if tile is None:
            tile = self._cache.peek(key)
        if tile is None:
            with turn(self._cache, key):  # It may be in another thread's decode.
                tile = self._cache.peek(key)
        while tile is None:
            fresh.clear()
            try:
                fresh.update(self._ensure(self._unit(wanted, level, column, row), level))
            except FormatError:  # The damage may lie elsewhere in the unit.
                alone = tile_window(column, row, *whole_level(self.info.shape, level)[2:])
                fresh.update(self._ensure(alone, level))
            tile = fresh[column, row] if (column, row) in fresh else self._cache.peek(key)
        return tile

    def _ensure(self, unit: Window, level: int) -> Tiles:
        """Decode and return the uncached tiles of `unit`.

        Other threads may decode other parts of the frame meanwhile.
        """
        with ExitStack() as turns:
            for column, row in tiles_under(unit) if unit.height else ():
                turns.enter_context(turn(self._cache, (self._key, level, column, row)))
            missing = self._missing(unit, level)
            tiles: Tiles = {}
            for band in _bands(missing, whole_level(self.info.shape, level)) if missing else ():
                tiles |= self._decode(band, level)
            return tiles

    def _unit(self, wanted: Window, level: int, column: int, row: int) -> Window:
        """The window to decode in order to get one tile.

        For a reader that wants only a few tiles, it is the rest of `wanted`. Otherwise it is the
        rest of the frame, as far as the cache can hold it.
        """
        whole = whole_level(self.info.shape, level)
        cached = {at for at in tiles_under(whole) if (self._key, level, *at) in self._cache}
        is_streaming = all((column - 1 - back, row) in cached for back in range(_STREAMING_TILES))
        is_glance = len(cached) < _GLANCE_TILES and wanted.width < whole.width and not is_streaming
        tile = tile_window(column, row, whole.width, whole.height)
        unit = self._rows_from(row, level)
        if is_glance or unit.height == 0:
            unit = around(tile, tile_window(*tiles_under(wanted)[-1], whole.width, whole.height))
        return around(tile, self._missing(unit, level) or tile)

    def _rows_from(self, row: int, level: int) -> Window:
        """The rows of tiles from `row` down, as many as the cache can keep until they are read."""
        whole = whole_level(self.info.shape, level)
        budget = min(self._cache.capacity // 3, _LARGEST_UNIT_BYTES)
        rows = budget // (whole.width * TILE * self.info.shape.bands)
        return Window(0, row * TILE, whole.width, min(rows * TILE, whole.height - row * TILE))

    def _missing(self, unit: Window, level: int) -> Window | None:
        """The box around those tiles of `unit` that are not cached."""
        if unit.height == 0:
            return None
        _, _, width, height = whole_level(self.info.shape, level)
        missing = [
            tile_window(column, row, width, height)
            for column, row in tiles_under(unit)
            if (self._key, level, column, row) not in self._cache
        ]
        return around(*missing) if missing else None

    def _decode(self, unit: Window, level: int) -> Tiles:
        is_small = unit.width * unit.height <= _SMALL_UNIT_TILES * TILE * TILE
        job = Job((self._key, level), self._codestream(level), unit, level, is_small)
        # Once one unit of several tiles has failed, none is tried at that level.
        with self._attempt("pixels", level, unit if len(tiles_under(unit)) == 1 else None):
            tiles = self._decoder.decode(job)
        for (column, row), tile in tiles.items():
            self._cache.put((self._key, level, column, row), tile)
        return tiles

    def _codestream(self, level: int) -> Codestream:
        with self._attempt("codestream", level):
            return self._cache.get((self._key, "codestream", level), partial(self._load, level))


def _bands(unit: Window, whole: Window) -> list[Window]:
    """Split `unit` into strips that each keep a worker below 150 MB.

    OpenJPEG needs three times as much memory per pixel for part of a frame as for all of it.
    """
    if unit == whole and len(tiles_under(whole)) <= _MOST_TILES_WHOLE:
        return [unit]
    rows = max(1, _MOST_TILES_IN_PART // -(-unit.width // TILE)) * TILE
    bottom = unit.y + unit.height
    return [unit._replace(y=y, height=min(rows, bottom - y)) for y in range(unit.y, bottom, rows)]
