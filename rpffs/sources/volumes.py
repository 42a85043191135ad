"""What the rest of a volume says about the files of one folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rpffs.formats.marking import Marking, highest
from rpffs.formats.toc import FolderPath, Listed, Toc, by_key
from rpffs.formats.toc_remains import TocRemains
from rpffs.media.base import Blob, Directory, Stat
from rpffs.sources.kinds import KIND_BY_NAME
from rpffs.sources.lasting import LastingBlob

COLOR_FOLDER = "LOOKUP"
COLOR_EXTENSION = ".LUT"


@dataclass(frozen=True)
class ColorFile:
    """One version of an external colour table."""

    key: str
    stat: Stat
    name: str = field(compare=False)
    directory: Directory = field(compare=False)

    @property
    def lasting_blob(self) -> Blob:
        def successor() -> Blob | None:
            now = self.directory.stat_file(self.name)
            return self.directory.open(self.name, now) if now[:2] == self.stat[:2] else None

        return LastingBlob(self.directory.open(self.name, self.stat), successor)


class Volume(NamedTuple):
    """What holds for every frame of a folder, listed or not."""

    marking: Marking | None = None
    color_files: tuple[ColorFile, ...] = ()
    """The external colour tables in and above the folder, nearest first."""


class Surroundings(NamedTuple):
    tocs: Sequence[Toc | TocRemains] = ()
    listed: Mapping[str, Listed] = {}
    """The frames that those TOCs expect in the folder, by `match_key`."""
    volume: Volume = Volume()

    def updated(
        self,
        tocs: Sequence[tuple[Toc | TocRemains, FolderPath]],
        color_files: tuple[ColorFile, ...],
    ) -> "Surroundings":
        """The surroundings that these TOCs and colour tables give, or `self` if they are the same.

        `tocs` come nearest first, each with the path from it down to the folder.
        """
        found = [toc for toc, _ in tocs]
        if found == self.tocs and color_files == self.volume.color_files:
            return self
        listed = by_key(item for toc, path in tocs[::-1] for item in toc.listed_in(path).items())
        for key in KIND_BY_NAME:
            listed.pop(key, None)
        markings = [toc.volume_marking for toc in found if toc.volume_marking]
        return Surroundings(
            found, listed, Volume(highest(markings) if markings else None, color_files)
        )

    def with_target(self, theirs: "Surroundings", key: str, their_key: str) -> "Surroundings":
        """The surroundings of the link `key`, merged with `theirs`, those of its target."""
        listings = filter(None, (theirs.listed.get(their_key), self.listed.get(key)))
        markings = [each.volume.marking for each in (self, theirs) if each.volume.marking]
        volume = self.volume._replace(marking=highest(markings) if markings else None)
        return Surroundings((), by_key((key, listed) for listed in listings), volume)
