"""Whole frames, reduced by eight or more, made many at a time: the stuff of every overview."""

import math
import threading
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from rpffs.errors import Error
from rpffs.formats.detect import RPF_PRODUCTS, open_frame
from rpffs.formats.rpf.thumbnail import reduce_charts
from rpffs.index.entries import Entry
from rpffs.limits import MIB
from rpffs.media.base import BytesBlob, Verified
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

Made = dict[SourceFile, Pixels | Error]


class _Order(NamedTuple):
    """The frames that one thread has undertaken to make. It holds the lock until they are made."""

    lock: Lock
    made: dict[int, Made]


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
        return (
            file.context.problems.held((file, "thumbnail", level)) if picture is None else picture
        )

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
        readers = entries[0].file.home.pace.readers
        with self._loads.turn(self._pool.size + 1 + 2 * readers // _BATCH):
            contents = spread(_read_if_true, entries, readers)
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
        """Each level stands or falls by itself, whichever others are made with it."""
        file, open_raster = (
            entry.file,
            lru_cache(lambda: entry.raster_in(BlockCache(32 * MIB), self._pool)),
        )
        for level, made in order.made.items():
            try:
                with file.attempt("thumbnail", level):
                    raster = open_raster()
                    picture = raster.blend(whole_level(raster.info.shape, level), level)
                self._keep(order, file, level, np.ascontiguousarray(picture))
            except Error as error:
                made[file] = error

    def _keep(self, order: _Order, file: SourceFile, level: int, picture: Pixels) -> None:
        order.made[level][file] = picture
        self._cache.put((file, "thumbnail", level), picture)


def _is_plain_chart(entry: Entry) -> bool:
    is_small = entry.file.stat.size <= _LARGEST_IN_A_BATCH
    return is_small and entry.record.family.product in RPF_PRODUCTS


def _read_if_true(entry: Entry) -> bytes:
    """Nothing for a frame that fails or belies its record, which `_make_one` then reports."""
    file = entry.file
    try:
        with file.home.pace.turn():
            data = Verified(file.blob).read(0, file.stat.size)
        entry.require_true(open_frame(BytesBlob(data), file.setting))
    except Error:
        return b""
    return data
