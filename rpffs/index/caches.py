"""The private and shared disk caches of one library, and which frames may be written to them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rpffs.common.digests import digest64
from rpffs.formats.marking import Marking, highest
from rpffs.index.disk_cache import DiskCache
from rpffs.index.editions import Snapshot
from rpffs.index.entries import Entry
from rpffs.index.entry_files import Key
from rpffs.index.labels import Label, after_label
from rpffs.index.shared_cache import SharedCache, SharedCacheWriter
from rpffs.media.access import strictest_of
from rpffs.options import Options
from rpffs.runtime.problems import Problems

_SETTINGS = ("none", "unclassified", "all")
"""The values of `cache_marked`. A cache entry's clearance is an index into this tuple."""


class Keys(NamedTuple):
    """The keys under which one item is stored in the private cache and in the shared cache."""

    private: Sequence[Key]
    shared: Sequence[Key]


def markings_of(frames: Iterable[Entry]) -> set[Marking]:
    return {frame.record.marking for frame in frames}


def tags_of(frames: Iterable[Entry]) -> Iterator[int]:
    """Yield two tags for each frame, by which a purge finds its cache entries: a hash of its path,
    which survives a change of marking, and its digest, which survives a move."""
    for frame in frames:
        yield digest64(frame.label)
        yield frame.record.digest


class Caches:
    def __init__(
        self,
        options: Options,
        real_sources: Sequence[str],
        problems: Problems,
        into: str | None = None,
    ) -> None:
        """If `into` names a shared cache to fill, only that cache is read and written."""
        size = 0 if into else options.disk_cache_size
        self.own = DiskCache(options.cache_dir, size, problems, real_sources)
        self.writer = SharedCacheWriter(into, problems, real_sources) if into else None
        shared = SharedCache(options.shared_cache, problems) if options.shared_cache else None
        self._shared = self.writer or shared
        self._marked = options.cache_marked
        self.clearance = _SETTINGS.index(self._marked)
        self.barred: frozenset[int] = frozenset()
        """The tags of frames that `cache_marked` forbids. No private entry with one is written."""

    @property
    def capacity(self) -> float:
        """The size limit in bytes of the cache that is written. A shared cache has no limit."""
        return math.inf if self.writer else self.own.capacity

    def admits(self, marking: Marking, setting: str | None = None) -> bool:
        """Whether a frame with this marking may be cached on disk under `setting`, which defaults
        to the option `cache_marked`."""
        setting = setting or self._marked
        if setting == "none":
            return marking.is_plain
        return setting == "all" or (marking.classification == "U" and marking.is_confirmed)

    def kept_out(self, snapshot: Snapshot | None) -> int:
        """How many frames `cache_marked` keeps off the disk."""
        markings = snapshot.markings if snapshot and self.capacity else {}
        return sum(count for marking, count in markings.items() if not self.admits(marking))

    def find(self, keys: Keys) -> Iterator[memoryview]:
        """Yield each payload stored under these keys, private cache first, reading them lazily."""
        places = [(self.own.get, keys.private, self.clearance + 1)]
        if self._shared:
            places.append((self._shared.get, keys.shared, len(_SETTINGS)))
        for get, some, clearances in places:
            for key in some:
                contents = filter(None, map(get, map(key.name, range(clearances))))
                yield from filter(None, map(after_label, contents))
                if payload := get(key.v2_name):
                    yield payload

    def keep(self, keys: Keys, payload: bytes | memoryview, frames: Sequence[Entry]) -> None:
        """Store a payload that was made from `frames`.

        Raises NotKeptError if the write to the private cache fails.
        """
        markings = markings_of(frames)
        clearance = next(
            number
            for number, setting in enumerate(_SETTINGS)
            if all(self.admits(marking, setting) for marking in markings)
        )
        if self.writer:  # No mount purges a shared cache, so its labels name no frames.
            content = Label(highest(markings)).packed() + payload
            access = strictest_of(frames)
            for key in keys.shared:
                self.writer.put(key.name(clearance), content, access)
        elif self.own.capacity:
            volumes = sorted({frame.folder.medium for frame in frames})
            label = Label(highest(markings), volumes, list(tags_of(frames)))
            self._keep_private([key.name(clearance) for key in keys.private], label, payload)

    def forget(self, keys: Sequence[Key]) -> None:
        if self.own.capacity:
            self.own.remove(key.name(each) for key in keys for each in range(len(_SETTINGS)))

    def _keep_private(self, names: list[str], label: Label, payload: bytes | memoryview) -> None:
        """Write an entry under each name, unless one of its frames is barred. The check is needed
        because a file opened before its marking was raised still draws under the old marking."""
        if not self.barred.isdisjoint(label.tags):
            return
        content = label.packed() + payload
        for name in names:
            self.own.put(name, content)
            if not self.barred.isdisjoint(label.tags):  # A purge may have run during the write.
                self.own.remove([name])
