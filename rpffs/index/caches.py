"""The disk caches of one library, and which frames may reach them."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from rpffs.formats.marking import Marking
from rpffs.index.disk_cache import DiskCache
from rpffs.index.editions import Snapshot
from rpffs.index.shared_cache import SharedCache, SharedCacheWriter
from rpffs.media.access import Access
from rpffs.options import Options
from rpffs.problems import Problems


class Keys(NamedTuple):
    """The names of one thing in each cache."""

    private: Sequence[str]
    shared: Sequence[str]


class Caches:
    def __init__(
        self,
        options: Options,
        real_sources: Sequence[str],
        problems: Problems,
        into: str | None = None,
    ) -> None:
        """With `into`, that shared cache is read and written, and no other."""
        size = 0 if into else options.disk_cache_size
        self.own = DiskCache(options.cache_dir, size, problems, real_sources)
        self.writer = SharedCacheWriter(into, problems, real_sources) if into else None
        shared = SharedCache(options.shared_cache, problems) if options.shared_cache else None
        self._shared = self.writer or shared
        self._marked = options.cache_marked

    @property
    def capacity(self) -> float:
        """Of the cache that is written."""
        return math.inf if self.writer else self.own.capacity

    def admits(self, marking: Marking) -> bool:
        if self._marked == "none":
            return marking.is_plain
        return self._marked == "all" or (marking.classification == "U" and marking.is_confirmed)

    def kept_out(self, snapshot: Snapshot | None) -> int:
        """How many frames `cache_marked` keeps off the disk."""
        markings = snapshot.markings if snapshot and self.capacity else {}
        return sum(count for marking, count in markings.items() if not self.admits(marking))

    def find(self, keys: Keys) -> Iterator[memoryview]:
        """Each is read only when it is asked for."""
        yield from filter(None, map(self.own.get, keys.private))
        if self._shared:
            yield from filter(None, map(self._shared.get, keys.shared))

    def keep(self, keys: Keys, payload: bytes | memoryview, access: Callable[[], Access]) -> None:
        """`access` tells who may read the frames that it was made from."""
        for name in keys.private:
            self.own.put(name, payload)
        if self.writer:
            for name in keys.shared:
                self.writer.put(name, payload, access())
