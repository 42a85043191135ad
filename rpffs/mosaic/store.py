"""A mosaic's coarse tiles in the disk caches. A tile is named by the frames that lie under it."""

import hashlib
import struct
import zlib
from contextlib import suppress
from functools import cached_property
from itertools import starmap

import numpy as np

from rpffs.index.caches import Caches, Keys
from rpffs.index.disk_cache import NotKeptError
from rpffs.index.entry_files import entry_name, v1_entry_name
from rpffs.media.access import strictest_of
from rpffs.mosaic.plan import MosaicPlan
from rpffs.mosaic.statistics import Statistics, sample_level
from rpffs.raster.base import Pixels, Window
from rpffs.waiting import about_to_wait

FIRST_DISK_LEVEL = 4

_STATISTICS = struct.Struct("<dd")


class TileStore:
    def __init__(
        self, plan: MosaicPlan, caches: Caches, first_kept: int, *, must_keep: bool = False
    ) -> None:
        """With `must_keep`, a failed write raises NotKeptError. A reader does without the disk."""
        self._harmless = () if must_keep else (NotKeptError,)
        self._first_kept = first_kept
        self._plan = plan
        self._pieces = plan.pieces
        self._caches = caches

    def admits(self, window: Window, level: int) -> bool:
        hits = self._pieces.under(window, level) if level >= self._first_kept else []
        return bool(hits) and bool(self._admitted[hits].all())

    def has(self, window: Window, level: int) -> bool:
        keys = self._keys(window, level)
        payload = next(self._caches.find(keys), None)
        if payload and self._caches.writer:  # Who may read its frames may have changed.
            self._keep(window, level, payload)
        return bool(payload) or self._from_v1(window, level) is not None

    def get(self, window: Window, level: int) -> Pixels | None:
        if level < FIRST_DISK_LEVEL:
            return None
        for payload in self._caches.find(self._keys(window, level)):
            with suppress(ValueError, zlib.error):
                return _unpack(payload, self._shape(window))
        return self._from_v1(window, level)

    def put(self, window: Window, level: int, pixels: Pixels) -> None:
        if self._caches.capacity and self.admits(window, level):
            self._keep(window, level, _pack(pixels))

    def get_statistics(self, sample: list[Window]) -> list[Statistics] | None:
        about_to_wait()
        for payload in self._caches.find(self._statistics_keys(sample)):
            if len(payload) == self._plan.family.bands * _STATISTICS.size:
                statistics = list(starmap(Statistics, _STATISTICS.iter_unpack(payload)))
                if self._caches.writer:  # Who may read its frames may have changed.
                    self.put_statistics(sample, statistics)
                return statistics
        return None

    def put_statistics(self, sample: list[Window], statistics: list[Statistics]) -> None:
        level = sample_level(self._plan)
        hits = [hit for window in sample for hit in self._pieces.under(window, level)]
        if self._caches.capacity and hits and self._admitted[hits].all():
            files = [entry.file for hit in hits for entry in self._pieces.stacks[hit]]
            payload = b"".join(_STATISTICS.pack(*band) for band in statistics)
            with suppress(*self._harmless):
                keys = self._statistics_keys(sample)
                self._caches.keep(keys, payload, lambda: strictest_of(files))

    def _statistics_keys(self, sample: list[Window]) -> Keys:
        """They are kept as long as the coarsest tile."""
        frames = b"".join(self._identity(window, sample_level(self._plan)) for window in sample)
        names = [entry_name(b"statistics" + frames, len(self._plan.info.shape.overviews))]
        return Keys(names, names)

    def _keep(self, window: Window, level: int, payload: bytes | memoryview) -> None:
        stacks = [self._pieces.stacks[hit] for hit in self._pieces.under(window, level)]
        files = [entry.file for stack in stacks for entry in stack]
        with suppress(*self._harmless):
            self._caches.keep(self._keys(window, level), payload, lambda: strictest_of(files))

    def _shape(self, window: Window) -> tuple[int, int, int]:
        return window.height, window.width, self._plan.family.bands

    @cached_property
    def _admitted(self) -> Pixels:
        """For each piece, whether `cache_marked` lets it reach the disk."""
        admits, stacks = self._caches.admits, self._pieces.stacks
        verdicts = {m: admits(m) for m in {e.record.marking for stack in stacks for e in stack}}
        if len(set(verdicts.values())) == 1:
            return np.full(len(stacks), verdicts.popitem()[1])
        return np.array([all(verdicts[e.record.marking] for e in stack) for stack in stacks])

    def _place(self, window: Window, level: int) -> bytes:
        pieces, grid = self._pieces, self._plan.family
        corner = (pieces.left + (window.x << level), pieces.top + (window.y << level))
        return ascii((level, corner, window[2:], grid.across, grid.down)).encode()

    def _identity(self, window: Window, level: int) -> bytes:
        pieces, hits = self._pieces, self._pieces.under(window, level)
        frames = pieces.digests[hits].tobytes() + pieces.own_x[hits].astype("<i8").tobytes()
        return self._place(window, level) + frames

    def _keys(self, window: Window, level: int) -> Keys:
        names = [entry_name(b"tile" + self._identity(window, level), level)]
        return Keys(names, names)

    def _from_v1(self, window: Window, level: int) -> Pixels | None:
        """Format 1 named the frames by their paths, and kept the pixels as they are."""
        if not (self._caches.own.has_v1_entries and self.admits(window, level)):
            return None
        digest = hashlib.sha256(self._place(window, level))
        for hit in self._pieces.under(window, level):
            for _, file, record, _ in self._pieces.stacks[hit]:
                digest.update(ascii((file.label, file.stat[:3], record.x, record.y)).encode())
        stored = self._caches.own.get(v1_entry_name(b"tile" + digest.digest()))
        shape = self._shape(window)
        if stored is None or len(stored) != np.prod(shape):
            return None
        return np.frombuffer(stored, np.uint8).reshape(shape)


def _pack(pixels: Pixels) -> bytes:
    """Band by band, as differences from green and from the row above, which deflate to half."""
    bands = np.moveaxis(pixels, 2, 0).copy()
    if len(bands) == 4:
        bands[0:3:2] -= bands[1]
    bands[:, 1:] -= bands[:, :-1].copy()
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return packer.compress(bands.data) + packer.flush()


def _unpack(payload: memoryview, shape: tuple[int, int, int]) -> Pixels:
    height, width, count = shape
    data = zlib.decompressobj().decompress(payload, height * width * count)
    differences = np.frombuffer(data, np.uint8).reshape(count, height, width)
    bands = differences.cumsum(axis=1, dtype=np.uint8)
    if count == 4:
        bands[0:3:2] += bands[1]
    return np.stack(list(bands), axis=2)
