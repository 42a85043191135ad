"""Whole frames, reduced by eight or more, made many at a time: the stuff of every overview."""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rpffs.errors import Error, FormatError
from rpffs.formats.decoder import DecoderHungError
from rpffs.formats.detect import RPF_PRODUCTS
from rpffs.formats.frame import Decoding
from rpffs.formats.rpf.thumbnail import reduce_charts
from rpffs.index.entries import Entry
from rpffs.limits import MIB
from rpffs.media.base import Verified
from rpffs.mosaic.loads import Loads
from rpffs.parallel import in_batches, spread
from rpffs.raster.alpha import reduced
from rpffs.raster.base import Pixels
from rpffs.raster.cache import BlockCache
from rpffs.raster.tiles import whole_level
from rpffs.sources.files import SourceFile
from rpffs.waiting import Lock, about_to_wait
from rpffs.workers.pool import WorkerPool

FIRST_LEVEL = 3

_BATCH = 8
_LARGEST_IN_A_BATCH = MIB
_CHARTS_WORTH_WORKERS = 60
_REMEMBERED_SECONDS = 30

Made = dict[SourceFile, Pixels | Error]


class _Order(NamedTuple):
    """The frames that one thread has undertaken to make. It holds the lock until they are made."""

    lock: Lock
    made: dict[int, Made]


class _Failure(NamedTuple):
    """The kernel asks again after an error, page by page, and a hung decoder takes long."""

    error: Error
    until: float
    nbytes: int = 1024


class Thumbnails:
    def __init__(self, cache: BlockCache, pool: WorkerPool) -> None:
        self._cache = cache
        self._pool = pool
        self._orders: dict[tuple[SourceFile, int], _Order] = {}
        self._ordering = threading.Lock()
        self._charts_made = 0
        self._loads = Loads()

    def get(self, entries: Sequence[Entry], level: int, also: Sequence[int] = ()) -> Made:
        """Each frame's picture, or why it has none. The levels `also` come from the same read."""
        about_to_wait()
        found: Made = {}
        mine, theirs = [], []
        order = _Order(Lock(), {each: {} for each in (level, *also)})
        with order.lock:
            with self._ordering:
                for entry in entries:
                    if (known := self._known(entry.file, level)) is not None:
                        found[entry.file] = known
                    elif other := self._orders.get((entry.file, level)):
                        theirs.append((entry, other))
                    else:
                        self._orders[entry.file, level] = order
                        mine.append(entry)
            try:
                self._make(mine, order)
            finally:
                for entry in mine:
                    del self._orders[entry.file, level]
        for entry, other in theirs:
            with other.lock:
                made = other.made[level]
            if entry.file not in made:  # That thread failed before it came to this frame.
                made = self.get([entry], level)
            found[entry.file] = made[entry.file]
        return found | order.made[level]

    def _known(self, file: SourceFile, level: int) -> Pixels | Error | None:
        picture: Pixels | None = self._cache.peek((file, "thumbnail", level))
        if picture is not None:
            return picture
        failure: _Failure | None = self._cache.peek((file, "no thumbnail", level))
        return failure.error if failure and time.monotonic() < failure.until else None

    def _make(self, entries: list[Entry], order: _Order) -> None:
        if not entries:
            return
        pace = entries[0].file.home.pace
        threads = 1 if pace.drive else max(pace.readers, self._pool.size + 1)
        charts = [entry for entry in entries if _is_plain_chart(entry)]
        self._charts_made += len(charts)
        batches = in_batches(charts, _BATCH)
        spread(partial(self._make_charts, order), batches, min(threads, 2 + pace.readers // _BATCH))
        made = next(iter(order.made.values()))
        rest = [entry for entry in entries if entry.file not in made]
        spread(partial(self._make_one, order), rest, threads)

    def _make_charts(self, order: _Order, entries: Sequence[Entry]) -> None:
        """A worker gets the files whole. What it cannot make is left for `_make_one`."""
        run = self._pool.runner(may_start=self._charts_made >= _CHARTS_WORTH_WORKERS)
        files = [entry.file for entry in entries]
        readers = files[0].home.pace.readers
        with self._loads.turn(self._pool.size + 1 + 2 * readers // _BATCH):
            contents = spread(_read_whole, files, readers)
            with self._loads.at_worker():
                reply = iter(run(reduce_charts, contents, list(order.made)))
            del contents
        for _, file, record, _ in entries:
            family = record.family
            for level in order.made:
                shape = (reduced(family.height, level), reduced(family.width, level), family.bands)
                if len(data := next(reply)) == math.prod(shape):
                    self._keep(order, file, level, np.frombuffer(data, np.uint8).reshape(shape))

    def _make_one(self, order: _Order, entry: Entry) -> None:
        file = entry.file
        try:
            for level, picture in zip(order.made, self._reduce(entry, order), strict=True):
                self._keep(order, file, level, picture)
        except Error as error:
            error.file = error.file or file.label
            for level, made in order.made.items():
                made.setdefault(file, error)
                if made[file] is error and isinstance(error, FormatError | DecoderHungError):
                    failure = _Failure(error, time.monotonic() + _REMEMBERED_SECONDS)
                    self._cache.put((file, "no thumbnail", level), failure)

    def _reduce(self, entry: Entry, order: _Order) -> Iterator[Pixels]:
        """With a cache of its own: what a passing view decodes would only crowd the shared one."""
        with entry.file.home.pace.turn():
            frame = entry.file.read_frame()
        entry.require_true(frame.header)
        raster = frame.raster(Decoding(BlockCache(32 * MIB), self._pool), entry.file)
        for level in order.made:
            yield np.ascontiguousarray(raster.blend(whole_level(frame.header.shape, level), level))

    def _keep(self, order: _Order, file: SourceFile, level: int, picture: Pixels) -> None:
        order.made[level][file] = picture
        self._cache.put((file, "thumbnail", level), picture)


def _is_plain_chart(entry: Entry) -> bool:
    is_small = entry.file.stat.size <= _LARGEST_IN_A_BATCH
    return is_small and entry.record.family.product in RPF_PRODUCTS


def _read_whole(file: SourceFile) -> bytes:
    try:
        with file.home.pace.turn():
            return Verified(file.blob).read(0, file.stat.size)
    except Error:
        return b""
