"""A mosaic's coarse tiles in the disk caches. A tile is named by the frames that lie under it."""

import hashlib
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import starmap

import numpy as np

from rpffs.index.caches import Caches, Keys
from rpffs.index.disk_cache import NotKeptError
from rpffs.index.entries import Entry
from rpffs.index.entry_files import Key, v1_entry_name
from rpffs.mosaic.atlas_plan import AtlasPlan
from rpffs.mosaic.plan import MosaicPlan
from rpffs.mosaic.statistics import Statistics, sample_level, sample_windows
from rpffs.raster.base import Integers, Pixels, Window
from rpffs.raster.boxes import boxes_at
from rpffs.raster.tiles import TILE, tile_window, tiles_under
from rpffs.runtime.waiting import about_to_wait

FIRST_DISK_LEVEL = 4
NO_LEVEL = 64
"""Pass this as `first_kept` to keep no level on disk."""

_STATISTICS = struct.Struct("<dd")


class TileStore:
    def __init__(
        self, plan: MosaicPlan, caches: Caches, first_kept: int, *, must_keep: bool = False
    ) -> None:
        """Levels from `first_kept` on are stored. A failed write is ignored, since a reader can do
        without the disk; with `must_keep` it raises NotKeptError."""
        self._harmless = () if must_keep else (NotKeptError,)
        self._first_kept = first_kept
        self._plan = plan
        self._pieces = plan.pieces
        self._caches = caches

    def admits(self, window: Window, level: int) -> bool:
        return level >= self._first_kept and self._are_admitted(self._pieces.under(window, level))

    def has(self, window: Window, level: int) -> bool:
        key, hits = self._key(window, level), self._pieces.under(window, level)
        payload = next(self._find(key, hits), None)
        if payload and self._caches.writer:  # Rewrite it: who may read its frames may have changed.
            self._keep(key, hits, payload)
        return bool(payload) or self._from_v1(window, level) is not None

    def get(self, window: Window, level: int) -> Pixels | None:
        if level < FIRST_DISK_LEVEL:
            return None
        for payload in self._find(self._key(window, level), self._pieces.under(window, level)):
            with suppress(ValueError, zlib.error):
                return unpack_tile(payload, self._shape(window))
        return self._from_v1(window, level)

    def put(self, window: Window, level: int, pixels: Pixels) -> None:
        if self._caches.capacity and self.admits(window, level):
            self._keep(
                self._key(window, level), self._pieces.under(window, level), pack_tile(pixels)
            )

    def get_statistics(self, sample: list[Window]) -> list[Statistics] | None:
        about_to_wait()
        for payload in self._find(self._statistics_key(sample), self._sampled(sample)):
            if len(payload) == self._plan.family.bands * _STATISTICS.size:
                statistics = list(starmap(Statistics, _STATISTICS.iter_unpack(payload)))
                if self._caches.writer:  # Rewrite them: who may read the frames may have changed.
                    self.put_statistics(sample, statistics)
                return statistics
        return None

    def put_statistics(self, sample: list[Window], statistics: list[Statistics]) -> None:
        hits = self._sampled(sample)
        if self._caches.capacity and self._are_admitted(hits):
            payload = b"".join(_STATISTICS.pack(*band) for band in statistics)
            self._keep(self._statistics_key(sample), hits, payload)

    def old_names(self, labels: set[str]) -> Iterator[str]:
        """The names that formats 1 and 2 gave to whatever is made from any of these frames."""
        plan = self._plan
        chosen = np.array([any(e.label in labels for e in stack) for stack in self._pieces.stacks])
        for level in range(FIRST_DISK_LEVEL, len(plan.info.shape.levels)):
            for window in tiles_over(plan, level, boxes_at(plan.edges()[chosen], level)):
                yield self._key(window, level).v2_name
                if self._caches.own.has_v1_entries:
                    yield self._v1_name(window, level)
        if chosen[self._sampled(sample := sample_windows(plan))].any():
            yield self._statistics_key(sample).v2_name

    def _find(self, key: Key, hits: list[int]) -> Iterator[memoryview]:
        """Yield the payloads stored under `key`. The private cache is skipped if `cache_marked`
        forbids any of the pieces in `hits`, even before a purge has removed the entry."""
        return self._caches.find(Keys([key] if self._are_admitted(hits) else [], [key]))

    def _keep(self, key: Key, hits: list[int], payload: bytes | memoryview) -> None:
        with suppress(*self._harmless):
            self._caches.keep(Keys([key], [key]), payload, self._frames(hits))

    def _frames(self, hits: list[int]) -> list[Entry]:
        return [entry for hit in hits for entry in self._pieces.stacks[hit]]

    def _sampled(self, sample: list[Window]) -> list[int]:
        level = sample_level(self._plan)
        return [hit for window in sample for hit in self._pieces.under(window, level)]

    def _statistics_key(self, sample: list[Window]) -> Key:
        """The key of the statistics. It has the coarsest level's rank, so they are kept as long."""
        frames = b"".join(self._identity(window, sample_level(self._plan)) for window in sample)
        return Key.of(b"statistics" + frames, len(self._plan.info.shape.overviews))

    def _shape(self, window: Window) -> tuple[int, int, int]:
        return window.height, window.width, self._plan.family.bands

    def _are_admitted(self, hits: list[int]) -> bool:
        return bool(hits) and bool(self._admitted[hits].all())

    @cached_property
    def _admitted(self) -> Pixels:
        """For each piece, whether `cache_marked` lets it reach the disk."""
        return self._pieces.stacks.are_all(self._caches.admits)

    def _place(self, window: Window, level: int) -> bytes:
        pieces, grid = self._pieces, self._plan.family
        corner = (pieces.left + (window.x << level), pieces.top + (window.y << level))
        return ascii((level, corner, window[2:], grid.across, grid.down)).encode()

    def _identity(self, window: Window, level: int) -> bytes:
        pieces, hits = self._pieces, self._pieces.under(window, level)
        frames = pieces.digests[hits].tobytes() + pieces.own_x[hits].astype("<i8").tobytes()
        return self._place(window, level) + frames

    def _key(self, window: Window, level: int) -> Key:
        return Key.of(b"tile" + self._identity(window, level), level)

    def _v1_name(self, window: Window, level: int) -> str:
        """The tile's name in cache format 1, which identified frames by their paths."""
        digest = hashlib.sha256(self._place(window, level))
        for entry in self._frames(self._pieces.under(window, level)):
            facts = (entry.label, entry.version[:3], entry.record.x, entry.record.y)
            digest.update(ascii(facts).encode())
        return v1_entry_name(b"tile" + digest.digest())

    def _from_v1(self, window: Window, level: int) -> Pixels | None:
        """Read the tile from a format 1 entry, which holds uncompressed pixels."""
        if not (self._caches.own.has_v1_entries and self.admits(window, level)):
            return None
        stored = self._caches.own.get(self._v1_name(window, level))
        shape = self._shape(window)
        if stored is None or len(stored) != np.prod(shape):
            return None
        return np.frombuffer(stored, np.uint8).reshape(shape)


def tiles_over(plan: MosaicPlan | AtlasPlan, level: int, boxes: Integers) -> list[Window]:
    """The tiles that touch any of `boxes`, which are in the pixels of that level."""
    near = boxes[:, :2] // TILE * TILE
    far = (boxes[:, :2] + boxes[:, 2:] - 1) // TILE * TILE + 1
    spans = set(map(tuple, np.hstack([near, far - near]).tolist()))
    places = {at for span in spans for at in tiles_under(Window(*span))}
    return [tile_window(*at, *plan.info.shape.levels[level]) for at in places]


def pack_tile(pixels: Pixels) -> bytes:
    """Compress a tile for the disk cache. The bands are stored one after another, as differences
    from green and from the row above, which deflate to half."""
    bands = np.moveaxis(pixels, 2, 0).copy()
    if len(bands) == 4:
        bands[0:3:2] -= bands[1]
    bands[:, 1:] -= bands[:, :-1].copy()
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return packer.compress(bands.data) + packer.flush()


def unpack_tile(payload: memoryview, shape: tuple[int, int, int]) -> Pixels:
    height, width, count = shape
    data = zlib.decompressobj().decompress(payload, height * width * count)
    differences = np.frombuffer(data, np.uint8).reshape(count, height, width)
    bands = differences.cumsum(axis=1, dtype=np.uint8)
    if count == 4:
        bands[0:3:2] += bands[1]
    return np.stack(list(bands), axis=2)
