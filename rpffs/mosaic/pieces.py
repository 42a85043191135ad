"""Where each frame lies in a mosaic, on either side of 180 degrees."""

import copy
from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from rpffs.index.columns import Mask
from rpffs.index.records import Family
from rpffs.index.stacks import Stack, Stacks
from rpffs.raster.alpha import reduced
from rpffs.raster.arc import POLAR_ZONES, nominal_latitudes
from rpffs.raster.base import Integers, Window
from rpffs.raster.tiles import TILE

Members = dict[Family, Stacks]
Box = tuple[float, float, float, float]


class Share(NamedTuple):
    """One frame's share of a window: `source` in its own pixels goes to `place` in the mosaic's."""

    stack: Stack
    place: Window
    source: Window
    columns: Integers | None
    """For a frame of a coarser zone, which of the source's columns each column takes."""

    @property
    def zone(self) -> str:
        return str(self.stack[0].record.family.zone)


class Pieces:
    """The positions of a mosaic's frames. Each placement of a frame is called a piece.

    `boxes` are x, y, width and height in the mosaic, whose corner is `left`, `top` on the
    grid. A frame that overruns 180 degrees is two pieces, 360 degrees apart, each partly
    outside the mosaic. `own_x` is each piece's left edge on its own zone's grid. Later pieces
    lie over earlier ones.
    """

    def __init__(self, grid: Family, members: Members, bbox: Box | None) -> None:
        stacks = Stacks.joined(*members.values())
        x, y = (
            each[stacks.numbers].astype(np.int64) for each in (stacks.columns.x, stacks.columns.y)
        )
        turn = np.repeat([family.across for family in members], [len(g) for g in members.values()])
        side, is_polar = grid.width, grid.zone in POLAR_ZONES
        number = np.arange(len(stacks))
        if not is_polar:
            number, x = _round_the_earth(x, turn, side, bbox)
            y, turn = y[number], turn[number]
        left, right = _column(x, turn, grid), _column(x + side, turn, grid)
        west, east = int(left.min()), int(right.max())
        if not (is_polar or crosses_180(bbox)):
            west, east = max(west, 0), min(east, grid.across)
        self.left, self.top = west, int(y.min())
        self.width, self.height = east - west, int(y.max()) + grid.height - self.top
        order = np.lexsort((turn, left, y))
        boxes = np.stack([left - west, y - self.top, right - left, np.full_like(y, grid.height)], 1)
        self.boxes: Integers = boxes[order]
        self.own_x: Integers = x[order]
        self.stacks = stacks.taking(number[order])
        self.digests = self.stacks.digests()
        self._grid = grid
        self._facts: Integers | None = None
        self._tops = np.ascontiguousarray(self.boxes[:, 1])

    def only(self, chosen: Mask) -> "Pieces":
        """A copy with only the chosen pieces, which keep their positions in the whole mosaic."""
        some = copy.copy(self)
        some.boxes, some.own_x, some.digests, some._tops = (
            each[chosen] for each in (self.boxes, self.own_x, self.digests, self._tops)
        )
        some.stacks, some._facts = self.stacks.taking(chosen), None
        return some

    def facts(self, hits: Integers) -> Integers:
        """A row for each piece whose index is in `hits`: its modification time, digest, x and y."""
        if self._facts is None:
            columns = (self.stacks.mtimes_ns(), self.digests, self.own_x, self._tops + self.top)
            self._facts = np.stack(columns, axis=1)
        return self._facts.take(hits, axis=0)

    def held_boxes(self) -> Integers:
        """Like `boxes`, but a frame that lacks some subframes gives a box for each that it has."""
        absent = self.stacks.absent()
        across, down = self._grid.width // TILE, self._grid.height // TILE
        if not absent.any():
            return self.boxes
        partial = np.flatnonzero(absent)
        piece, subframe = np.nonzero(~absent[partial, None] >> np.arange(across * down) & 1)
        piece, (row, column) = partial[piece], np.divmod(subframe, across)
        turn = self.stacks.columns.family.each(
            attrgetter("across"), self.stacks.numbers[piece], int
        )
        left, right = (
            _column(self.own_x[piece] + at * TILE, turn, self._grid) - self.left
            for at in (column, column + 1)
        )
        top = self.boxes[piece, 1] + row * TILE
        held = np.stack([left, top, right - left, np.full_like(top, TILE)], axis=1)
        return np.vstack([self.boxes[absent == 0], held])

    def under(self, window: Window, level: int) -> list[int]:
        x, y, width, height = (number << level for number in window)
        first, stop = self._tops.searchsorted((y - self._grid.height + 1, y + height)).tolist()
        lefts, _, widths, _ = self.boxes[first:stop].T
        hits: list[int] = (
            ((lefts < x + width) & (lefts + widths > x)).nonzero()[0] + first
        ).tolist()
        return hits

    def shares(self, window: Window, level: int) -> Iterator[Share]:
        return filter(None, (self._share(hit, window, level) for hit in self.under(window, level)))

    def _share(self, hit: int, window: Window, level: int) -> Share | None:
        """The part of `window` that piece `hit` covers, or None. Each pixel of the mosaic takes the
        frame's pixel that lies under its centre."""
        x, y, width, height = self.boxes[hit].tolist()
        left, top = _first_centre(x, 1 << level), _first_centre(y, 1 << level)
        # Rounded up, so that a side that does not divide leaves no transparent seam.
        right = min(reduced(x + width, level), left + reduced(width, level))
        bottom = min(reduced(y + height, level), top + reduced(height, level))
        place = window.overlap(Window(left, top, right - left, bottom - top))
        if place is None:
            return None
        stack = self.stacks[hit]
        family, across = stack[0].record.family, self._grid.across
        source = Window(place.x - left, place.y - top, place.width, place.height)
        if family.across == across:
            return Share(stack, place, source, None)
        doubled = ((2 * np.arange(place.x, place.x + place.width) + 1) << level) + 2 * self.left
        own = doubled * family.across // (2 * across) - self.own_x[hit]
        columns = own.clip(0, family.width - 1) >> level
        source = source._replace(x=int(columns[0]), width=int(columns[-1] - columns[0]) + 1)
        return Share(stack, place, source, columns - source.x)

    def nominal_rows(self, zone: str, window: Window, level: int) -> Window:
        """The rows whose centres lie within the zone's nominal latitudes. In those rows, the zone's
        frames are drawn over those of neighbouring zones."""
        bottom, top = (
            _first_centre(-latitude * self._grid.down - 360 * self.top, 360 << level)
            for latitude in nominal_latitudes(zone)
        )
        return Window(window.x, top, window.width, bottom - top)


def _column(own: Integers, turn: Integers, grid: Family) -> Integers:
    """The first column of the mosaic's grid whose centre lies at or past `own`, on a grid that
    has `turn` columns round the Earth."""
    columns: Integers = -((turn - 2 * own * grid.across) // (2 * turn))
    return columns


def _first_centre(edge: int, step: int) -> int:
    """The first pixel of size `step` whose centre lies at or past `edge`."""
    return -((step - 2 * edge) // (2 * step))


def crosses_180(bbox: Box | None) -> bool:
    return bbox is not None and bbox[0] > bbox[2]


def _round_the_earth(
    x: Integers, turn: Integers, side: int, bbox: Box | None
) -> tuple[Integers, Integers]:
    """Wrap frames at 180 degrees, and return each piece's frame index and left edge.

    `x` counts from 180 degrees west, and `turn` is each frame's pixels in 360 degrees.
    """
    number = np.arange(len(x))
    west, east = (((bbox[at] if bbox else 180 * (at - 1)) + 180) / 360 * turn for at in (0, 2))
    if crosses_180(bbox):
        is_past_180 = x + side <= west
        return number, x if is_past_180.all() else x + turn * is_past_180
    # A box at one end of the Earth has no use for the piece that lies at the other.
    wraps = x + side - turn > west
    stays = ~wraps | (x <= east)
    return np.concatenate([number[stays], number[wraps]]), np.concatenate(
        [x[stays], (x - turn)[wraps]]
    )
