"""The stored names of a folder."""

from dataclasses import dataclass
from functools import cached_property

from rpffs.formats.toc import match_key
from rpffs.media.archives.parts import PartSet, part_sets
from rpffs.sources.kinds import is_toc_name
from rpffs.sources.volumes import COLOR_EXTENSION


@dataclass(frozen=True, eq=False)
class Contents:
    """A folder's sorted names. The same object is kept for as long as they do not change."""

    folders: list[str]
    files: list[str]

    @cached_property
    def tocs(self) -> list[str]:
        return list(filter(is_toc_name, self.files))

    @cached_property
    def color_files(self) -> list[str]:
        likely = (name for name in self.files if COLOR_EXTENSION in name.upper())
        return [name for name in likely if match_key(name).endswith(COLOR_EXTENSION)]

    @cached_property
    def part_sets(self) -> dict[str, PartSet]:
        return part_sets(self.files)

    @cached_property
    def files_by_series(self) -> dict[str, list[str]]:
        """The files with a three-character extension, by its first two: a frame's series code."""
        by_series: dict[str, list[str]] = {}
        for key, name in self.file_by_key.items():
            if key[-4:-3] == ".":
                by_series.setdefault(key[-3:-1], []).append(name)
        return by_series

    @cached_property
    def file_by_key(self) -> dict[str, str]:
        return {match_key(name): name for name in reversed(self.files)}

    @cached_property
    def folders_by_key(self) -> dict[str, list[str]]:
        by_key: dict[str, list[str]] = {}
        for name in self.folders:
            by_key.setdefault(match_key(name), []).append(name)
        return by_key
