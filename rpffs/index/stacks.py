"""Stacks: the frames that together make the current picture at each grid position."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import and_

import numpy as np

from rpffs.common.digests import digest64
from rpffs.formats.marking import Marking
from rpffs.index.columns import Columns, Mask
from rpffs.index.entries import Entry
from rpffs.media.access import Access
from rpffs.raster.base import Integers

Stack = tuple[Entry, ...]
"""The frames at one position, from the bottom up, each replacing the subframes that it holds: other
producers' frames of the current edition, that edition, and then its patches."""


@dataclass(frozen=True, eq=False)
class Stacks:
    """A sequence of stacks. Most have a single frame, and are stored as just
    that frame's number."""

    columns: Columns
    numbers: Integers
    """The number of one frame from each stack."""
    special: Mapping[int, Stack]
    """The stacks that one row cannot describe, such as patched ones, keyed by that frame number."""

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, at: int) -> Stack:
        number = self.numbers.item(at)
        return self.special.get(number) or (self.columns.entry(number),)

    def __iter__(self) -> Iterator[Stack]:
        return map(self.__getitem__, range(len(self)))

    def taking(self, chosen: Integers | Mask) -> "Stacks":
        return Stacks(self.columns, self.numbers[chosen], self.special)

    @staticmethod
    def joined(first: "Stacks", *others: "Stacks") -> "Stacks":
        numbers = np.concatenate([each.numbers for each in (first, *others)])
        return Stacks(first.columns, numbers, first.special)

    @cached_property
    def special_here(self) -> dict[int, Stack]:
        numbers = enumerate(self.numbers.tolist()) if self.special else ()
        return {at: self.special[number] for at, number in numbers if number in self.special}

    @property
    def _special_entries(self) -> Iterator[Entry]:
        return (entry for stack in self.special_here.values() for entry in stack)

    @property
    def markings(self) -> set[Marking]:
        special = (entry.record.marking for entry in self._special_entries)
        return {*self.columns.marking.counts(self.numbers), *special}

    @property
    def accesses(self) -> set[Access]:
        special = (entry.access for entry in self._special_entries)
        return {*self.columns.access.counts(self.numbers), *special}

    def mtimes_ns(self) -> Integers:
        """The modification time of each stack's newest frame."""
        times: Integers = self.columns.mtime_ns[self.numbers]
        for at, stack in self.special_here.items():
            times[at] = max(times[at], *(entry.version.mtime_ns for entry in stack))
        return times

    def digests(self) -> Integers:
        digests: Integers = self.columns.digest[self.numbers]
        for at, stack in self.special_here.items():
            if len(stack) > 1:
                digests[at] = digest64([entry.record.digest for entry in stack]) >> 1
        return digests

    def absent(self) -> Integers:
        """For each stack, a bit for every subframe that none of its frames is known to hold."""
        absent: Integers = self.columns.absent[self.numbers].clip(0)
        for at, stack in self.special_here.items():
            absent[at] = reduce(and_, (max(entry.record.absent, 0) for entry in stack))
        return absent

    def are_all(self, test: Callable[[Marking], bool]) -> Mask:
        """For each stack, whether every marking in it passes."""
        passes: Mask = self.columns.marking.each(test, self.numbers)
        for at, stack in self.special_here.items():
            passes[at] = all(test(entry.record.marking) for entry in stack)
        return passes
