"""All the frames of a library, as numpy columns. A frame's number is its index in the columns."""

from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from rpffs.formats.marking import Marking
from rpffs.index.entries import Entry
from rpffs.index.table import NO_FRAMES, Table
from rpffs.media.access import Access, strictest_among
from rpffs.options import Options
from rpffs.raster.arc import POLAR_ZONES
from rpffs.raster.base import Integers
from rpffs.sources.folders import SourceFolder

Mask = NDArray[np.bool_]
Value = TypeVar("Value", bound=Hashable)

_MARGIN = 1e-6  # Degrees.


class Coded(Generic[Value]):
    """A column with few distinct values, stored as a small code for each row and a
    list of values."""

    def __init__(self, common: Iterable[Value], places: NDArray[Any]) -> None:
        numbers: dict[Value, int] = {}
        codes = [numbers.setdefault(value, len(numbers)) for value in common]
        self.codes = np.array(codes, np.min_scalar_type(len(numbers)))[places]
        self.values = list(numbers)

    def counts(self, frames: Integers) -> dict[Value, int]:
        counts = np.bincount(self.codes[frames], minlength=1)
        return {self.values[code]: int(counts[code]) for code in np.flatnonzero(counts)}

    def each(self, function: Callable[[Value], Any], frames: Integers, kind: type = bool) -> Any:
        """An array of `function(value)` for these frames, with one call for each distinct value."""
        return np.array([*map(function, self.values)], kind)[self.codes[frames]]


class Columns:
    def __init__(self, tables: Iterable[tuple[SourceFolder, Table]]) -> None:
        self.tables = [(folder, table) for folder, table in tables if len(table)]
        every = [table for _, table in self.tables]
        self.starts = [0, *accumulate(map(len, every))]
        self.x, self.y, self.edition, self.digest, self.mtime_ns, self.absent, places = (
            np.concatenate([table.rows[name] for table in (NO_FRAMES, *every)])
            for name in ("x", "y", "edition", "digest", "mtime_ns", "absent", "common")
        )
        firsts = np.cumsum([0, *(len(table.common) for table in every)])[:-1]
        places = places + np.repeat(firsts, np.diff(self.starts))
        common = [each for table in every for each in table.common]
        self.family = Coded((each.family for each in common), places)
        self.marking = Coded((each.marking for each in common), places)
        self.access = Coded((each.access for each in common), places)
        self.rare = {
            start + row: rare
            for start, table in zip(self.starts, every, strict=False)
            for row, rare in table.rare.items()
        }

    def entry(self, frame: int) -> Entry:
        at = bisect_right(self.starts, frame) - 1
        folder, table = self.tables[at]
        return table.entry(folder, frame - self.starts[at])

    def having(self, fact: str) -> Mask:
        """A mask of the frames for which the field of `Rare` named `fact` is set,
        such as "patch"."""
        mask = np.zeros(self.starts[-1], bool)
        mask[[frame for frame, rare in self.rare.items() if getattr(rare, fact)]] = True
        return mask

    @property
    def frames(self) -> "Frames":
        return Frames(self, np.arange(self.starts[-1]))


class Edges(NamedTuple):
    """The frames' bounds in degrees. They match `footprint.bounds` only where
    `is_plain` is true."""

    is_plain: Mask
    west: NDArray[np.float64]
    south: NDArray[np.float64]
    east: NDArray[np.float64]
    north: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Frames:
    """A selection of the frames in a `Columns`, in the order of their paths."""

    columns: Columns
    numbers: Integers

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[Entry]:
        return map(self.columns.entry, self.numbers.tolist())

    def __getitem__(self, at: int) -> Entry:
        return self.columns.entry(int(self.numbers[at]))

    def where(self, chosen: Mask | slice) -> "Frames":
        return Frames(self.columns, self.numbers[chosen])

    def by_folder(self) -> Iterator[tuple[SourceFolder, Table, Integers]]:
        """Yield each folder that has selected frames, with its table and their row
        numbers in it."""
        columns = self.columns
        spans = pairwise(self.numbers.searchsorted(columns.starts).tolist())
        for at, (first, stop) in enumerate(spans):
            if first < stop:
                yield *columns.tables[at], self.numbers[first:stop] - columns.starts[at]

    @property
    def markings(self) -> dict[Marking, int]:
        return self.columns.marking.counts(self.numbers)

    @property
    def access(self) -> Access:
        return strictest_among(self.columns.access.counts(self.numbers))

    @property
    def mtime_ns(self) -> int:
        """The newest modification time among the frames, or 0 if there are none."""
        return int(self.columns.mtime_ns[self.numbers].max()) if len(self) else 0

    def edges(self) -> Edges:
        """The bounds of every frame. `is_plain` is false for a frame that is polar, is off the grid
        or reaches 180 degrees."""
        columns, numbers = self.columns, self.numbers
        facts = columns.family.each(
            lambda f: (f.across and f.zone not in POLAR_ZONES, f.across or 1, f.down or 1, *f[3:5]),
            numbers,
            np.int64,
        )
        is_square, across, down, width, height = facts.reshape(-1, 5).T
        west = (columns.x[numbers].astype(np.int64) * 360 - 180 * across) / across
        north = columns.y[numbers].astype(np.int64) * -360 / down
        east, south = west + width * (360 / across), north - height * (360 / down)
        is_plain = (is_square != 0) & (east < 180 - _MARGIN)
        return Edges(is_plain, west, south.clip(-90), east, north.clip(None, 90))

    def passing(self, options: Options) -> "Frames":
        """The frames that pass the options `series` and `bbox`. The result agrees with
        `Record.passes`, which is called only for the frames that the columns cannot decide."""
        frames, series, box = self, options.series, options.bbox
        if series is not None:
            frames = self.where(
                self.columns.family.each(lambda f: f.series in series, self.numbers)
            )
        if box is None:
            return frames
        is_plain, west, south, east, north = frames.edges()
        across = np.minimum if box[0] <= box[2] else np.maximum
        overlap = np.minimum(
            across(east - box[0], box[2] - west), np.minimum(north - box[1], box[3] - south)
        )
        passes = overlap > 0
        doubtful = ~is_plain | (abs(overlap) < _MARGIN) | (west < _MARGIN - 180)
        passes[doubtful] = [entry.record.passes(options) for entry in frames.where(doubtful)]
        return frames.where(passes)

    def named_like(self, keys: Sequence[str], length: int) -> "Frames":
        """The frames whose names share their first `length` characters with one of the upper-case
        `keys`. The case of the frames' names is ignored."""
        starts = [table.names.astype(f"S{length}") for _, table in self.columns.tables]
        stems = np.array([key[:length].encode(errors="replace") for key in keys], "S")
        names = np.concatenate([NO_FRAMES.names, *starts])[self.numbers]
        return self.where(np.isin(np.char.upper(names), stems))
