"""One version of a container that is kept as several files."""

import zlib
from dataclasses import dataclass, field
from functools import reduce

from rpffs.media.access import strictest
from rpffs.media.archives.parts import PartSet
from rpffs.media.base import Blob, Directory, Stat


@dataclass(frozen=True)
class Parts:
    set: PartSet
    stats: tuple[Stat, ...]
    """The stat of each part. It is empty unless this file is the set's leader."""
    directory: Directory = field(compare=False)

    @staticmethod
    def of(name: str, found: PartSet, directory: Directory) -> "Parts":
        names = found.names if name == found.leader else ()
        return Parts(found, tuple(map(directory.stat_file, names)), directory)

    @property
    def blob(self) -> Blob:
        return self.set.join(list(map(self.directory.open, self.set.names, self.stats)))

    @property
    def stat(self) -> Stat:
        """One Stat for the whole set, which changes whenever any part's does."""
        sizes, mtimes, changes, accesses = zip(*self.stats, strict=True)
        version = zlib.crc32(ascii((sizes, mtimes, changes)).encode())
        return Stat(sum(sizes), max(mtimes), max(changes) ^ version, reduce(strictest, accesses))

    def is_current(self) -> bool:
        pairs = zip(self.set.names, self.stats, strict=False)
        return all(self.directory.stat_file(name) == stat for name, stat in pairs)
