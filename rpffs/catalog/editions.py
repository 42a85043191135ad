"""Which edition of each frame is current."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

from rpffs.catalog.context import Context
from rpffs.catalog.files import SourceFile
from rpffs.catalog.sightings import Family, Sighting, sight_or_presume
from rpffs.errors import FormatError
from rpffs.problems import Notice

OFF_GRID = Notice(
    "off-grid", "it lies on no ARC grid, so no mosaic holds it; open it by itself", "warning"
)


class Entry(NamedTuple):
    file: SourceFile
    sighting: Sighting

    @property
    def name(self) -> str:
        return self.sighting.original_name or self.file.key


Stack = tuple[Entry, ...]
"""What makes one place's current picture: a full edition, then the patches laid over it."""


class Catalog:
    def __init__(self, entries: list[Entry], context: Context) -> None:
        self.entries = entries
        self.stacks: dict[Family, list[Stack]] = {}
        by_family: dict[Family, list[Entry]] = defaultdict(list)
        for family, run in groupby(entries, key=lambda entry: entry.sighting.family):
            by_family[family] += run
        for family, members in by_family.items():
            if family.across:
                self.stacks[family] = _current_stacks(members)
            else:
                for entry in members:
                    context.problems.notice(entry.file.label, OFF_GRID)

    @cached_property
    def _current(self) -> set[SourceFile]:
        return {
            entry.file for stacks in self.stacks.values() for stack in stacks for entry in stack
        }

    def is_current(self, entry: Entry) -> bool:
        return not entry.sighting.family.across or entry.file in self._current


def _current_stacks(entries: Sequence[Entry]) -> list[Stack]:
    places: dict[tuple[int, int], Stack] = {}
    for entry in entries:
        place = entry.sighting[1:3]
        places[place] = (*places[place], entry) if place in places else (entry,)
    return [stack if len(stack) == 1 else _choose(stack) for stack in places.values()]


def _choose(rivals: Stack) -> Stack:
    """Of equal editions the first that can be read wins. Only a header tells a patch."""
    editions: dict[tuple[int, bool], Entry] = {}
    for file, sighting in rivals:
        read = sight_or_presume(file)
        if file.sighting and read and read[:3] == sighting[:3]:
            sighting = read
        key = (sighting.edition or 0, sighting.is_patch)
        if key not in editions or (editions[key].file.sighting is None and file.sighting):
            editions[key] = Entry(file, sighting)
    base = max((key for key in editions if not key[1]), default=None)
    patches = [editions[key] for key in sorted(editions) if key[1] and key[0] > (base or (-1,))[0]]
    void: set[str] = set()
    for patch in patches:
        with suppress(FormatError):
            void |= patch.file.frame().supersedes() - {patch.name}
    patches = [patch for patch in patches if patch.name not in void] or patches[-1:]
    return (editions[base], *patches) if base else tuple(patches)
