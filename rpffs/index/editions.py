"""A snapshot of the index, and which edition of each frame is current in it."""

from collections.abc import Iterable
from functools import cached_property
from itertools import groupby

import numpy as np

from rpffs.formats.marking import Marking, highest
from rpffs.index.columns import Columns, Frames, Mask
from rpffs.index.entries import Entry
from rpffs.index.records import UNKNOWN_SUBFRAMES, Family
from rpffs.index.stacks import Stack, Stacks
from rpffs.index.table import Table
from rpffs.raster.base import Integers
from rpffs.runtime.problems import Notice

OFF_GRID = Notice(
    "off-grid", "it lies on no ARC grid, so no mosaic holds it; open it by itself", "warning"
)


class Snapshot:
    """The frames that have a position, in the order of their paths. It never changes."""

    def __init__(self, entries: Frames) -> None:
        self.entries = entries
        columns, numbers = entries.columns, entries.numbers
        is_on_grid = columns.family.each(lambda family: family.across, numbers)
        self.notices = [(entry, OFF_GRID) for entry in entries.where(~is_on_grid)]
        """A notice for each frame that no mosaic holds for a reason other than being superseded."""
        self.undecided: set[int] = set()
        """The digests of duplicate frames whose headers must be read again, because their records
        do not say which subframes are absent, and so whether one copy fills another's gaps."""
        self._is_current = np.zeros(columns.starts[-1], bool)
        self._is_current[numbers[~is_on_grid]] = True
        self._special: dict[int, Stack] = {}
        winners = self._winners(numbers[is_on_grid])
        families = columns.family.codes[winners]
        runs = np.split(winners, np.flatnonzero(families[1:] != families[:-1]) + 1)
        self.stacks: dict[Family, Stacks] = {
            columns.family.values[columns.family.codes[run[0]]]: Stacks(columns, run, self._special)
            for run in runs
            if len(run)
        }

    @staticmethod
    def of(entries: Iterable[Entry]) -> "Snapshot":
        runs = groupby(entries, lambda entry: entry.folder)
        return Snapshot(Columns((folder, Table.of([*run])) for folder, run in runs).frames)

    @cached_property
    def markings(self) -> dict[Marking, int]:
        """How many readable frames have each marking."""
        entries = self.entries
        return entries.where(~entries.columns.having("failure")[entries.numbers]).markings

    def are_current(self, frames: Frames) -> Mask:
        return self._is_current[frames.numbers]

    def _winners(self, numbers: Integers) -> Integers:
        """Choose the current frame at each grid position, and return their numbers grouped by
        family. Most choices are made on the columns; the hard cases go to `_settle`."""
        columns = self.entries.columns
        if not len(numbers):
            return numbers
        family, edition = columns.family.codes[numbers], columns.edition[numbers].clip(0)
        place = columns.y[numbers].astype(np.int64) << 32 | columns.x[numbers].view("<u4")
        rank = -4 * edition + 2 * columns.having("failure")[numbers]
        order = np.lexsort((rank + columns.having("is_user_update")[numbers], place, family))
        numbers, family, place, edition = (
            each[order] for each in (numbers, family, place, edition)
        )
        is_first = np.concatenate([[True], (place[1:] != place[:-1]) | (family[1:] != family[:-1])])
        firsts, places = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        winners = numbers[firsts]
        self._is_current[winners] = True

        rivals, places = numbers[~is_first], places[~is_first]
        best, is_patch, absent = winners[places], columns.having("patch"), columns.absent
        is_copy = edition[~is_first] == edition[firsts][places]
        may_complete = is_copy & (absent[best] != 0)
        copies = np.concatenate([rivals[may_complete], best[may_complete]])
        self.undecided = set(columns.digest[copies[absent[copies] == UNKNOWN_SUBFRAMES]].tolist())
        is_hard = is_patch[rivals] | is_patch[best]
        is_hard |= is_copy & (columns.marking.codes[rivals] != columns.marking.codes[best])
        is_hard |= may_complete & (absent[best] & ~absent[rivals] != 0)
        stops = np.append(firsts[1:], len(numbers))
        for at in np.unique(places[is_hard]).tolist():
            winners[at] = self._settle(sorted(numbers[firsts[at] : stops[at]].tolist()))
        return winners

    def _settle(self, numbers: list[int]) -> int:
        """Build the stack for one position from its rival frames, and return its
        first frame's number."""
        rivals = tuple(map(self.entries.columns.entry, numbers))
        stack = self._choose(rivals)
        chosen = [numbers[rivals.index(entry)] for entry in stack]
        self._is_current[numbers] = False
        self._is_current[chosen] = True
        self._special[chosen[0]] = _marked_as_copies(stack, rivals)
        return chosen[0]

    def _choose(self, rivals: Stack) -> Stack:
        """Stack the newest full edition and the patches that apply to it. Among equal editions, a
        readable frame wins, then the producer's over a user's update, then the first by path."""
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
        stack, covered = _completed(full[base], rivals), {base}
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


def _completed(winner: Entry, rivals: Stack) -> list[Entry]:
    """The winner, on top of any copies of its edition that hold subframes it lacks. On a border,
    two producers each make the same edition, with only their own side's subframes."""
    stack, absent, own = [winner], winner.record.absent, winner.record
    for rival in rivals:
        theirs = rival.record
        is_peer = (theirs.edition, theirs.is_user_update) == (own.edition, own.is_user_update)
        if is_peer and absent & ~theirs.absent > 0 and not (theirs.patch or rival.failure):
            stack.insert(0, rival)
            absent &= theirs.absent
    return stack


def _marked_as_copies(stack: Stack, rivals: Stack) -> Stack:
    """Give each frame of the stack the highest marking among the copies of its edition, since every
    copy holds the same chart."""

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
