"""A snapshot of the index, and which edition of each frame is current in it."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import groupby

from rpffs.formats.marking import Marking, highest
from rpffs.index.entries import Entry
from rpffs.index.records import Family
from rpffs.runtime.problems import Notice
from rpffs.sources.files import SourceFile

OFF_GRID = Notice(
    "off-grid", "it lies on no ARC grid, so no mosaic holds it; open it by itself", "warning"
)

Stack = tuple[Entry, ...]
"""What makes one place's current picture: a full edition, then the patches laid over it."""


class Snapshot:
    """The frames that have a position, in the order of their paths. It never changes."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.entries = entries
        self.stacks: dict[Family, list[Stack]] = {}
        self.notices: list[tuple[Entry, Notice]] = []
        """Why frames are in no mosaic, apart from being superseded."""
        self.markings: dict[Marking, int] = Counter(
            entry.record.marking for entry in entries if not entry.failure
        )
        by_family: dict[Family, list[Entry]] = defaultdict(list)
        for family, run in groupby(entries, key=lambda entry: entry.record.family):
            by_family[family] += run
        for family, members in by_family.items():
            if family.across:
                self.stacks[family] = self._current_stacks(members)
            else:
                self.notices += [(entry, OFF_GRID) for entry in members]

    @cached_property
    def _current(self) -> set[SourceFile]:
        return {
            entry.file for stacks in self.stacks.values() for stack in stacks for entry in stack
        }

    def is_current(self, entry: Entry) -> bool:
        return not entry.record.family.across or entry.file in self._current

    def _current_stacks(self, entries: Sequence[Entry]) -> list[Stack]:
        places: dict[tuple[int, int], Stack] = {}
        for entry in entries:
            place = entry.record[1:3]
            places[place] = (*places[place], entry) if place in places else (entry,)
        return [
            rivals if len(rivals) == 1 else _marked_as_copies(self._choose(rivals), rivals)
            for rivals in places.values()
        ]

    def _choose(self, rivals: Stack) -> Stack:
        """Of equal editions the first that can be read wins, and the producer's before a user's."""
        full: dict[int, Entry] = {}
        patches: dict[int, Entry] = {}
        for entry in sorted(rivals, key=lambda e: (e.failure is not None, e.record.is_user_update)):
            edition = entry.record.edition or 0
            if not (entry.failure and edition in patches):
                (patches if entry.record.patch else full).setdefault(edition, entry)
        base = max(full, default=-1)
        newer = {edition: patches[edition] for edition in sorted(patches) if edition > base}
        void = {old for entry in newer.values() for old in _superseded_by(entry)}
        wanted = {edition: entry for edition, entry in newer.items() if edition not in void}
        if not full:
            return tuple(wanted.values())
        stack, covered = [full[base]], {base}
        for edition, entry in wanted.items():
            assert entry.record.patch
            # A patch that names no parent is taken to build on every edition before it.
            needed = set(entry.record.patch.builds_on or range(base, edition))
            lacking = {old for old in needed if old > base} - covered - void
            if lacking:
                self.notices.append((entry, _lacks_edition(max(lacking))))
            elif max(needed) >= base:
                stack.append(entry)
                covered.add(edition)
        return tuple(stack)


def _marked_as_copies(stack: Stack, rivals: Stack) -> Stack:
    """Every copy of an edition holds the same chart, so the one that is drawn bears all their
    markings."""

    def marked(entry: Entry) -> Entry:
        copies = (rival.record for rival in rivals if rival.record.edition == entry.record.edition)
        marking = highest(copy.marking for copy in copies)
        return entry._replace(record=entry.record._replace(marking=marking))

    return tuple(map(marked, stack))


def _superseded_by(entry: Entry) -> list[int]:
    record = entry.record
    voids = record.patch.supersedes if record.patch else ()
    return [old for old in voids if old < (record.edition or 0)]


def _lacks_edition(edition: int) -> Notice:
    message = f"it is a patch of edition {edition}, which is not here, so it is not applied"
    return Notice("patch-without-frame", f"{message}; add that edition", "warning")
