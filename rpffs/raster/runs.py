"""Which cells of a grid some boxes touch. A grid may have billions, so they are kept as runs."""

import numpy as np

from rpffs.raster.base import Integers

_GOLDEN_RATIO = 1.618034  # Samples spaced by this ratio do not line up with the rows of a grid.


class Runs:
    """The grid cells that some boxes touch. Cells are numbered row by row, with `across`
    in a row."""

    def __init__(self, edges: Integers, across: int) -> None:
        """`edges` has the left, top, right and bottom of at least one box, counted in cells."""
        left, top, right, bottom = edges.T
        rows = bottom - top
        box = np.repeat(np.arange(len(rows)), rows)
        row_starts = (top[box] + np.arange(len(box)) - (np.cumsum(rows) - rows)[box]) * across
        starts, stops = row_starts + left[box], row_starts + right[box]
        order = np.argsort(starts, kind="stable")
        starts, reach = starts[order], np.maximum.accumulate(stops[order])
        opens = np.concatenate([[True], starts[1:] > reach[:-1]])
        self._starts = starts[opens]
        self._stops = reach[np.concatenate([opens[1:], [True]])]
        lengths = self._stops - self._starts
        self._first_slots = np.cumsum(lengths) - lengths
        self.count = int(lengths.sum())

    def slots(self, cells: Integers) -> Integers:
        """Each cell's index among the touched cells, or -1 if it is not touched."""
        run = np.searchsorted(self._starts, cells, side="right") - 1
        is_touched = (run >= 0) & (cells < self._stops[run])
        return np.where(is_touched, self._first_slots[run] + cells - self._starts[run], -1)

    def cell(self, slot: int) -> int:
        run = int(self._first_slots.searchsorted(slot, side="right")) - 1
        return int(self._starts[run] + slot - self._first_slots[run])

    def cells(self) -> Integers:
        offsets: Integers = np.repeat(self._starts - self._first_slots, self._stops - self._starts)
        return offsets + np.arange(self.count)


def covered(starts: Integers, stops: Integers) -> list[int]:
    """The numbers that lie in any of these ranges, in order."""
    if not len(starts):
        return []
    top = np.zeros_like(starts)
    one_row = Runs(np.stack([starts, top, stops, top + 1], axis=1), across=int(stops.max()))
    numbers: list[int] = one_row.cells().tolist()
    return numbers


def scattered(count: int, total: int) -> list[int]:
    """Up to `count` of the numbers below `total`, spread evenly and in order."""
    steps = (np.arange(count) + 0.5) * _GOLDEN_RATIO % 1
    return sorted(set((steps * total).astype(int).tolist()))
