"""Resamples pixels with alpha onto a grid of any other spacing, weighting them by shared area.

Shares are counted in sixteenths along each axis, so a pixel's sum fits the 16 bits of
`alpha.spread`, and the arithmetic is exact.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpffs.raster import alpha
from rpffs.raster.base import Integers, Pixels

Floats = NDArray[np.float64]

_PARTS = 16
_NO_SHARE = 0.25 / _PARTS  # An overlap as slight as this is rounded away.


class Taps(NamedTuple):
    """The source pixels and weights for a run of target pixels along one axis. They draw on
    `length` source pixels that begin at `start`."""

    start: int
    length: int
    places: Integers
    """Source pixel indices, counted from `start`: a row for each tap, a column for each target."""
    shares: NDArray[np.uint64]

    @property
    def is_copy(self) -> bool:
        return self.shares.shape == (1, self.length) and bool((self.shares == _PARTS).all())


@dataclass(frozen=True)
class Axis:
    """Source pixel edge `n` lies at `origin + n * step` among the target's pixel edges."""

    origin: float
    step: float

    def halved(self, source_level: int, target_level: int) -> "Axis":
        step = self.step * 2.0 ** (source_level - target_level)
        return replace(self, origin=self.origin / 2**target_level, step=step)

    def to_target(self, edges: Floats) -> Floats:
        return self.origin + edges * self.step

    def to_source(self, edge: float) -> float:
        return (edge - self.origin) / self.step

    def reach(self, first: int, count: int) -> tuple[int, int]:
        """The first source pixel that contributes to `count` target pixels from `first`, and the
        number of source pixels that do."""
        start = math.floor(self.to_source(first + _NO_SHARE))
        return start, math.ceil(self.to_source(first + count - _NO_SHARE)) - start

    def spans(self, starts: Integers, stops: Integers) -> tuple[Integers, Integers]:
        """The target pixels that those runs of source pixels touch: at least one each."""
        first = self._parts(starts) // _PARTS
        return first, np.maximum(-(-self._parts(stops) // _PARTS), first + 1)

    def taps(self, first: int, count: int, source_length: int) -> Taps:
        low, high = (math.floor(self.to_source(edge)) for edge in (first, first + count))
        low = min(max(low - 1, 0), source_length - 1)
        edges = self._parts(np.arange(low, min(max(high + 2, low + 1), source_length) + 1))
        near = np.arange(first, first + count) * _PARTS
        far, last = near + _PARTS, len(edges) - 1
        starts = (edges.searchsorted(near, "right") - 1).clip(0, last - 1)
        stops = edges.searchsorted(far, "left").clip(starts + 1, last)
        places = starts + np.arange((stops - starts).max() + 1)[:, None]
        shares = np.diff(edges[np.minimum(places, stops)].clip(near, far), axis=0)
        places = np.minimum(places[:-1], stops - 1) - starts[0]
        return Taps(low + int(starts[0]), int(places.max()) + 1, places, shares.astype(np.uint64))

    def _parts(self, edges: Integers) -> Integers:
        parts: Integers = np.rint(self.to_target(edges.astype(float)) * _PARTS).astype(np.int64)
        return parts


def resampled(source: Pixels, columns: Taps, rows: Taps) -> Pixels:
    """Each pixel is the mean of those that exist beneath it, and is absent if none does."""
    if columns.is_copy and rows.is_copy:
        return source
    sums = alpha.spread(source)
    for axis, taps in enumerate((rows, columns)):
        shares = taps.shares.astype(sums.dtype)[(..., None) if axis == 0 else ...]
        parts = sums.take(taps.places, axis).swapaxes(0, axis)
        total = parts[0] * shares[0]
        for part, share in zip(parts[1:], shares[1:], strict=True):
            total += part * share
        sums = total
    return alpha.average(alpha.bands_of(sums))
